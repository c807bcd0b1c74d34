"""Text that lists bare readings, after numbers that say how many there are and where.

Each is believed only if the count comes out exactly.
"""

import re
from collections.abc import Iterator

import numpy as np

from .._request import Options
from .._sheet.columns import Sheet
from .sheets import sheet_of_spectra

_NUMBER = rb"([-+]?\d+\.?\d*(?:[eE][-+]?\d+)?)"
_ASP = re.compile(rb" *(\d+) *\n" + (rb" *%b *\n" % _NUMBER) * 5)
_SPE = re.compile(rb"(?m)^\$DATA: *\n *(\d+) +(\d+) *\n([^$]*)")
_SCAN = re.compile(rb"(?m)^ *%b +%b +%b(?: .*)?\n" % ((_NUMBER,) * 3))
_HEAD_BYTES = 1000  # searched for a line of start, step and stop, which comes early
_WIDEST_READING = 30  # bytes, with its padding: a longer body holds other things


def read_counted(text: bytes, options: Options) -> Sheet | None:
    if options.skiprows or options.skipfooter or options.header_line is not None:
        return None
    for name, first, last, count, body in _candidate_headers(text):
        if not 12 <= count <= len(body) <= _WIDEST_READING * count:
            continue
        if len(words := body.split(None, count)) != count:
            continue
        try:
            y = np.array(words, float)
        except ValueError:
            continue
        x_name = "channel" if name == "SPE" else "x"
        x = np.linspace(first, last, count)
        sheet = sheet_of_spectra(x, y, (x_name, "y"), options)
        sheet.facts = {"format": name}
        return sheet
    return None


def _candidate_headers(text: bytes) -> Iterator[tuple[str, float, float, int, bytes]]:
    if found := _ASP.match(text):
        count, first, last = int(found[1][:12]), float(found[2]), float(found[3])
        yield "Agilent ASP", first, last, count, text[found.end() :]
    if text.startswith(b"$") and (found := _SPE.search(text)):
        first, last = int(found[1][:12]), int(found[2][:12])
        yield "SPE", first, last, last - first + 1, found[3]
        yield "SPE", first, last - 1, last - first, found[3]  # some give the count
    for found in list(_SCAN.finditer(text, 0, _HEAD_BYTES))[:4]:
        first, step, last = map(float, found.groups())
        steps = (last - first) / step if step > 0 else 0
        if 0 < steps < len(text) and abs(steps - round(steps)) < 0.01:
            body = text[found.end() :]
            yield "start, step, stop", first, last, round(steps) + 1, body
