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
def _source_digest() -> bytes:
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.glob("*.py*")):
        digest.update(path.read_bytes())
    return digest.digest()


class _CheckedFiles(IndexDataCacheFile):
    """Keeps each kernel with a checksum of its code, its signature and the source."""

    def save(self, key: Any, data: Any) -> None:
        with suppress(OSError):  # a full disk only costs the next process time
            payload = self._dump(data)
            super().save(key, (_checksum(key, payload), payload))

    def load(self, key: Any) -> Any:
        with suppress(Exception):  # whatever the damage, compiling mends it
            checksum, payload = super().load(key)
            if checksum == _checksum(key, payload):
                return pickle.loads(payload)
        return None

    def _load_index(self) -> dict:
        with suppress(Exception):
            return dict(super()._load_index())
        return {}


def _checksum(key: Any, payload: bytes) -> bytes:
    return hashlib.sha256(_source_digest() + str(key[0]).encode() + payload).digest()


class KernelCache(FunctionCache):
    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file = _CheckedFiles(
            self._cache_path, self._impl.filename_base, _source_digest()
        )

    def holds(self, signature: tuple, context: Any) -> bool:
        with suppress(Exception):
            key = self._index_key(signature, context.codegen())
            return key in self._cache_file._load_index()
        return False
