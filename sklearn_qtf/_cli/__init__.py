"""The command line: a thin layer over the reader, the estimators and the plots."""

import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from tqdm import tqdm

from .arguments import make_parser, option_names
from .demo import run_demo
from .detrend import run_detrend


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    args = make_parser().parse_args(argv)
    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = _show_warning
        try:
            run_demo() if args.command == "demo" else run_detrend(args)
        except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
            _say("error", error)
            return 1
        except KeyboardInterrupt:
            _say("error", "interrupted")
            return 130
    return 0


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    _say("warning", message)


def _say(kind: str, message: object) -> None:
    """Print one line, with the library's ``option=value`` spelled as a flag."""
    text = " ".join(str(message).split()) or type(message).__name__
    text = re.sub(
        rf"(?<![\w(-])({'|'.join(option_names())})=",
        lambda found: f"--{found[1].replace('_', '-')}=",
        text,
    )
    tqdm.write(f"sklearn-qtf: {kind}: {text}", sys.stderr)
