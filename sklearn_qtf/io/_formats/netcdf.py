"""netCDF 3 and 4: an ANDI (AIA) chromatogram, or any variables along a dimension."""

import re
from collections import defaultdict
from io import BytesIO
from typing import Any

import numpy as np
import pandas as pd

from ..._series.input.names import POSITION, SPECTRAL
from .._request import Options, Report
from .._sheet.columns import Sheet
from .sheets import choose, sheet_of, sheet_of_series, sheet_of_spectra

_FLAGS = re.compile(r"(?i)^qc_|_(?:qc|flags?|bnds|bounds)$")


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
    frame = pd.DataFrame({"time": x.astype(float), name: y.astype(float)})
    return sheet_of(frame, options)


def read_netcdf(content: bytes, options: Options, report: Report) -> Sheet:
    """A table is a variable of several dimensions, or all those along a single one."""
    data = _open(content)
    if "ordinate_values" in data or "total_intensity" in data:
        found = {name: one.to_numpy() for name, one in data.variables.items()}
        return _chromatogram(found, data.attrs.get("detector_unit", ""), options)
    data, tables = data.squeeze(), defaultdict(list)
    for name, one in data.data_vars.items():
        if one.ndim and one.dtype.kind in "iuf" and not _is_flag(one):
            tables[name if one.ndim > 1 else one.dims[0]].append(one)
    if not tables:
        raise ValueError("It holds no series outside groups. Load it with xarray.")
    sizes = [sum(one.size for one in group) for group in tables.values()]
    name = list(tables)[choose(list(tables), sizes, options, report)]
    options.limit(sum(one.size for one in tables[name]), "cells")
    if tables[name][0].ndim > 1:
        sheet = _read_stack(tables[name][0], data, options, report)
    else:
        along = [k for k, one in data.variables.items() if one.dims == (name,)]
        along.sort(key=lambda key: (key != name, key not in data.coords))
        sheet = sheet_of(pd.DataFrame({k: _values(data[k]) for k in along}), options)
        for key, column in zip(along, sheet.columns, strict=True):
            column.is_aside = key in data.coords or _is_flag(data[key])
        sheet.known = {"x": 0} if name in along else {}
    sheet.facts["table"] = name
    return sheet


def _open(content: bytes) -> Any:
    import xarray

    settings: dict[str, Any] = {"engine": "scipy", "decode_timedelta": False}
    if not content.startswith(b"CDF"):
        settings |= {"engine": "h5netcdf", "phony_dims": "sort"}
    try:
        return xarray.open_dataset(BytesIO(content), **settings)
    except ValueError:  # as for "months since 1960", which then stay numbers
        return xarray.open_dataset(BytesIO(content), decode_times=False, **settings)


def _read_stack(stack: Any, data: Any, options: Options, report: Report) -> Sheet:
    """Series run along a spectral dimension, else along time, else the longest."""
    axes = {dim: _coordinate(data, dim) for dim in stack.dims}
    ranks = {
        dim: (
            bool(SPECTRAL.search(f"{axis.name} {axis.attrs.get('units')}")),
            axis.dtype.kind == "M" or bool(POSITION.match(axis.name)),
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
    places = pd.MultiIndex.from_product([_values(one) for one in axes.values()])
    if axis.dtype.kind == "M" or ranks[dim] == (False, True):
        frame = pd.DataFrame(y.T, columns=[", ".join(map(str, p)) for p in places])
        frame.insert(0, axis.name, axis.to_numpy(), allow_duplicates=True)
        return sheet_of_series(frame, options)
    labels = {a.name: places.get_level_values(k) for k, a in enumerate(axes.values())}
    return sheet_of_spectra(axis, y, (axis.name, stack.name), options, labels)


def _coordinate(data: Any, dim: str) -> Any:
    """Return the variable that labels a dimension, or else a count along it."""
    named = (
        data[name]
        for name, one in data.variables.items()
        if one.dims == (dim,)
        and (one.dtype.kind in "MOSU" or SPECTRAL.search(name) or POSITION.match(name))
    )
    return data[dim] if dim in data.coords else next(named, data[dim])


def _is_flag(variable: Any) -> bool:
    return "flag_meanings" in variable.attrs or bool(_FLAGS.search(variable.name))


def _values(variable: Any) -> np.ndarray:
    values = variable.to_numpy()
    return np.char.decode(values, "latin-1") if values.dtype.kind == "S" else values
