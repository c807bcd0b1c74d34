"""The command line's messages about files and fits, of one line each."""

import re
import sys
import threading
import warnings
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from itertools import product
from multiprocessing import parent_process
from typing import Any, TextIO

import numpy as np
import pandas as pd
from numba.core import event
from tqdm import tqdm

from ..io._request import shorten
from .arguments import DETRENDER, READER

# Errors that bad input causes, which are reported without a traceback.
EXPECTED = ValueError, TypeError, OSError, ImportError, MemoryError
# Words in the library's messages, and what replaces them on the command line.
_FLAGS = {
    "anchors=[(low, high), ...]": "--anchor LOW HIGH",
    "min_height": "--min-height",
    "min_width": "--min-width",
    "layout='rows'": "--axis=1",
    "layout='columns'": "--axis=0",
    "groups= with each row's id (the same for all, to confirm), or use a MultiIndex": (
        "--by with the column of ids"
    ),
}
_current = threading.local()
_MOST_LISTED = 32  # series that get a line each: more are summarised


@dataclass(eq=False)
class Log:
    """The messages about one file. Without a stream, they are only stored."""

    out: TextIO | None = None
    entries: list[tuple[str, str]] = field(default_factory=list)
    muted: set[str] = field(default_factory=set)  # warnings that would repeat another

    def add(self, kind: str, message: object, subject: str = "") -> None:
        text = str(message) if kind == "note" else subject + _with_flags(message)
        text = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
        is_repeat = (kind, text) in self.entries[-20:] or str(message) in self.muted
        if kind == "warning" and is_repeat:
            return
        self.entries.append((kind, text))
        if self.out and kind == "note":
            tqdm.write(text, self.out)
            self.out.flush()
        elif self.out:
            tqdm.write(f"sklearn-qtf: {kind}: {text}", sys.stderr)

    def note(self, text: str) -> None:
        self.add("note", text)

    def take_warnings(self) -> None:
        """Log the warnings of this thread from now on."""
        _current.log = self
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = _show_warning


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    getattr(_current, "log", Log(sys.stderr)).add("warning", message)


def _with_flags(message: object) -> str:
    """Make one line, with the library's ``option=value`` escaped_path as a flag."""
    text = " ".join(str(message).split()) or type(message).__name__
    for words, flag in _FLAGS.items():
        text = text.replace(words, flag)
    return re.sub(
        rf"(?<![\w(-])(axis|{'|'.join(READER | DETRENDER)})=",
        lambda found: f"--{found[1].replace('_', '-')}=",
        text,
    )


class _Announcer(event.Listener):
    def __init__(self, out: TextIO | None) -> None:
        self.log, self.said = Log(out), False

    def on_start(self, _: Any) -> None:
        if not self.said and parent_process() is None:
            self.said = True
            self.log.note(
                "Compiling the solver, which takes some seconds the first time."
            )

    def on_end(self, _: Any) -> None:
        """Do nothing: a listener must have this method."""


def announcing_compilation(out: TextIO | None) -> AbstractContextManager:
    return event.install_listener("numba:compile", _Announcer(out))


def escaped_path(path: object) -> str:
    """Escape the bytes of a file's name that are not UTF-8, which no table can hold."""
    return str(path).encode(errors="backslashreplace").decode()


def label_of(key: Any) -> str:
    return ", ".join(map(str, key)) if isinstance(key, tuple) else str(key)


def describe_file(name: str, frame: pd.DataFrame, log: Log) -> None:
    found, (n_rows, width) = frame.attrs, frame.shape
    if found.get("layout") == "rows":
        ends = f"{frame.columns[0]:g} to {frame.columns[-1]:g}"
        shape = f"{n_rows:,} series in rows, of {width:,} points from {ends}"
        by, ids = "labelled by", [level for level in frame.index.names if level]
    else:
        along = "row number" if found["x"] is None else repr(found["x"])
        shape = f"{n_rows:,} rows of {width:,} signal(s) along {along}"
        ids = found.get("by")
        by = f"in {frame.index.droplevel(-1).nunique():,} groups by" if ids else ""
    shape += f", {by} {_listed(ids)}" if ids else ""
    missing = np.isnan(frame.to_numpy()).sum()
    log.note(f"Read {name}: {shape}, {missing:,} missing ({_format_of(found)}).")
    if left_out := found["columns_left_out"]:
        log.note(f"  Left out {len(left_out):,} column(s): {_listed(left_out)}.")


def _listed(names: list[str]) -> str:
    return shorten([repr(name) for name in names], 100)


def _format_of(found: dict) -> str:
    if "format" in found:
        parts = [
            f", {key} {found[key]!r}" for key in ("sheet", "table") if key in found
        ]
        return found["format"] + "".join(parts)
    line = found["header_line"]
    return (
        f"{found['encoding']}, separator {found['sep']!r}, decimal "
        f"{found['decimal']!r}, {f'header on line {line}' if line else 'no header'}"
    )


def describe_fit(model: Any, columns: pd.Index, log: Log) -> None:
    lams, repairs = model.lam_[:, 0], model.repairs_
    if hasattr(model, "background_coef_"):
        usual = ", ".join(
            f"{v:.4g}" for v in np.nanmedian(model.background_coef_, axis=0)
        )
        log.note(
            f"  background times {usual}{' or so' * (len(model.background_coef_) > 1)}"
        )
    if model.axis == 1 or len(lams) > _MOST_LISTED:
        span = dict.fromkeys(f"{end(lams):.10g}" for end in (np.nanmin, np.nanmax))
        log.note(
            f"  lam {' to '.join(span)}, {np.median(model.n_knots_):.0f} knots or so, "
            f"order {' and '.join(map(str, np.unique(model.order_)))}"
        )
        among = " in the rows that lam was chosen on" * (model.axis == 1)
        for kind, count in repairs["kind"].value_counts().items():
            log.note(f"  {_counted(count, kind)}{among}")
        return
    groups = [] if model.groups_ is None else [model.groups_]
    keys = product(*groups, columns)
    fits = zip(keys, lams, model.order_, model.n_knots_, strict=True)
    for key, lam, order, (knots,) in fits:
        if not np.isnan(lam):
            lam = round(lam) if lam > 1000 and model.lam == "auto" else lam
            log.note(f"  {name_of(key)}: lam {lam:.10g}, {knots} knots, order {order}")
    by = ["group"] * len(groups) + ["series", "kind"]
    for (*key, kind), found in repairs.groupby(by, sort=False) if len(repairs) else ():
        where = ", the first at" if len(found) > 1 else " at"
        first = _rounded(found["start"].iloc[0])
        log.note(f"  {name_of(key)}: {_counted(len(found), kind)}{where} {first}")


def _counted(count: int, kind: str) -> str:
    plural = "s" * (count != 1)
    if kind.endswith("s"):
        return f"{count:,} group{plural} of {kind}"
    return f"{count:,} {kind}{plural}"


def _rounded(position: Any) -> str:
    """Keep five digits of a number, or else all of its whole part."""
    if not isinstance(position, float | np.floating):
        return str(position)
    return format(position, ".0f" if abs(float(position)) >= 1e4 else ".5g")


def name_of(key: Any) -> str:
    """Name a series by its group, if it has one, and its column."""
    return ": ".join(map(label_of, key))
