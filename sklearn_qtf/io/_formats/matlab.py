"""MATLAB files: a bag of arrays, in which to find the spectra and their axis."""

import re
from collections import defaultdict
from collections.abc import Iterator
from io import BytesIO
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from numpy import ndarray

from ..._series.input.names import POSITION, SPECTRAL
from .._request import Options, Report
from .._sheet.columns import Sheet
from .sheets import choose, sheet_of, sheet_of_spectra

Arrays = dict[str, ndarray]
_AXIS = re.compile(r"(?i)wave|axis|lambda|ppm|(?<![a-z])(?:wn|wl|wv|cm)(?![a-z])")
_FEWEST_POINTS = 12  # fewer may rise by chance


def read_matlab(content: bytes, options: Options, report: Report) -> Sheet:
    from scipy.io import loadmat

    found = loadmat(BytesIO(content), struct_as_record=False)
    named = (item for item in found.items() if not item[0].startswith("__"))
    arrays = dict(leaf for item in named for leaf in _leaves(*item))
    return _read_arrays(arrays, options, report)


def read_matlab_hdf5(content: bytes, options: Options, report: Report) -> Sheet:
    import h5py

    with h5py.File(BytesIO(content)) as file:
        named = ((k, _as_version_5(file[k])) for k in file if not k.startswith("#"))
        arrays = dict(leaf for item in named for leaf in _leaves(*item))
    return _read_arrays(arrays, options, report)


def _as_version_5(item: Any) -> Any:
    """Return what `loadmat` would, or an empty array for what holds no readings."""
    marks = item.attrs
    if marks.get("MATLAB_empty") or "MATLAB_sparse" in marks:
        return np.empty(0)
    if not hasattr(item, "dtype"):  # a group: a struct, or an object of the old kind
        fields = {name: _as_version_5(one) for name, one in item.items()}
        # An array of structs is stored as a cell without a class for each field.
        if not fields or not all(
            getattr(one, "dtype", None) == "O" and "MATLAB_class" not in one.attrs
            for one in item.values()
        ):
            return _struct(fields)
        rows = zip(*(cell.ravel("F") for cell in fields.values()), strict=True)
        return np.array([_struct(dict(zip(fields, row, strict=True))) for row in rows])
    if "MATLAB_object_decode" in marks:  # a handle of a table, a string or the like
        return np.empty(0)
    values = np.asarray(item[()]).T
    if values.dtype == object:
        return np.frompyfunc(lambda link: _as_version_5(item.file[link]), 1, 1)(values)
    if marks.get("MATLAB_class") in (b"char", "char"):
        text = np.atleast_2d(values).astype("<u2")
        return np.array([row.tobytes().decode("utf-16-le", "replace") for row in text])
    return values


def _struct(fields: dict) -> SimpleNamespace:
    return SimpleNamespace(**fields, _fieldnames=list(fields))


def _leaves(name: str, value: Any) -> Iterator[tuple[str, ndarray]]:
    """Yield the arrays within structs, cells and objects such as a DataSet."""
    for field in getattr(value, "_fieldnames", ()):
        yield from _leaves(f"{name}.{field}", getattr(value, field))
    if not isinstance(value, ndarray):
        return
    if value.dtype != object:
        yield name, np.squeeze(value)
    elif all(np.shape(one) == (1,) for one in value.flat):  # a string in each cell
        yield name, np.array([one[0] for one in value.flat])
    else:
        for k, one in enumerate(value.ravel("F"), 1):
            yield from _leaves(name + f"{{{k}}}" * (value.size > 1), one)


