"""What the command line says: one line for each error or warning."""

import re
import sys
from contextlib import AbstractContextManager
from typing import Any

from numba.core import event
from tqdm import tqdm

from .arguments import option_names

EXPECTED = ValueError, TypeError, OSError, ImportError, MemoryError


def show_warning(message: Any, *_: Any, **__: Any) -> None:
    say("warning", message)


def say(kind: str, message: object) -> None:
    """Print one line, with the library's ``option=value`` spelled as a flag."""
    text = " ".join(str(message).split()) or type(message).__name__
    text = re.sub(
        rf"(?<![\w(-])({'|'.join(option_names())})=",
        lambda found: f"--{found[1].replace('_', '-')}=",
        text,
    )
    tqdm.write(f"sklearn-qtf: {kind}: {text}", sys.stderr)


class _Announcer(event.Listener):
    said = False

    def on_start(self, _: Any) -> None:
        if not self.said:
            self.said = True
            tqdm.write("Compiling the solver, which takes some seconds the first time.")
            sys.stdout.flush()

    def on_end(self, _: Any) -> None:
        """Nothing more is said."""


def announcing_compilation() -> AbstractContextManager:
    return event.install_listener("numba:compile", _Announcer())
