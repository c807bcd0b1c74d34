"""The flags of the command line."""

import argparse
from pathlib import Path
from typing import Any, NoReturn

from .. import __version__


def number_or_text(text: str) -> Any:
    for kind in int, float:
        try:
            return kind(text)
        except ValueError:
            continue
    return text


def _boolean(text: str) -> bool:
    if text.lower() not in ("true", "false"):
        raise argparse.ArgumentTypeError(f"expected true or false; got {text!r}")
    return text.lower() == "true"


def _line(text: str) -> Any:
    return False if text.lower() in ("none", "false") else int(text)


_SWITCH = {"type": _boolean, "nargs": "?", "const": True, "metavar": "true|false"}
_STRETCH = {
    "type": number_or_text,
    "nargs": 2,
    "action": "append",
    "metavar": ("LOW", "HIGH"),
}
# Each flag is the argument of the same name; one that is not given keeps its default.
READER: dict[str, dict[str, Any]] = {
    "x": {"metavar": "COLUMN", "help": "the positions or times, or 'none'"},
    "columns": {
        "nargs": "+",
        "metavar": "COLUMN",
        "help": "the signals (default: all)",
    },
    "by": {
        "nargs": "+",
        "metavar": "COLUMN",
        "help": "the ids of the series in a long table, or 'none'",
    },
    "sep": {"help": "the separator: a character, 'tab', 'space' or 'none'"},
    "decimal": {"choices": [".", ","], "metavar": "MARK", "help": "'.' or ','"},
    "encoding": {"help": "such as cp1251"},
    "header_line": {"type": _line, "metavar": "N", "help": "counted from 1, or 'none'"},
    "skiprows": {"type": int, "metavar": "N", "help": "lines to ignore at the start"},
    "skipfooter": {"type": int, "metavar": "N", "help": "lines to ignore at the end"},
    "table": {"type": number_or_text, "help": "from 0, a sheet's name, or 'all'"},
    "comment": {"metavar": "TEXT", "help": "what starts a comment line (default: #)"},
    "na_values": {"nargs": "+", "metavar": "VALUE", "help": "codes that mean missing"},
    "dayfirst": {**_SWITCH, "help": "whether 6/7/2023 is in July"},
    "date_format": {
        "metavar": "FORMAT",
        "help": "a strptime format, 'excel' or 'unix'",
    },
    "max_bytes": {
        "type": int,
        "metavar": "N",
        "help": "size limit (default: 100000000)",
    },
}
DETRENDER: dict[str, dict[str, Any]] = {
    "quantile": {"type": float, "help": "low for peaks, high for dips (default: 0.05)"},
    "lam": {"type": number_or_text, "help": "larger is smoother (default: auto)"},
    "stiffness": {
        "type": float,
        "help": "times the automatic lam: 10 is stiffer, 0.1 suppler (default: 1)",
    },
    "order": {
        "type": number_or_text,
        "choices": ["auto", 0, 1, 2, 3],
        "help": "degree of the pieces (default: auto)",
    },
    "peak_width": {
        "type": number_or_text,
        "metavar": "WIDTH",
        "help": "of the broadest peak at half height, in units of x or like 5min",
    },
    "mode": {"choices": ["subtract", "divide"], "help": "default: subtract"},
    "recenter": {"action": "store_true", "help": "make peak-free stretches average 0"},
    "criterion": {
        "choices": ["auto", "ebic", "bic", "sic", "holdout"],
        "help": "how lam is chosen (default: auto)",
    },
    "robust": {
        **_SWITCH,
        "help": "fit around steps, dropouts and corners (default: if lam is chosen)",
    },
    "breaks": {
        "type": number_or_text,
        "nargs": "+",
        "metavar": "POSITION",
        "help": "positions or times at which the baseline starts afresh",
    },
    "anchors": {**_STRETCH, "help": "a stretch of pure baseline (repeatable)"},
    "exclude": {**_STRETCH, "help": "one that must not pull the baseline (repeatable)"},
    "background": {
        "action": "append",
        "metavar": "FILE_OR_COLUMN",
        "help": "a blank or a covariate that lies under the signal (repeatable)",
    },
    "window_size": {
        "type": number_or_text,
        "metavar": "SIZE",
        "help": "solve in windows: a count, a duration like 2h, or 'auto'",
    },
    "overlap": {"type": number_or_text, "help": "of the windows (default: auto)"},
    "solver": {
        "choices": ["auto", "interior-point", "osqp", "osqp-only"],
        "help": "default: auto",
    },
    "tol": {"type": float, "help": "the relative gap to reach (default: 1e-9)"},
    "max_iter": {"type": int, "metavar": "N", "help": "the solver's limit"},
    "n_jobs": {"type": int, "metavar": "N", "help": "cores to use (default: all)"},
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"sklearn-qtf: error: {message} (see {self.prog} --help)\n")


def make_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="sklearn-qtf", description="Take the drift out of signals.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("demo", help="detrend simulated sensors and report the error")
    detrend = commands.add_parser("detrend", help="detrend the series in some files")
    add = detrend.add_argument
    add("files", nargs="+", metavar="FILE", help="exports, a folder of them, or -")
    add(
        "-o",
        "--output",
        required=True,
        metavar="OUT",
        help="a .csv or .parquet file, a folder for several, or -",
    )
    add("--axis", type=int, choices=[0, 1], help="0: series in columns; 1: in rows")
    add("--with-baseline", action="store_true", help="add each baseline as a column")
    add("--plot", type=Path, metavar="OUT.png", help="draw up to six of the fits")
    add(
        "--report", type=Path, metavar="OUT.html", help="a page with the fits' pictures"
    )
    add("--events", type=Path, metavar="EVENTS.csv", help="list the peaks or dips")
    add("--split", action="store_true", help="part fused events at their valleys")
    add(
        "--direction",
        choices=["up", "down", "both"],
        help="of the events (default: both if --quantile is 0.5)",
    )
    add(
        "--rule",
        choices=["noise", "mad", "std", "quantile", "absolute"],
        help="what --threshold counts (default: noise, or mad if --threshold is given)",
    )
    add(
        "--threshold",
        type=float,
        help="default: 5 for noise, 6 for mad, 3 for std, 0.95 for quantile",
    )
    add("--min-height", type=float, metavar="HEIGHT", help="drop lower events")
    add(
        "--min-width",
        type=number_or_text,
        metavar="WIDTH",
        help="drop narrower events: at half height, in units of x or like 30s",
    )
    add(
        "--merge",
        type=number_or_text,
        metavar="GAP",
        help="join a file's events that lie within GAP, such as 0 or 5min",
    )
    add("--areas", type=Path, metavar="AREAS.csv", help="each series' area by window")
    add(
        "--window",
        nargs=3,
        action="append",
        metavar=("NAME", "LOW", "HIGH"),
        help="a column of --areas (repeatable)",
    )
    add("--together", action="store_true", help="fit a batch's files as one stack")
    for title, options in ("the fit", DETRENDER), ("reading the file", READER):
        group = detrend.add_argument_group(title, argument_default=argparse.SUPPRESS)
        for name, settings in options.items():
            flag = "anchor" if name == "anchors" else name.replace("_", "-")
            group.add_argument(f"--{flag}", dest=name, **settings)
    return parser
