"""What each part of a call is: which way the series run, and which columns are none."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy import ndarray

from ..messages import warn
from .axes import choose_axis
from .groups import as_ids
from .names import POSITION, SPECTRAL
from .positions import as_numbers, is_time_index, runs_one_way
from .tables import as_floats, axis_labels, is_data_array, is_frame, read_table, take

# The places of the columns that pass through, by their use.
Roles = dict[str, list[int]]
_FEWEST_ROWS, _MOST_AXES = 8, 3  # more columns named like an axis are points along one
_SURELY_POSITIONS = "time", "timestamp", "seconds", "wavelength", "wavenumber"


class Metadata(NamedTuple):
    """What a call was given beside X."""

    positions: Any = None
    weights: Any = None
    groups: Any = None
    background: Any = None  # an argument of the estimator, which may name columns too

    def of_fit(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._fields[:3]}


class Reading(NamedTuple):
    """How a table is to be read. The metadata holds values, in the order of X."""

    axis: int
    metadata: Metadata
    roles: Roles

    @property
    def passed(self) -> list[int]:
        return passed_by(self.roles)


def passed_by(roles: Roles) -> list[int]:
    return sorted({place for places in roles.values() for place in places})


def signals_of(X: Any, roles: Roles) -> ndarray:
    """Return the places of the columns that do not pass through."""
    return np.delete(np.arange(X.shape[1]), passed_by(roles))


def interpret(
    X: Any, axis: Any, given: Metadata, roles: Roles | None = None
) -> Reading:
    """Settle what is open about a table, copying little of it. A fit's `roles` stay."""
    if len(getattr(X, "shape", ())) != 2:
        X = read_table(X).values
    is_open, found = roles is None, given._asdict()
    # A fit's roles are known by place, also in a table that has lost its names.
    found["background"] = None if "background" in (roles or ()) else given.background
    named = {role: _places(X, role, value) for role, value in found.items()}
    found = {role: _looked_up(X, value) for role, value in found.items()}
    if roles is None:
        roles = {role: places for role, places in named.items() if places}
        roles |= _axis_columns(X, passed_by(roles), found["groups"])
    signals = signals_of(X, roles)
    if "background" in roles and axis == 1:
        raise ValueError(
            "Columns as background need axis=0. For spectra, give a record."
        )
    axis = choose_axis(
        0 if "background" in roles else axis,
        X,
        signals,
        Metadata(**found),
        "axes" in roles,
    )
    if is_open and axis == 0 and given.positions is None:
        roles |= _positions_among(X, roles.get("axes", []), signals)
    for role, value in found.items():
        if value is None and role in roles:
            value = _columns(X, roles[role])
        is_record = role == "background" and is_data_array(value)
        found[role] = value if is_record else aligned(value, X, axis)
    if "background" in roles or _is_column_like(found["background"], X, axis):
        found["background"] = as_floats(found["background"], "background")
    return Reading(axis, Metadata(**found), roles)


def names_in(value: Any, n_rows: int = 0) -> list[str]:
    """Tell a few distinct names of columns from an id for each row."""
    is_short = isinstance(value, list | tuple | pd.Index) and len(value) <= 64
    if is_short and {*map(type, value)} == {str}:
        return list(value) if len({*value}) == len(value) != n_rows else []
    return [value] if isinstance(value, str) else []


def time_columns(frame: Any) -> list[int]:
    is_time = (
        kind.is_temporal() if hasattr(kind, "is_temporal") else kind.kind in "mM"
        for kind in frame.dtypes
    )
    return [k for k, flag in enumerate(is_time) if flag]


def aligned(value: Any, X: Any, axis: int) -> Any:
    """Put labelled values in the order of X, if they have its labels in another."""
    if is_data_array(value) and is_data_array(X):
        own, wanted = value.indexes, X.indexes
        value = value.isel(
            {d: _order(own[d], wanted.get(d)) for d in value.dims if d in own}
        )
        if value.ndim > 1 or {*value.dims} <= {*X.dims} - {X.dims[axis]}:
            return value.broadcast_like(X).transpose(*X.dims)
    if isinstance(value, pd.Series):
        return value.iloc[_order(value.index, axis_labels(X, axis))]
    if isinstance(value, pd.DataFrame):
        return value.iloc[_order(value.index, axis_labels(X, 0))].iloc[
            :, _order(value.columns, axis_labels(X, 1))
        ]
    return value


def _is_column_like(value: Any, X: Any, axis: int) -> bool:
    """Tell covariates that share the rows of X, whatever gives their positions."""
    if axis or not isinstance(value, pd.Series | pd.DataFrame):
        return False
    own = pd.DataFrame(value)
    return own.index.equals(axis_labels(X, 0)) and not _axis_columns(own, [], None)


