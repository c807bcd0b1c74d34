"""Interpret a call: which way the series run, and which columns are not signals."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy import ndarray

from .axes import choose_axis
from .finest import Axes
from .tables import as_floats, axis_labels, is_data_array, is_frame, read_table, take

# The indices of the columns that pass through, by their use.
Roles = dict[str, list[int]]


class Metadata(NamedTuple):
    """What a call was given beside X."""

    positions: Any = None
    weights: Any = None
    groups: Any = None
    background: Any = None  # an argument of the estimator, which may name columns too

    def of_fit(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._fields[:3]}


class ResolvedMetadata(Metadata):
    """Metadata that `interpret` has resolved, of a table that holds only signals."""


class Reading(NamedTuple):
    """How a table is to be read. The metadata holds values, in the order of X."""

    axis: int
    metadata: Metadata
    roles: Roles

    @property
    def passed(self) -> list[int]:
        return passed_by(self.roles)


def passed_by(roles: Roles) -> list[int]:
    return sorted({k for indices in roles.values() for k in indices})


def signals_of(X: Any, roles: Roles) -> ndarray:
    """Return the indices of the columns that do not pass through."""
    return np.delete(np.arange(X.shape[1]), passed_by(roles))


def interpret(
    X: Any, axis: Any, given: Metadata, roles: Roles | None = None
) -> Reading:
    """Find a table's axis and its columns' roles, unless a fit's `roles` are given."""
    if isinstance(given, ResolvedMetadata) and roles is None:
        return Reading(axis, Metadata(*given), {})
    if len(getattr(X, "shape", ())) != 2:
        X = read_table(X).values
    axes, found = None, given._asdict()
    # A fit's roles are kept by index, also in a table that has lost its names.
    found["background"] = None if "background" in (roles or ()) else given.background
    named = {role: _named_columns(X, role, value) for role, value in found.items()}
    found = {role: _looked_up(X, value) for role, value in found.items()}
    if roles is None:
        roles = {role: indices for role, indices in named.items() if indices}
        axes = Axes(X, passed_by(roles), aligned(found["groups"], X, 0))
        roles |= {"axes": axes.indices} if axes.indices else {}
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
        bool(axes and axes.is_timed),
    )
    if axes and axis == 0:
        passed, column = axes.resolve(aligned(found["positions"], X, 0))
        roles |= {"axes": passed} | ({} if column is None else {"positions": [column]})
        roles = {role: indices for role, indices in roles.items() if indices}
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
    return own.index.equals(axis_labels(X, 0)) and not Axes(own).indices


def _order(own: pd.Index, wanted: pd.Index | None) -> ndarray | slice:
    if wanted is None or own.equals(wanted) or len(own) != len(wanted):
        return slice(None)
    is_shuffled = own.is_unique and wanted.is_unique and wanted.isin(own).all()
    return own.get_indexer(wanted) if is_shuffled else slice(None)


def _names_of(X: Any) -> list[Any]:
    return list(X.columns) if is_frame(X) else []


def _named_columns(X: Any, role: str, value: Any) -> list[int]:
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


def _columns(X: Any, indices: list[int]) -> Any:
    return take(X, np.s_[:, indices if indices[1:] else indices[0]])
