"""Reading beside pandas.read_csv, a batch of spectra, and files past the limits."""

import contextlib
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from sklearn_qtf.datasets import make_sensor_network, make_spectra
from sklearn_qtf.io import read_series

from .measure import best_time, best_times, isolated
from .report import figure_row, make_parser, save_table


def reading(folder: Path) -> Iterator[dict]:
    days = make_sensor_network(864_000, random_state=0).readings.rename_axis("time")
    spectra = make_spectra(2000, n_points=2000, random_state=0)
    names = pd.Index([f"sample {k}" for k in range(2000)], name="sample")
    wide = pd.DataFrame(spectra.spectra, names, spectra.positions)
    for name, table in (
        ("ten days of three sensors", days),
        ("2,000 spectra of 2,000", wide),
    ):
        for digits in 6, 17:
            table.to_csv(path := folder / "table.csv", float_format=f"%.{digits}g")
            peer = partial(pd.read_csv, path, index_col=0, parse_dates=table is days)
            ours, theirs = best_times([partial(read_series, path), peer], 5, 0.1)
            size, run = path.stat().st_size, isolated(_reader, path, limit=60)
            note = (
                f"{ours / theirs:.2f} times read_csv; "
                f"{run.added_bytes / size:.1f} times its {size / 1e6:.0f} MB in memory"
            )
            yield figure_row(f"{name}, {digits} digits", ours, note)


def _reader(path: Path) -> Callable:
    return lambda: read_series(path).shape


def batch(folder: Path) -> Iterator[dict]:
    (source := folder / "spectra").mkdir()
    data = make_spectra(500, n_points=1000, random_state=0)
    for k, y in enumerate(data.spectra):
        np.savetxt(source / f"{k}.txt", np.c_[data.positions, y], "%.6g")
    command = [
        sys.executable,
        "-m",
        "sklearn_qtf",
        "detrend",
        source,
        "-o",
        folder / "out",
    ]
    runs = {
        "": [],
        ", on one core": ["--n-jobs", "1"],
        ", with a report": ["--report", folder / "r.html"],
    }
    calls = [
        partial(subprocess.run, command + flags, capture_output=True, check=True)
        for flags in runs.values()
    ]
    for name, seconds in zip(runs, best_times(calls, 2, 0.1), strict=True):
        yield figure_row(f"the command on 500 files of 1,000 points{name}", seconds)


def refusals(folder: Path) -> Iterator[dict]:
    texts = {
        "98 MB of short rows": "1,2\n" * 24_500_000,
        "one line of 10 MB": "1.25," * 2_000_000,
        "100,000 equal names": "a," * 100_000 + "\n" + ("1," * 100_000 + "\n") * 3,
    }
    for name, text in texts.items():
        (path := folder / "large.csv").write_text(text)
        seconds, refused = best_time(partial(_is_refused, path), 0.5)
        yield figure_row(name, seconds, "refused" if refused else "read")


def _is_refused(path: Path) -> bool:
    with contextlib.suppress(ValueError):
        return read_series(path).empty
    return True


def main() -> None:
    args = make_parser(__doc__).parse_args()
    with tempfile.TemporaryDirectory() as name:
        rows = [row for part in (reading, batch, refusals) for row in part(Path(name))]
    save_table(pd.DataFrame(rows), args.out, "files")


if __name__ == "__main__":
    main()
