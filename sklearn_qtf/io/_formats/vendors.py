"""The binary files of spectrometers: Galactic, Bruker, Thermo and Renishaw."""

from io import BytesIO
from typing import Any

import numpy as np
import pandas as pd

from .._request import Options, Report
from .._sheet.columns import Sheet, distinct_names
from .sheets import choose, sheet_of, sheet_of_spectra
from .worker import as_path

# fmt: off
_QUANTITIES = {  # by the libraries' codes for them
    "XWAVEN": "Wavenumber (cm-1)", "WN": "Wavenumber (cm-1)",
    "XRAMANS": "Raman shift (cm-1)", "RamanShift": "Raman shift (cm-1)",
    "XNMETR": "Wavelength (nm)", "Nanometre": "Wavelength (nm)",
    "XUMETR": "Wavelength (um)", "MI": "Wavelength (um)", "Micron": "Wavelength (um)",
    "XEV": "Energy (eV)", "ElectronVolt": "Energy (eV)", "XMUNITS": "m/z",
    "XSECS": "Time (s)", "XMINUTS": "Time (min)", "MIN": "Time (min)",
    "XHERTZ": "Frequency (Hz)", "XPPM": "Shift (ppm)", "XDEGRS": "Angle (deg)",
    "YABSRB": "Absorbance", "YTRANS": "Transmittance", "YREFLEC": "Reflectance",
    "YKMONK": "Kubelka-Munk", "YLOGDR": "log(1/R)", "YIGRAM": "Interferogram",
    "YCOUNT": "Counts", "Counts": "Counts",
}
# fmt: on
_OPUS_RAW = {2, 3, 7, 8, 22}  # interferograms, phases, traces and matches


def read_spc(content: bytes, options: Options, _: Report) -> Sheet:
    from spc_io.low_level.spc_raw import SpcHdr, SpcRaw

    # The library trips on a log, and on spectra in no order. Neither alters a reading.
    header = SpcHdr.from_buffer(edited := bytearray(content))
    flags, header.flogoff = header.ftflgs, 0
    flags.TORDRD, flags.TRANDM = flags.TORDRD or flags.TRANDM, 0
    header.fnsub = header.fnsub if flags.TMULTI else 1
    header.fnpts = 0 if flags.TXYXYS else header.fnpts  # there it is a file offset
    file = SpcRaw.from_bytes_io(BytesIO(edited))
    if not flags.TMULTI:  # the format then puts the scale in the main header
        file.subs[0].header.subexp = header.fexp
    names, ys = _names(header.fxtype, header.fytype), [s.yarray for s in file.subs]
    labels = _varying({"w": [s.w for s in file.subs], "z": [s.z for s in file.subs]})
    x = file.subs[0].xarray if flags.TXYXYS else file.xarray
    if flags.TXYXYS and not all(np.array_equal(s.xarray, x) for s in file.subs):
        curves = [pd.Series(sub.yarray, sub.xarray) for sub in file.subs]
        ids = pd.DataFrame(labels)
        if ids.empty or ids.duplicated().any():
            ids = pd.DataFrame({"spectrum": range(len(curves))})
        keys = pd.MultiIndex.from_frame(ids)
        stacked = pd.concat(curves, keys=keys, names=[*ids, names[0]])
        sheet, n = sheet_of(stacked.reset_index(name=names[1]), options), ids.shape[1]
        sheet.known = {"layout": "columns", "by": range(n), "x": n, "columns": n + 1}
        return sheet
    x = np.linspace(header.ffirst, header.flast, len(ys[0])) if x is None else x
    return sheet_of_spectra(x, ys, names, options, labels)


def read_opus(content: bytes, options: Options, report: Report) -> Sheet:
    from brukeropus import OPUSFile

    file = OPUSFile(as_path(content))
    blocks = sorted(file.iter_all_data(), key=lambda one: _opus_rank(one.block))
    # It passes over what it cannot read, which would put another block in its place.
    lost = file.unmatched_data_blocks + file.parse_error_blocks
    ranks = [_opus_rank(one) for one in lost if one.is_data() or one.is_data_series()]
    if any(one["start"] + one["size"] > len(content) for one in file.directory.toc):
        raise EOFError("it is cut short")
    if not blocks or min(ranks, default=9) < _opus_rank(blocks[0].block):
        raise LookupError("its spectrum cannot be found")
    names = distinct_names(block.label for block in blocks)
    best = _opus_rank(blocks[0].block)
    rivals = [2 * (_opus_rank(one.block) == best) for one in blocks]
    block = blocks[chosen := choose(names, rivals, options, report)]
    if getattr(block.params, "dpf", 1) != 1:
        raise ValueError("Its readings are stored as integers. Export it as JCAMP-DX.")
    x_name = _QUANTITIES.get(block.params.dxu, "x")
    y, labels = block.y, None
    if y.ndim > 1:  # the library leaves a series unscaled; a factor of 0 means unset
        y = y * np.where(block.params.csf, block.params.csf, 1)[:, None]
        labels = _varying({"Time (s)": block.params.ert})
    sheet = sheet_of_spectra(block.x, y, (x_name, block.label), options, labels)
    sheet.facts["table"] = names[chosen]
    return sheet


def _opus_rank(block: Any) -> int:
    """Results come first, then the sample's single channel, then the reference's."""
    source, kind = block.type[1], block.type[3] % 32
    return 3 * (kind in _OPUS_RAW) + (source if source in (1, 2) else 0)


def read_omnic(content: bytes, options: Options, _: Report) -> Sheet:
    from spectrochempy_omnic import OMNICReader

    try:  # a group starts as one spectrum does, and would be read as its last
        file = OMNICReader(content, suffix="spg")
    except Exception as error:
        if "Inconsistent" in str(error):
            raise ValueError(
                "Its spectra differ in their axes or units. Save each as an SPA file."
            ) from error
        file = OMNICReader(content, suffix="spa")
    x_name = file.x_title.removesuffix("s").capitalize()
    x_name += f" ({file.x_units.replace('^', '')})" if file.x_units else ""
    names = x_name, file.title[0].upper() + file.title[1:]
    titles = [title.partition("\n")[0] for title in file.y_labels[1]]
    return sheet_of_spectra(file.x, file.data, names, options, {"title": titles})


def read_wdf(content: bytes, options: Options, report: Report) -> Sheet:
    from renishawWiRE import WDFReader

    class SpectraOnly(WDFReader):
        """The photograph and the grid are not needed, and sound files fail on them."""

        _parse_img = _parse_wmap = staticmethod(lambda: None)

    file = SpectraOnly(as_path(content))
    file.close()
    if file.count < file.capacity:
        report.warn(f"The run ended after {file.count:,} of {file.capacity:,} spectra.")
    origins = getattr(file, "origin_list_header", [])
    labels = _varying(
        {
            title or kind.name: values
            for _, kind, _, title, values in origins
            if kind.name not in ("Flags", "Checksum")
        }
    )
    if len(labels) > 1:  # the stage coordinates identify each spectrum
        labels.pop("Time", None)
    y = np.reshape(file.spectra, (file.count, file.point_per_spectrum))
    names = _names(file.xlist_unit.name, file.spectral_unit.name)
    return sheet_of_spectra(file.xdata, y, names, options, labels)


def _names(x_code: object, y_code: object) -> tuple[str, str]:
    return _QUANTITIES.get(str(x_code), "x"), _QUANTITIES.get(str(y_code), "Intensity")


def _varying(labels: dict) -> dict:
    return {name: values for name, values in labels.items() if len(set(values)) > 1}
