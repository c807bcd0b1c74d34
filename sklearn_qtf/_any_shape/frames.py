"""pandas and polars frames, some of whose columns may hold times or ids."""

from typing import Any

import pandas as pd

from .._series.messages import warn
from .arrays import check_axis

_POSITION_NAMES = "time", "timestamp", "seconds", "wavelength", "wavenumber"


def of_frame(frame: Any, model: Any, axis: int | None, given: dict) -> Any:
    """Detrend the columns that hold readings, and keep the others."""
    along = "auto" if axis is None else check_axis(axis, 2)
    is_pandas, columns = isinstance(frame, pd.DataFrame), list(frame.columns)
    kinds = zip(columns, frame.dtypes, strict=True)
    kept = [c for c, k in kinds if (k.kind in "mM" if is_pandas else k.is_temporal())]
    if given["positions"] is None and len(kept) == 1 and along != 1:
        given, along = given | {"positions": frame[kept[0]]}, 0
    kept += [name for value in given.values() for name in _names_in(value)]
    given = {name: _resolved(frame, name, value) for name, value in given.items()}
    signals = [k for k, column in enumerate(columns) if column not in kept]
    X = frame.iloc[:, signals] if is_pandas else frame[:, signals]
    if given["positions"] is None:
        _warn_of_positions(X.columns)
    flat = model.set_params(axis=along).fit_transform(X, **given)
    if not is_pandas:
        import polars

        flat = polars.from_numpy(flat, X.columns, orient="row")
        return frame.with_columns(flat.fill_nan(None))
    result = pd.DataFrame(flat, frame.index, X.columns)
    for k, column in enumerate(columns):
        if column in kept:
            result.insert(k, column, frame.iloc[:, k].array)
    result.attrs = dict(frame.attrs)
    return result


def _names_in(value: Any) -> list[str]:
    """Tell a few distinct names of columns from an id for each row."""
    if isinstance(value, list) and len(value) <= 8 and {*map(type, value)} == {str}:
        return value if len({*value}) == len(value) else []
    return [value] if isinstance(value, str) else []


def _resolved(frame: Any, argument: str, value: Any) -> Any:
    """Look up names of columns or levels, and line a Series up with the rows."""
    index = getattr(frame, "index", None)
    if names := _names_in(value):
        levels = [] if index is None else index.names
        if unknown := [name for name in names if name not in (*frame.columns, *levels)]:
            raise ValueError(f"{argument}={unknown[0]!r} is not a column of data.")
        found = {
            name: frame[name]
            if name in frame.columns
            else frame.index.get_level_values(name)
            for name in names
        }
        return pd.DataFrame(found) if names[1:] else found[names[0]]
    if index is None or not isinstance(value, pd.Series | pd.DataFrame):
        return value
    own = value.index
    is_reordered = not own.equals(index) and own.is_unique and len(own) == len(index)
    return (
        value.loc[index]
        if is_reordered and index.is_unique and index.isin(own).all()
        else value
    )


def _warn_of_positions(columns: Any) -> None:
    for name in columns:
        if str(name).lower() in _POSITION_NAMES:
            warn(
                f"Column {name!r} is detrended like the others. If it holds the "
                f"positions, pass positions={name!r}."
            )
