"""netCDF 3 and 4: an ANDI (AIA) chromatogram, or any variables along a dimension."""

import re
from collections import defaultdict
from contextlib import suppress
from functools import partial
from io import BytesIO
from typing import Any

import numpy as np
import pandas as pd

from ..._series.input.names import POSITION, SPECTRAL
from .._request import Options, Report, shorten
from .._sheet.columns import Sheet
from .sheets import choose, sheet_of, sheet_of_series, sheet_of_spectra

_FLAGS = re.compile(r"(?i)^qc_|_(?:qc|flags?|bnds|bounds)$")
# What netCDF leaves where nothing was written. Its guide has readers assume none for
# bytes, whose range is too small to spare a value.
_DEFAULT_FILLS = {
    "i2": -(2**15) + 1,
    "i4": -(2**31) + 1,
    "i8": -(2**63) + 2,
    "u2": 2**16 - 1,
    "u4": 2**32 - 1,
    "u8": 2**64 - 2,
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
}


def read_andi(content: bytes, options: Options, _: Report) -> Sheet:
    from scipy.io import netcdf_file

    file = netcdf_file(BytesIO(content))
    found = {name: np.array(one.data) for name, one in file.variables.items()}
    unit = getattr(file, "detector_unit", b"").decode(errors="replace")
    return _chromatogram(found, unit, options)


def _chromatogram(found: dict, unit: str, options: Options) -> Sheet:
    if "total_intensity" in found:  # of a mass spectrometer
        x, y, unit = found["scan_acquisition_time"], found["total_intensity"], "TIC"
    else:
        x, y = found.get("raw_data_retention", np.empty(0)), found["ordinate_values"]
        if not x.size:  # single precision holds what was meant as a short decimal
            step = float(str(found["actual_sampling_interval"][()]))
            x = float(found.get("actual_delay_time", 0)) + step * np.arange(len(y))
    name = unit.strip() or "signal"
    y = np.where(_is_default_fill(y), np.nan, y.astype(float))
    frame = pd.DataFrame({"time": x.astype(float), name: y})
    return sheet_of(frame, options)


def read_netcdf(content: bytes, options: Options, report: Report) -> Sheet:
    """A table is a variable of several dimensions, or all those along a single one."""
    data = _open(content)
    if "ordinate_values" in data or "total_intensity" in data:
        found = {name: one.to_numpy() for name, one in data.variables.items()}
        return _chromatogram(found, data.attrs.get("detector_unit", ""), options)
    tables = defaultdict(list)
    for name, one in data.data_vars.items():
        is_numeric = one.ndim and one.dtype.kind in "iuf"
        if is_numeric and not (_is_flag(one) or _is_time(one)):
            tables[name if one.ndim > 1 else one.dims[0]].append(one)
    if not tables:
        raise ValueError("It holds no series outside groups. Load it with xarray.")
    sizes = [sum(one.size for one in group) for group in tables.values()]
    name = list(tables)[choose(list(tables), sizes, options, report)]
    options.limit(sum(one.size for one in tables[name]), "cells")
    if tables[name][0].ndim > 1:
        tables[name] = [data.assign({name: _decoded(data[name])})[name]]
        sheet = _read_stack(tables[name][0], data, options, report)
    else:
        along = [k for k, one in data.variables.items() if one.dims == (name,)]
        along.sort(key=lambda key: (key != name, key not in data.coords))
        sheet = sheet_of(pd.DataFrame({k: _values(data[k]) for k in along}), options)
        for key, column in zip(along, sheet.columns, strict=True):
            one = data[key]
            column.is_aside = key in data.coords or _is_flag(one) or _is_time(one)
        clocks = [key for key in along if _is_undated_time(data[key])]
        axes = [k for k, key in enumerate(along) if key == name or key in clocks]
        sheet.known = {"x": axes[0]} if axes else {}
    if outside := [repr(one.name) for one in tables[name] if "outside" in one.encoding]:
        report.warn(
            f"Readings of {shorten(outside, 12)} outside the valid range that the file "
            "states are taken as missing."
        )
    sheet.facts["table"] = name
    return sheet


def _open(content: bytes) -> Any:
    """Stacks stay packed and unread, since only one of them will be wanted."""
    import xarray

    settings: dict[str, Any] = {"engine": "scipy"}
    if not content.startswith(b"CDF"):
        settings = {"engine": "h5netcdf", "phony_dims": "sort"}
    settings |= dict.fromkeys(["mask_and_scale", "decode_times"], False)
    data = xarray.open_dataset(BytesIO(content), **settings).squeeze()
    small = [
        k for k, a in data.variables.items() if a.ndim < 2 and a.dtype.kind in "iuf"
    ]
    return data.assign({name: _decoded(data[name]) for name in small})