def _order(own: pd.Index, wanted: pd.Index | None) -> ndarray | slice:
    if wanted is None or own.equals(wanted) or len(own) != len(wanted):
        return slice(None)
    is_shuffled = own.is_unique and wanted.is_unique and wanted.isin(own).all()
    return own.get_indexer(wanted) if is_shuffled else slice(None)


def _names_of(X: Any) -> list[Any]:
    return list(X.columns) if is_frame(X) else []


def _places(X: Any, role: str, value: Any) -> list[int]:
    """Find the columns that `value` names. It may name levels or coordinates too."""
    if not (names := names_in(value, X.shape[0])):
        return []
    columns, index = _names_of(X), axis_labels(X, 0)
    others = [*getattr(index, "names", ()), *(X.coords if is_data_array(X) else ())]
    if unknown := [name for name in names if name not in (*columns, *others)]:
        raise ValueError(
            f"{role}={unknown[0]!r} is not a column of data. Name one, or give "
            f"{'an id' if role == 'groups' else 'a value'} for each row."
        )
    return [columns.index(name) for name in names if name in columns]


def _looked_up(X: Any, value: Any) -> Any:
    if not (names := names_in(value, X.shape[0])):
        return value
    found = {
        name: X[name]
        if is_data_array(X) or name in X.columns
        else X.index.get_level_values(name)
        for name in names
    }
    return pd.DataFrame(found) if names[1:] else found[names[0]]


def _columns(X: Any, places: list[int]) -> Any:
    return take(X, np.s_[:, places if places[1:] else places[0]])


def _axis_columns(X: Any, taken: list[int], groups: Any) -> Roles:
    """Find the columns of times, and those named like an axis that run as one."""
    if not is_frame(X):
        return {}
    times = [k for k in time_columns(X) if k not in taken]
    names = enumerate(_names_of(X))
    named = [
        k for k, name in names if _names_an_axis(name) and k not in (*taken, *times)
    ]
    if len(named) > _MOST_AXES or X.shape[0] < _FEWEST_ROWS:
        named = []
    spare = X.shape[1] - len(taken) - len(times) - 1  # one must be left as the signal
    axes = times + [k for k in named if _is_axis(X, k, groups)][: max(spare, 0)]
    return {"axes": axes} if axes else {}


def _names_an_axis(name: Any) -> bool:
    if not isinstance(name, str) or re.match(r"T\b", name):  # a temperature
        return False
    return bool(POSITION.search(name) or SPECTRAL.search(name))


def _is_axis(X: Any, k: int, groups: Any) -> bool:
    values, index = as_floats(take(X, np.s_[:, [k]]), "X")[:, 0], axis_labels(X, 0)
    if groups is None and isinstance(index, pd.MultiIndex):
        groups = index.droplevel(-1)
    if not np.isfinite(values).all():
        return False
    if groups is None:
        return runs_one_way(values)
    codes = as_ids(aligned(groups, X, 0), len(values)).factorize()[0]
    each = [one.to_numpy() for _, one in pd.Series(values).groupby(codes)]
    return max(map(len, each)) >= _FEWEST_ROWS and all(map(runs_one_way, each))


def _positions_among(X: Any, axes: list[int], signals: ndarray) -> Roles:
    """Take the one column of times; else the index, if it is an axis; else a column."""
    names, times = _names_of(X), time_columns(X) if axes else []
    numbers = [k for k in axes if k not in times]
    if len(times) == 1 and times[0] in axes:
        return {"positions": times}
    index: Any = axis_labels(X, 0)
    is_placed = is_time_index(index) or (
        numbers and getattr(index, "name", None) and as_numbers(index) is not None
    )
    if numbers and not is_placed:
        return {"positions": numbers[:1]}
    if names and X.shape[0]:
        _warn_of_flawed_axes(X, signals.tolist())
    return {}


def _warn_of_flawed_axes(X: Any, signals: list[int]) -> None:
    """A missing or misplaced value keeps a column from being taken for an axis."""
    names = _names_of(X)
    suspects = [k for k in signals if _names_an_axis(names[k])]
    for k in suspects if len(suspects) <= _MOST_AXES else ():
        name, steps = (
            names[k],
            np.diff(as_floats(take(X, np.s_[:, [k]]), "X")[:, 0]),
        )
        nearly = (
            len(signals) > 1
            and len(steps) >= _FEWEST_ROWS
            and abs(np.nansum(np.sign(steps))) > 0.9 * len(steps)
        )
        if nearly or name.lower() in _SURELY_POSITIONS:
            warn(
                f"Column {name!r} is detrended like the others. If it holds the "
                f"positions, pass positions={name!r}."
            )
