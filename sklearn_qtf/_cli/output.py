"""Write results whole or not at all, and never over the input."""

import os
import secrets
from collections.abc import Callable
from itertools import combinations
from pathlib import Path

import pandas as pd


def check_targets(source: Path, targets: list[Path]) -> None:
    """Refuse bad destinations before any work is done."""
    for first, second in combinations([source, *targets], 2):
        both_exist = first.exists() and second.exists()
        if first.resolve() == second.resolve() or (
            both_exist and first.samefile(second)
        ):
            what = "the input" if first is source else "another output"
            raise ValueError(f"{second} is also {what}. Choose another name.")
    for target in targets:
        if target.exists() and not target.is_file():
            raise ValueError(f"{target} is not a regular file. Give a file's name.")
        if not target.resolve().parent.is_dir():
            raise ValueError(f"The folder {target.parent} does not exist.")


def write_all(writers: dict[Path, Callable[[Path], object]]) -> None:
    """Write each file beside its target, and move them in once all are complete."""
    drafts = {}
    try:
        for target, write in writers.items():
            # The name keeps its ending, which sets the format and the compression.
            draft = target.resolve().with_name(f".{secrets.token_hex(4)}-{target.name}")
            drafts[draft] = target.resolve()
            write(draft)
        for draft, target in drafts.items():
            os.replace(draft, target)
    finally:
        for draft in drafts:
            draft.unlink(missing_ok=True)


def write_table(table: pd.DataFrame, path: Path) -> None:
    """Write a CSV file in which a spreadsheet will find no formula."""
    table = table.rename(columns=as_text).rename_axis(index=as_text(table.index.name))
    table.to_csv(path, index=table.index.name is not None)


def as_text(name: object) -> object:
    risky = isinstance(name, str) and name.lstrip(" ").startswith(tuple("=+-@\t\r"))
    return f"'{name}" if risky else name
