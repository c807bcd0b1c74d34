"""A second process, for libraries that trust what a file says of itself.

Given a damaged file they may loop for ever, ask for gigabytes or crash. Here that costs
only this process, which is started when first needed and serves every later file.
"""

import atexit
import faulthandler
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any, NamedTuple

_START = (
    "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer);"
    f"from {__name__} import serve; serve()"
)
_lock = threading.Lock()
_workers: dict[int, subprocess.Popen] = {}  # by owner, since a fork inherits this
_seconds = 0.0  # what the worker allows a library at present; 0 for no limit


class Budget(NamedTuple):
    seconds: float
    n_bytes: int


class Overrun(Exception):
    """The library crashed, or used up its time or memory."""


def call_apart(function: Callable, arguments: tuple, budget: Budget | None) -> Any:
    """Return what the function returns in the worker, or raise what it raises."""
    with _lock, tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        try:
            result = _ask(_worker(), (function, arguments, budget, folder))
        except BaseException as error:  # after Ctrl-C too, an answer is still owed
            _stop()
            if isinstance(error, EOFError | OSError | pickle.UnpicklingError):
                raise Overrun from None
            raise
    if isinstance(result, Exception):
        raise result
    return result


def as_path(content: bytes) -> str:
    """Serve a library that takes only paths. `call_apart` removes the file."""
    with tempfile.NamedTemporaryFile(delete=False) as file:
        file.write(content)
    return file.name


def stop_clock() -> None:
    """Stop timing the library. The size limits bound the time of what follows."""
    if _seconds:
        _set_clock(0)


def _worker() -> subprocess.Popen:
    owner, pipe = os.getpid(), subprocess.PIPE
    if owner not in _workers or _workers[owner].poll() is not None:
        _stop()
        command = [sys.executable, "-P", "-c", _START]
        try:
            _workers[owner] = subprocess.Popen(
                command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL
            )
            _ask(_workers[owner], sys.path)
        except (OSError, EOFError) as error:
            raise ImportError(
                f"This format is read by a second Python process, but {command[0]!r} "
                "did not start."
            ) from error
    return _workers[owner]


def _ask(worker: Any, question: Any) -> Any:
    pickle.dump(question, worker.stdin)
    worker.stdin.flush()
    return pickle.load(worker.stdout)


@atexit.register
def _stop() -> None:
    if worker := _workers.pop(os.getpid(), None):
        with suppress(OSError), worker:
            worker.kill()


def serve() -> None:
    """Answer calls until the owner is gone."""
    answers, result = os.fdopen(os.dup(1), "wb"), None
    os.dup2(2, 1)  # libraries print
    warnings.simplefilter("ignore")
    # Libraries import as they go, which can be slow and is no fault of the file.
    sys.addaudithook(lambda event, _: _set_clock(_seconds) if event == "import" else 0)
    while True:
        pickle.dump(result, answers)
        answers.flush()
        del result
        function, arguments, budget, tempfile.tempdir = pickle.load(sys.stdin.buffer)
        try:
            with _within(budget) if budget else nullcontext():
                result = function(*arguments)
        except Exception as error:
            result = error.with_traceback(None)


def _set_clock(seconds: float) -> None:
    """End the process after this time, counted on the CPU where that can be done."""
    global _seconds
    _seconds = seconds
    if sys.platform != "win32":
        signal.setitimer(signal.ITIMER_PROF, seconds)
    elif seconds:
        faulthandler.dump_traceback_later(3 * seconds, exit=True)
    else:
        faulthandler.cancel_dump_traceback_later()


@contextmanager
def _within(budget: Budget) -> Iterator[None]:
    with ExitStack() as undo:
        if sys.platform == "linux":  # no other system heeds such a limit
            import resource

            pages = int(Path("/proc/self/statm").read_text().split()[0])
            most = pages * resource.getpagesize() + budget.n_bytes
            soft, hard = resource.getrlimit(resource.RLIMIT_AS)
            most = most if soft == resource.RLIM_INFINITY else min(most, soft)
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            resource.setrlimit(resource.RLIMIT_AS, (most, hard))
            undo.callback(resource.setrlimit, resource.RLIMIT_AS, (soft, hard))
        _set_clock(budget.seconds)
        undo.callback(stop_clock)
        yield
