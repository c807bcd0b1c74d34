"""Write results whole or not at all, and never over the input."""

import errno
import os
import re
import secrets
import shutil
import stat
import sys
from collections.abc import Callable, Container
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import TextIO

import pandas as pd

from ..io._formats.recognition import read_bytes
from .messages import label_of


def identity(path: Path) -> object:
    """Return what two names of one file have in common, whether or not it exists."""
    real = os.path.realpath(path)  # which a write reaches even by "absent/../name"
    for name in path, real:
        with suppress(OSError):
            status = os.stat(name)
            return status.st_dev, status.st_ino
    return real


def redirected_to(stream: TextIO) -> object:
    """Return the identity of the file that a standard stream is redirected to."""
    with suppress(OSError, ValueError, AttributeError):
        status = os.fstat(stream.fileno())
        if stat.S_ISREG(status.st_mode):
            return status.st_dev, status.st_ino
    return None


def check_targets(
    sources: list[Path], targets: list[Path], to_be_made: Path | None = None
) -> None:
    """Refuse bad destinations before any work. A source "-" is standard input."""
    inputs = [identity(Path(os.path.expanduser(path))) for path in sources]
    inputs += [redirected_to(sys.stdin)] * (Path("-") in sources)
    taken = dict.fromkeys(filter(None, inputs), "the input")
    _check_streams(taken)
    for target in targets:
        _check_is_no_loop(target)
        if what := taken.get(identity(target)):
            raise ValueError(f"{target} is also {what}. Choose another name.")
        taken[identity(target)] = "another output"
        if target.exists() and not target.is_file():
            raise ValueError(f"{target} is not a regular file. Give a file's name.")
        parent = Path(os.path.realpath(target)).parent
        if to_be_made and identity(parent) == identity(to_be_made):
            parent = parent.parent
        if not parent.is_dir():
            raise ValueError(f"The folder {target.parent} does not exist.")


def _check_streams(inputs: Container) -> None:
    """Under `>> input`, even the refusal must not be written there."""
    streams = [one for one in (sys.stdout, sys.stderr) if redirected_to(one) in inputs]
    for stream in streams:
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
    if streams:
        raise ValueError("Standard output is also the input. Redirect it elsewhere.")


def check_piped(content: bytes, targets: list[Path]) -> None:
    """A pipe hides where its bytes come from, so look for them in each destination."""
    redirected = filter(redirected_to, (sys.stdout, sys.stderr))
    streams = [Path(f"/dev/fd/{stream.fileno()}") for stream in redirected]
    origins = [path for path in [*targets, *streams] if _holds(path, content)]
    check_targets(origins, targets if origins else [])


def _holds(path: Path, content: bytes) -> bool:
    try:
        return bool(content) and read_bytes(path, len(content) + 1000) == content
    except (OSError, ValueError):  # absent, or larger
        return False


def _check_is_no_loop(path: Path) -> None:
    try:
        path.stat()
    except OSError as error:
        if error.errno == errno.ELOOP:
            raise ValueError(f"{path} is a loop of symbolic links.") from error


def check_table_name(path: Path | None) -> None:
    suffix = path.suffix.lower() if path else ""
    if suffix in (".xlsx", ".xls", ".ods"):
        raise ValueError(f"{path} would hold CSV text. End its name in .csv.")
    if suffix == ".parquet" and not find_spec("pyarrow"):
        raise ImportError('Writing Parquet needs pyarrow: pip install ".[formats]"')


def write_all(writers: dict[Path, Callable[[Path], object]]) -> None:
    """Write each file beside its target, and move them in once all are complete."""
    drafts = {}
    try:
        for name, write in writers.items():
            # The name keeps its ending, which sets the format and the compression.
            target = name.resolve()
            draft = target.with_name(f".{secrets.token_hex(4)}-{name.name[-50:]}")
            drafts[draft] = target
            draft.touch(0o600 if target.exists() else 0o666, exist_ok=False)
            write(draft)
            if target.exists():
                shutil.copymode(target, draft)
        for draft, target in drafts.items():
            os.replace(draft, target)
    finally:
        for draft in drafts:
            draft.unlink(missing_ok=True)


def write_measurements(table: pd.DataFrame, path: Path) -> None:
    """Write events or areas, with the ids of several levels or series as one text."""
    if "group" in table:
        table = table.assign(group=table["group"].map(label_of, na_action="ignore"))
    if "n_series" in table and "series" in table:
        table = table.assign(series=table["series"].map(_listed))
    write_table(table.reset_index(drop=True), path)


def _listed(series: object) -> object:
    return "; ".join(map(label_of, series)) if isinstance(series, tuple) else series


def write_table(table: pd.DataFrame, path: Path | None) -> None:
    """Write Parquet, or CSV or TSV in which a spreadsheet will find no formula."""
    named = [name for name in table.index.names if name is not None]
    table = table.reset_index(named, allow_duplicates=True) if named else table
    if path and path.suffix.lower() == ".parquet":
        path.write_bytes(table.to_parquet(index=False))  # pyarrow wants UTF-8 names
        return
    header = [_as_text(name) for name in table.columns]
    table = table.copy(deep=False)
    for k, kind in enumerate(table.dtypes):
        if kind.kind == "O":
            table.isetitem(k, table.iloc[:, k].map(_as_text))
    has_tabs = path and re.search(
        r"(?i)\.(?:tsv|tab)(?:\.(?:gz|bz2|xz|zip))?$", path.name
    )
    sep = "\t" if has_tabs else ","
    table.to_csv(path or sys.stdout.buffer, sep=sep, header=header, index=False)


def _as_text(name: object) -> object:
    risky = isinstance(name, str) and name.lstrip(" ").startswith(tuple("=+-@\t\r"))
    return f"'{name}" if risky and not re.fullmatch(r"-[\d.]+", str(name)) else name