def _decoded(stored: Any) -> Any:
    """xarray heeds neither default fills nor valid ranges, so mark those first."""
    import xarray

    values, attrs = stored.to_numpy(), dict(stored.attrs)
    fills = [attrs[key] for key in ("_FillValue", "missing_value") if key in attrs]
    is_bad = _is_default_fill(values) & ("_FillValue" not in attrs)
    is_outside = _is_outside(values, attrs) & (stored.name not in stored.dims)
    is_outside &= ~is_bad & ~np.isin(values, np.hstack([[], *fills]))
    if (is_bad := is_bad | is_outside).any():
        values = np.where(
            is_bad, attrs.setdefault("_FillValue", values[is_bad][0]), values
        )
    alone = xarray.Dataset({"": (stored.dims, values, attrs)})
    decode = partial(xarray.decode_cf, alone, decode_timedelta=False)
    variable = decode(decode_times=False).variables[""]
    # Dates that NumPy lacks, as in a climate model's calendar, stay the file's numbers.
    with suppress(ValueError, OverflowError):
        if _is_time(stored) and (dates := decode().variables[""]).dtype.kind == "M":
            variable = dates.load()
    if is_outside.any():
        variable.encoding["outside"] = True
    return variable


def _is_default_fill(values: np.ndarray) -> np.ndarray:
    return values == _DEFAULT_FILLS.get(values.dtype.str[1:], np.nan)


def _is_outside(values: np.ndarray, attrs: dict) -> np.ndarray:
    """A valid range is of stored numbers, unless it has the type of unpacked ones."""
    ends = attrs.get("valid_range", ())
    if np.size(ends) != 2:
        ends = attrs.get("valid_min"), attrs.get("valid_max")
    is_unsigned = str(attrs.get("_Unsigned")).lower() == "true"
    if is_unsigned := is_unsigned and values.dtype.kind == "i":
        values = values.astype(f"u{values.itemsize}")
    is_outside = np.zeros(values.shape, bool)
    for end, is_beyond in zip(
        map(np.asarray, ends), (np.less, np.greater), strict=True
    ):
        if end.dtype.kind == "f" and values.dtype.kind != "f":
            scale, offset = attrs.get("scale_factor", 1), attrs.get("add_offset", 0)
            unpacked = values * float(scale) + float(offset)
            is_outside |= is_beyond(unpacked, end) & (
                abs(unpacked - end) > abs(scale) / 2
            )
        elif end.dtype.kind in "iuf":
            end = end.astype(values.dtype) if is_unsigned else end
            is_outside |= is_beyond(values, end.item())
    return is_outside


def _read_stack(stack: Any, data: Any, options: Options, report: Report) -> Sheet:
    """Series run along a spectral dimension, else along time, else the longest."""
    axes = {dim: _coordinate(data, dim) for dim in stack.dims}
    ranks = {
        dim: (
            bool(SPECTRAL.search(f"{axis.name} {axis.attrs.get('units')}")),
            _is_time(axis),
            _is_time(axis) or bool(POSITION.match(axis.name)),
        )
        for dim, axis in axes.items()
        if axis.dtype.kind in "iufM"
    }
    asked = [dim for dim in ranks if options.x in (dim, axes[dim].name)]
    dim = max(asked or ranks, key=lambda dim: (ranks[dim], len(axes[dim])))
    if options.x is None and not any(ranks[dim]):
        report.warn(
            f"Read {stack.name!r} along {dim!r}; pass x= with one of "
            f"{', '.join(ranks)} to choose."
        )
    axis = axes.pop(dim)
    y = stack.transpose(..., dim).to_numpy().reshape(-1, len(axis))
    keys = pd.MultiIndex.from_product([_values(one) for one in axes.values()])
    if axis.dtype.kind == "M" or (ranks[dim][-1] and not ranks[dim][0]):
        frame = pd.DataFrame(y.T, columns=[", ".join(map(str, p)) for p in keys])
        frame.insert(0, axis.name, axis.to_numpy(), allow_duplicates=True)
        return sheet_of_series(frame, options)
    labels = {a.name: keys.get_level_values(k) for k, a in enumerate(axes.values())}
    return sheet_of_spectra(axis, y, (axis.name, stack.name), options, labels)


def _coordinate(data: Any, dim: str) -> Any:
    """Return the variable that labels a dimension, or else a count along it."""
    named = (
        data[name]
        for name, one in data.variables.items()
        if one.dims == (dim,)
        and (
            one.dtype.kind in "OSU"
            or _is_time(one)
            or SPECTRAL.search(name)
            or POSITION.match(name)
        )
    )
    return data[dim] if dim in data.coords else next(named, data[dim])


def _is_time(variable: Any) -> bool:
    return variable.dtype.kind == "M" or _is_undated_time(variable)


def _is_undated_time(variable: Any) -> bool:
    return bool(re.match(r" *\w+ since +-?\d", str(variable.attrs.get("units"))))


def _is_flag(variable: Any) -> bool:
    return "flag_meanings" in variable.attrs or bool(_FLAGS.search(variable.name))


def _values(variable: Any) -> np.ndarray:
    values = variable.to_numpy()
    return np.char.decode(values, "latin-1") if values.dtype.kind == "S" else values
