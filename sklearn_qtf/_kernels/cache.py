"""A cache of compiled kernels that neither outlives their source nor fails a fit.

numba's own looks at the date of the one file that defines a kernel, not at the files of
those it calls, and raises if what it stored has been damaged.
"""

import hashlib
import pickle
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile


@cache
def _source_digest(source: Path) -> bytes:
    """Hash the file of a kernel, and the folders of the kernels that it may call."""
    here = Path(__file__).parent
    paths = sorted(here.glob("*.py*"))
    if source.parent != here:
        paths += [source, *sorted((here.parent / "_noise").glob("*.py*"))]
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).digest()


class _CheckedFiles(IndexDataCacheFile):
    """Keeps each kernel with a checksum of its code, its signature and the source."""

    def save(self, key: Any, data: Any) -> None:
        with suppress(OSError):  # a full disk only costs the next process time
            payload = self._dump(data)
            super().save(key, (self._checksum(key, payload), payload))

    def load(self, key: Any) -> Any:
        with suppress(Exception):  # a damaged entry is compiled again
            checksum, payload = super().load(key)
            if checksum == self._checksum(key, payload):
                return pickle.loads(payload)
        return None

    def _load_index(self) -> dict:
        with suppress(Exception):
            return dict(super()._load_index())
        return {}

    def _checksum(self, key: Any, payload: bytes) -> bytes:
        source = self._source_stamp + str(key[0]).encode()
        return hashlib.sha256(source + payload).digest()


class KernelCache(FunctionCache):
    def __init__(self, function: Any) -> None:
        super().__init__(function)
        source = Path(function.__code__.co_filename)
        self._cache_file = _CheckedFiles(
            self._cache_path, self._impl.filename_base, _source_digest(source)
        )

    def save_overload(self, signature: tuple, compiled: Any) -> None:
        """Keep no kernel that was built untraced: later processes would be as slow."""
        from . import tracer  # which imports this module

        if tracer.available:
            super().save_overload(signature, compiled)

    def holds(self, signature: tuple, context: Any) -> bool:
        with suppress(Exception):
            key = self._index_key(signature, context.codegen())
            return key in self._cache_file._load_index()
        return False