def _read_arrays(arrays: Arrays, options: Options, report: Report) -> Sheet:
    """A table is a matrix, or else the vectors of one length in one struct."""
    numeric = {k: a for k, a in arrays.items() if a.dtype.kind in "iuf" and a.size > 1}
    vectors = {name: a for name, a in numeric.items() if a.ndim == 1}
    groups: dict[object, Arrays] = defaultdict(dict)
    for name, a in numeric.items():
        groups[name if a.ndim > 1 else (name.rpartition(".")[0], len(a))][name] = a
    if not groups:
        raise ValueError(
            "It holds no array of real numbers. Save a table, another object or a "
            "sparse array as a plain matrix."
        )
    tables = {", ".join(group): group for group in groups.values()}
    sizes = [sum(a.size for a in group.values()) for group in tables.values()]
    # Axes and reference values lie beside a matrix, and are not offered as tables.
    sides = {side for a in numeric.values() if a.ndim > 1 for side in a.shape}
    for k, (first, *_) in enumerate(map(dict.values, tables.values())):
        is_beside = first.ndim == 1 and len(first) in sides
        sizes[k] *= sizes[k] == max(sizes) or not is_beside
    name = list(tables)[choose(list(tables), sizes, options, report)]
    if name in numeric and numeric[name].ndim > 1:
        sheet = _read_matrix(name, arrays, vectors, options, report)
    else:
        axis = _find_axis(name, tables[name], report)
        order = sorted(tables[name], key=lambda key: key != axis)
        sheet = sheet_of(pd.DataFrame(tables[name], columns=order), options)
    sheet.facts["table"] = name
    return sheet


def _read_matrix(
    name: str, arrays: Arrays, vectors: Arrays, options: Options, report: Report
) -> Sheet:
    y = arrays[name]
    # Sorted concentrations rise too, so along a shorter side the name must tell.
    fitting = {
        key: x
        for key, x in vectors.items()
        if len(x) == max(y.shape) or (len(x) in y.shape and _is_spectral(key))
    }
    if axis := _find_axis(name, fitting, report):
        x = vectors[axis]
        y = np.moveaxis(y, -1 - y.shape[::-1].index(len(x)), -1)
    elif y.ndim > 2:
        raise ValueError(f"No vector gives the axis of {name!r}. Save one beside it.")
    elif y.shape[1] > max(len(y), _FEWEST_POINTS) and _is_axis_of(y[0], y[1]):
        axis, x, y = "x", y[0], y[1:]
    else:
        return sheet_of(pd.DataFrame(y, columns=[""] * y.shape[1]), options)
    indices = np.indices(y.shape[:-1]).reshape(y.ndim - 1, -1)
    labels: Arrays = dict(zip(["row", "column", "layer"], indices, strict=False))
    texts = {k: a for k, a in arrays.items() if a.dtype.kind == "U" and a.ndim == 1}
    for key in sorted(texts, key=lambda key: _in_same_struct(key, name)):
        if y.shape[:-1] == texts[key].shape:
            labels = {key: np.char.strip(texts[key])}
    return sheet_of_spectra(x, y.reshape(-1, len(x)), (axis, name), options, labels)


def _find_axis(name: str, vectors: Arrays, report: Report) -> str | None:
    """Prefer a vector in the same struct, then one named like an axis."""
    ranks = {
        key: (
            _in_same_struct(key, name),
            _is_spectral(key) and not (np.diff(x) == 1).all(),
            _is_spectral(key),
            bool(POSITION.search(key)),
            x[0] not in (0, 1) or x[1] - x[0] != 1,
            len(x),
        )
        for key, x in vectors.items()
        if _is_strictly_monotonic(x)
        and not re.search(r"\.include\b", key)  # of a DataSet
    }
    best = [key for key in ranks if ranks[key] == max(ranks.values())]
    if any(not np.array_equal(vectors[key], vectors[best[0]]) for key in best):
        # As with X2 and wl2, beside X1 and wl1.
        best.sort(key=lambda key: re.findall(r"\d+", key) != re.findall(r"\d+", name))
        report.warn(f"Of the vectors {', '.join(best)}, took the first as the axis.")
    return best[0] if best else None


def _is_spectral(name: str) -> bool:
    return bool(SPECTRAL.search(name) or _AXIS.search(name))


def _in_same_struct(name: str, other: str) -> bool:
    return name.startswith(other.rpartition(".")[0])


def _is_strictly_monotonic(x: ndarray) -> bool:
    return bool((x[1:] > x[:-1]).all() or (x[1:] < x[:-1]).all())


def _is_axis_of(x: ndarray, y: ndarray) -> bool:
    return _is_strictly_monotonic(x) and not _is_strictly_monotonic(y)
