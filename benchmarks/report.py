"""What the benchmark commands share: the options, the tables and the hardware line."""

import argparse
import os
import platform
from pathlib import Path

import pandas as pd


def make_parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("doc/results"),
        help="folder for the tables and plots (default: %(default)s)",
    )
    return parser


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
