"""Curves with positions of their own: in a column beside each, or in the preamble."""

import re

import numpy as np
import pandas as pd

from ..._series.input.names import TALLY
from .._request import Options, Report
from .._sheet.cells import to_float
from .._sheet.columns import Column, Found, Sheet, distinct_names
from .positions import make_index


def read_curves(sheet: Sheet, options: Options, report: Report) -> Found | None:
    if options.x is not None or options.by is not None:
        return None
    return _read_channels(sheet, options) or _read_pairs(sheet, options, report)


def _joined(
    curves: dict[str, pd.Series], signals: list[Column], axes: list[Column]
) -> Found:
    """Put curves side by side if they share their positions, and else stack them."""
    index = next(iter(curves.values())).index
    if all(curve.index.equals(index) for curve in curves.values()):
        values = {name: curve.to_numpy() for name, curve in curves.items()}
        return Found(pd.DataFrame(values, index), signals, axes)
    stacked = pd.concat(curves, names=["curve", index.name])
    return Found(stacked.to_frame("value"), signals, axes, {"by": ["curve"]})


def _read_pairs(sheet: Sheet, options: Options, report: Report) -> Found | None:
    axis_of = _axes(sheet)
    if not axis_of:
        return None
    _name_by_captions(axis_of)
    usable = [c for c in axis_of if c.is_numeric and c.n_numbers > 1]
    usable = [c for c in usable if not TALLY.fullmatch(c.title)]
    signals = sheet.select_signals(options) or usable
    if not signals or not axis_of.keys() >= {*signals}:
        return None
    curves = {}
    for column in signals:
        index, _ = make_index(sheet, [axis_of[column]], options, report)
        lost = sheet.lines[index.isna() & ~np.isnan(column.values)].tolist()
        report.leave_out(lost, f"of {column.name!r} without a readable position")
        curves[column.name] = pd.Series(column.values, index)[index.notna()]
    return _joined(curves, signals, [axis_of[column] for column in signals])


def _axes(sheet: Sheet) -> dict[Column, Column]:
    """Return each column's own positions, if such columns recur at one interval."""
    columns = [c for c in sheet.columns if not c.is_empty or c.title]
    for stride in 2, 3, 4:
        axes = columns[::stride]
        if len(axes) < 2 or len(columns) % stride:
            continue
        own = {c: axes[k // stride] for k, c in enumerate(columns) if k % stride}
        stems = [_stem(*columns[k : k + 2]) for k in range(0, len(columns), stride)]
        pairs = zip(axes, stems, strict=True)
        recur = all(_is_like(axis, axes[0], stem == stems[0]) for axis, stem in pairs)
        if recur and not all(
            _is_like(c, axes[0], _stem(c, c) == stems[0]) for c in own
        ):
            return own
    return {}


def _is_like(column: Column, first: Column, is_named_alike: bool) -> bool:
    """Tell whether a column holds positions of the same sort as the first."""
    if column.is_time or first.is_time:
        return column.kind == first.kind and is_named_alike
    if not column.title and not first.title:
        return column.n_numbers >= 12 and abs(np.sign(column.steps).mean()) == 1
    if not (is_named_alike or np.array_equal(column.values, first.values)):
        return False
    is_marks = column is not first and not column.steps.any()  # such as one injection
    return column.runs_one_way or (is_marks and column.n_numbers < first.n_numbers)


def _stem(axis: Column, curve: Column) -> str:
    """Strip a name of what ties it to its curve, as in "x2", "time B" or "UV ml"."""
    if re.fullmatch(r"T_?\d+", axis.title):  # a temperature
        return axis.title
    title = re.sub(r".*\((X)\d*\)", r"\1", axis.title)  # as Origin marks them
    if curve is not axis and len(curve.title) > 1:
        title = title.replace(curve.title, "")
    return re.sub(r"[\d_. ]+|(?<=[ _])[A-Z]$", "", title).casefold()


def _name_by_captions(axis_of: dict[Column, Column]) -> None:
    """Name curves from a row above the header, which has one cell for each."""
    captions = [column.caption or axis.caption for column, axis in axis_of.items()]
    if all(captions) and len({*captions}) == len({*axis_of.values()}):
        for column, name in zip(axis_of, distinct_names(captions), strict=True):
            column.name = name


def _read_channels(sheet: Sheet, options: Options) -> Found | None:
    """Cut up one column as a chromatograph's preamble says (EZChrom, Class-VP)."""
    preamble = sheet.text_above(0) if len(sheet.columns) == 1 else ""
    counts = _setting(preamble, "Total Data Points")
    if not counts:
        return None
    (column,), ones = sheet.columns, [1.0] * len(counts)
    if sum(counts) != len(sheet.lines):
        raise ValueError(
            f"The file announces {sum(counts):,.0f} data points, but holds "
            f"{len(sheet.lines):,}. Export it again, or pass x='none' to read them as "
            "one."
        )
    parts = np.split(column.values, np.cumsum(counts, dtype=int)[:-1])
    labels = "Sampling Rate", "X Axis Multiplier", "Y Axis Multiplier"
    scales = zip(
        *((_setting(preamble, label) + ones) for label in labels), strict=False
    )
    title, curves = re.search(r"X Axis Title:\W*(\w+)", preamble), {}
    x_name = title[1] if title else "point"
    for k, (y, (rate, x_unit, y_unit)) in enumerate(zip(parts, scales, strict=False)):
        x = pd.Index(np.arange(len(y)) * x_unit / (rate or 1), name=x_name)
        curves[f"channel_{k + 1}"] = pd.Series(y * y_unit, x)
    named = [Column(k, column.kind, column.read_cells, column.values) for k in curves]
    chosen = Sheet(named, sheet.lines, {}).select_signals(options) or named
    kept = {c.name: curves[c.name] for c in chosen if len(curves[c.name])}
    return _joined(kept, [column], [])


def _setting(preamble: str, label: str) -> list[float]:
    line = re.search(rf"^{label}:(.*)", preamble, re.MULTILINE)
    cells = re.split(r"[\t;]" if "\t" in line[1] else r"[,; ]", line[1]) if line else []
    return [value for value in map(to_float, cells) if np.isfinite(value)]
