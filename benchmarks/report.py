"""What the benchmark commands share: the options, the tables and the hardware line."""

import argparse
import os
import platform
from pathlib import Path

import pandas as pd


def make_parser(description: str | None, data: bool = False) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("doc/results"),
        help="folder for the tables and plots (default: %(default)s)",
    )
    if data:
        parser.add_argument(
            "--data", type=Path, help="folder of real measurements, for further cases"
        )
    return parser


def read_day(folder: Path | None) -> pd.DataFrame | None:
    """Read the day of three sensors in Figure 1 of Brantley, Guinness and Chi."""
    if folder is None:
        return None
    return pd.read_csv(folder / "spod_day.csv.gz", index_col=0, parse_dates=True)


def figure_row(job: str, seconds: float, note: str = "") -> dict[str, str]:
    return {"job": job, "seconds": f"{seconds:.3g}", "note": note}


def save_table(table: pd.DataFrame, folder: Path, name: str) -> None:
    """Print a table, and write it where the manual includes it from."""
    folder.mkdir(parents=True, exist_ok=True)
    table.to_csv(folder / f"{name}.csv", index=False)
    print(f"\n{name}\n{table.to_string(index=False)}", flush=True)


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if "model name" in line]
    cpu = names[0] if names else platform.processor()
    return f"{cpu}, {os.cpu_count()} cores, Python {platform.python_version()}"
