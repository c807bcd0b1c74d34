"""The command line: a thin layer over the reader, the estimators and the plots."""

import warnings
from argparse import Namespace
from collections.abc import Sequence

from .arguments import make_parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    args = make_parser().parse_args(argv)
    from .messages import EXPECTED, say, show_warning  # --help waits for no import

    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = show_warning
        try:
            _run(args)
        except EXPECTED as error:
            say("error", error)
            return 1
        except KeyboardInterrupt:
            say("error", "interrupted")
            return 130
    return 0


def _run(args: Namespace) -> None:
    from .demo import run_demo
    from .detrend import run_detrend
    from .messages import announcing_compilation

    with announcing_compilation():
        run_demo() if args.command == "demo" else run_detrend(args)
