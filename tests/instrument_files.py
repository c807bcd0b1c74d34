"""The least of each vendor's binary that its library reads."""

import io
import struct

import numpy as np


def floats(values):
    return np.asarray(values, "<f4").tobytes()


def written(write):
    write(buffer := io.BytesIO())
    return buffer.getvalue()


def spc(x, ys, flags=0, exponent=-128, z=None, log_at=0):
    """With flag 0x80, x is stored; with 0xC0, x holds an axis for each spectrum."""
    is_ragged, flags = flags & 0x40, flags | 4 * (len(ys) > 1)
    span = (0, 0, 0) if is_ragged else (len(x), x[0], x[-1])
    head = struct.pack("<3BbI2dI2B", flags, 0x4B, 0, exponent, *span, len(ys), 13, 4)
    head = head.ljust(248, b"\0") + struct.pack("<I", log_at)
    content = bytearray(head.ljust(512, b"\0"))
    content += floats(x) if flags & 0xC0 == 0x80 else b""
    for k, y in enumerate(ys):
        own, at = exponent * (len(ys) > 1), k if z is None else z[k]
        content += struct.pack("<BbH3fI12x", 0, own, k, at, at + 1, 0, len(y))
        content += floats(x[k]) if is_ragged else b""
        scaled = (np.asarray(y) * 2.0 ** (32 - max(exponent, 20))).astype("<i4")
        content += floats(y) if exponent == -128 else scaled.tobytes()
    return bytes(content)


def opus(x, blocks):
    """The keys are (source, kind): 1 sample, 2 reference, 3 ratio; 4 is absorbance."""
    parts = []
    for (source, kind), y in blocks.items():
        status = b"".join(
            struct.pack("<4s2hd", key, 1, 4, value)
            for key, value in [(b"FXV", x[0]), (b"LXV", x[-1]), (b"CSF", 1)]
        )
        status += struct.pack("<4s2hi", b"NPT", 0, 2, len(x))
        status += struct.pack("<4s2h4s8s", b"DXU", 3, 2, b"WN", b"END")
        code = 3 | source << 2 | kind << 10
        parts += [(code | 16, status), (code, floats(y))]
    content = struct.pack("<4sd3i", b"\n\n\xfe\xfe", 920622, 24, *[len(parts)] * 2)
    start = 24 + 12 * len(parts)
    for code, part in parts:
        content += struct.pack("<3i", code, len(part) // 4, start)
        start += len(part)
    return content + b"".join(part for _, part in parts)


def omnic(x, spectra):
    """One spectrum makes an SPA file, and several a group."""
    parts = []
    for title, y in spectra.items():
        header = struct.pack("<4xIB3xB3x2f", len(y), 1, 16, x[0], x[-1])
        parts += [(2, header.ljust(212, b"\0")), (3, floats(y))]
        parts += [(107, title.encode().ljust(260, b"\0"))] * (len(spectra) > 1)
    content = b"Spectral Data File\r\n".ljust(294, b"\0")
    content += struct.pack("<H8x", len(parts))
    start = 320 + 16 * len(parts)
    for key, part in parts:
        content += struct.pack("<BxII6x", key, start, len(part))
        start += len(part)
    return content + bytes(16) + b"".join(part for _, part in parts)


def wdf(x, ys, origins=(), planned=None):
    """The origins are (type, title, values): 3 and 4 are X and Y, 11 the time."""

    def block(name, body):
        return struct.pack("<4sIQ", name, 0, 16 + len(body)) + body

    planned = planned or len(ys)
    counts = len(x), planned, len(ys), 1, 1, len(x), len(origins)
    head = struct.pack("<44xI2Q4I56xIf", *counts, 6, 18797).ljust(496, b"\0")
    lists = struct.pack("<I", len(origins))
    for kind, title, values in origins:
        lists += struct.pack("<2I16s", kind, 5, title.encode())
        lists += np.resize(
            np.array(values, "<i8" if kind == 11 else "<f8"), planned
        ).data
    return (
        block(b"WDF1", head)
        + block(b"DATA", floats(ys).ljust(4 * planned * len(x), b"\0"))
        + block(b"XLST", struct.pack("<2I", 1, 1) + floats(x))
        + block(b"ORGN", lists)
    )
