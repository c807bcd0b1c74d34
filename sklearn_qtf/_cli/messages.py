"""What the command line says: one line for each note, warning or error."""

import re
import sys
import threading
import warnings
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any, TextIO

from numba.core import event
from tqdm import tqdm

from .arguments import option_names

EXPECTED = ValueError, TypeError, OSError, ImportError, MemoryError
_FLAGS = {
    "layout='rows'": "--axis=1",
    "layout='columns'": "--axis=0",
    "groups= with each row's id (the same for all, to confirm), or use a MultiIndex": (
        "--by with the column of ids"
    ),
}
_current = threading.local()


@dataclass(eq=False)
class Log:
    """What is said about one file. Without a stream for notes, it is only kept."""

    out: TextIO | None = None
    entries: list[tuple[str, str]] = field(default_factory=list)

    def add(self, kind: str, message: object, subject: str = "") -> None:
        text = str(message) if kind == "note" else subject + _with_flags(message)
        text = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
        if kind == "warning" and (kind, text) in self.entries[-20:]:
            return
        self.entries.append((kind, text))
        if self.out and kind == "note":
            tqdm.write(text, self.out)
            self.out.flush()
        elif self.out:
            tqdm.write(f"sklearn-qtf: {kind}: {text}", sys.stderr)

    def note(self, text: str) -> None:
        self.add("note", text)

    def take_warnings(self) -> None:
        """Receive those of this thread from now on."""
        _current.log = self
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = _show_warning


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    getattr(_current, "log", Log(sys.stderr)).add("warning", message)


def _with_flags(message: object) -> str:
    """Make one line, with the library's ``option=value`` spelled as a flag."""
    text = " ".join(str(message).split()) or type(message).__name__
    for words, flag in _FLAGS.items():
        text = text.replace(words, flag)
    return re.sub(
        rf"(?<![\w(-])(axis|{'|'.join(option_names())})=",
        lambda found: f"--{found[1].replace('_', '-')}=",
        text,
    )


class _Announcer(event.Listener):
    def __init__(self, out: TextIO | None) -> None:
        self.log, self.said = Log(out), False

    def on_start(self, _: Any) -> None:
        if not self.said:
            self.said = True
            self.log.note(
                "Compiling the solver, which takes some seconds the first time."
            )

    def on_end(self, _: Any) -> None:
        """Nothing more is said."""


def announcing_compilation(out: TextIO | None) -> AbstractContextManager:
    return event.install_listener("numba:compile", _Announcer(out))
