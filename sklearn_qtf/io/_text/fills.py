"""Numbers that, as a file's preamble declares, stand for missing readings."""

import re

import numpy as np

from .._sheet.columns import Column

_ATTRIBUTE = re.compile(
    r"(?i)(?:\b(\w++):)?\b(?:_?fill_?value|missing_value|nodata_value)"
    r"[\s:=,;\"]+([-+]?\d+\.?\d*(?:e[-+]?\d+)?)"
)
# A remark, or a line of nothing but codes, as in NASA Ames and ICARTT files.
_OF_MISSING = re.compile(
    r"(?i)missing|fill.?value|no.?data|bad.?(?:flag|value)|^(?:[ ,]*-?999[9.0]*+)+ *$"
)
# Without a key, only nines are surely a code: "Missing values: 12" counts them.
_NINES = re.compile(r"(?<![\w.])(?:-9+|9{3,}|99(?=\.9))(?:\.9*0*)?(?!\.?\d|%)")


def blank_declared(columns: list[Column], preamble: str) -> None:
    """Heed lines like "co2:_FillValue : -999.99" or "Missing data are -9999"."""
    for line in preamble.split("\n"):
        stated = _ATTRIBUTE.search(line)
        if not (stated or _OF_MISSING.search(line)):
            continue
        words = [stated[2]] if stated else list({*_NINES.findall(line)})
        # Tables print -999.999 with fewer decimals, and without rounding it.
        nines = [word for word in words if re.fullmatch(r"-?9+\.9+", word)]
        words += [w[:k] for w in nines for k in range(w.index(".") + 2, len(w))]
        for column in columns if words else ():
            if not stated or stated[1] in (None, column.title):
                _blank(column, np.array(words, float), is_sure=bool(stated))


def _blank(column: Column, codes: np.ndarray, is_sure: bool) -> None:
    """A mere remark spares a 9999 that lies amid the other readings."""
    values = column.values
    is_code = np.isin(values, codes)
    others = values[~is_code & ~np.isnan(values)]
    if len(others) and not is_sure:
        is_code &= (values < others.min()) | (values > others.max())
    column.values = np.where(is_code, np.nan, values)
