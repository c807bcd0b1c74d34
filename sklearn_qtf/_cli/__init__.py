"""The command line: a thin layer over the reader, the estimators and the plots."""

import gc
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager

from .arguments import make_parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    args = make_parser().parse_args(argv)  # first, so that --help waits for no import
    with _loading(is_program=argv is None):
        from .messages import EXPECTED, Log, announcing_compilation

    log = Log(sys.stderr if getattr(args, "output", "") == "-" else sys.stdout)
    with warnings.catch_warnings(), _unwinding_on_sigterm():
        log.take_warnings()
        try:
            with _loading(is_program=argv is None):
                from .demo import run_demo
                from .detrend import run_detrend

            with announcing_compilation(log.out):
                return run_demo() if args.command == "demo" else run_detrend(args, log)
        except BrokenPipeError:  # the reader, such as `head`, has had enough
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 141
        except EXPECTED as error:
            log.add("error", error)
            return 1
        except KeyboardInterrupt as stop:
            if argv is None:  # another would break Python's wait for workers, and hang
                signal.signal(signal.SIGINT, signal.SIG_DFL)
            log.add("error", "interrupted")
            return 128 + (stop.args[0] if stop.args else signal.SIGINT)


@contextmanager
def _loading(is_program: bool) -> Iterator[None]:
    """Keep the garbage collector off modules: it would take a fifth of a short run."""
    with ExitStack() as stack:
        if is_program and gc.isenabled():
            gc.disable()
            stack.callback(gc.enable)
            stack.callback(gc.freeze)
        yield


@contextmanager
def _unwinding_on_sigterm() -> Iterator[None]:
    """Treat it like Ctrl-C, so that half-written files are removed."""

    def interrupt(number: int, _: object) -> None:
        raise KeyboardInterrupt(number)

    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            before = signal.signal(signal.SIGTERM, interrupt)
            stack.callback(signal.signal, signal.SIGTERM, before)
        yield
