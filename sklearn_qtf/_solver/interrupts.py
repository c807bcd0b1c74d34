"""Keep Ctrl-C working after OSQP has run on several threads.

Each of its solves swaps the process's handler for its own and back. When solves
overlap, the last to end may put back another's, and Python never hears Ctrl-C again.
"""

import ctypes
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

# Unlike `signal.signal`, these work on any thread.
_get = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int)(
    ("PyOS_getsig", ctypes.pythonapi)
)
_set = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p)(
    ("PyOS_setsig", ctypes.pythonapi)
)
_lock = threading.Lock()
_saved: list[int | None] = []  # the first handler, once for each solve under way


@contextmanager
def handler_kept() -> Iterator[None]:
    with _lock:
        _saved.append(_saved[0] if _saved else _get(signal.SIGINT))
    try:
        yield
    finally:
        with _lock:
            handler = _saved.pop()
            if not _saved:
                _set(signal.SIGINT, handler)
