"""Say what was read, what was left out, and what was fitted."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from ..io._report import shorten
from .messages import Log

_MOST_LISTED = 32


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
        return found["format"] + (
            f", sheet {found['sheet']!r}" if "sheet" in found else ""
        )
    line = found["header_line"]
    return (
        f"{found['encoding']}, separator {found['sep']!r}, decimal "
        f"{found['decimal']!r}, {f'header on line {line}' if line else 'no header'}"
    )


def describe_fit(model: Any, frame: pd.DataFrame, log: Log) -> None:
    lams, repairs = model.lam_[:, 0], model.repairs_
    if model.axis == 1 or len(lams) > _MOST_LISTED:
        span = dict.fromkeys(f"{end(lams):.10g}" for end in (np.nanmin, np.nanmax))
        log.note(
            f"  lam {' to '.join(span)}, {np.median(model.n_knots_):.0f} knots or so, "
            f"order {' and '.join(map(str, np.unique(model.order_)))}"
        )
        among = " in the rows that lam was chosen on" * (model.axis == 1)
        for kind, count in repairs["kind"].value_counts().items():
            log.note(f"  {count:,} {kind}(s){among}")
        return
    groups = [] if model.groups_ is None else [model.groups_]
    keys = product(*groups, frame.columns)
    fits = zip(keys, lams, model.order_, model.n_knots_, strict=True)
    for key, lam, order, (knots,) in fits:
        if not np.isnan(lam):
            log.note(f"  {_name_of(key)}: lam {lam:.10g}, {knots} knots, order {order}")
    by = ["group"] * len(groups) + ["series", "kind"]
    for (*key, kind), found in repairs.groupby(by, sort=False) if len(repairs) else ():
        first = found["start"].iloc[0]
        log.note(f"  {_name_of(key)}: {len(found)} {kind}(s), the first at {first}")


def _name_of(key: Any) -> str:
    return ": ".join(map(label_of, key))
