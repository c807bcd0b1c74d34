"""How kernels are compiled: cached, and free of the GIL."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba

FLAGS = ("contract", "nsz", "nnan")


def kernel(function: Callable, **options: Any) -> Any:
    """Compile on first use, keeping the machine code on disk where that is possible."""
    options = {"nogil": True, "error_model": "numpy", **options}
    compiled: Any = numba.njit(function, **options)
    # If no folder is writable, or numba's cache has changed, each process compiles.
    with suppress(RuntimeError, ImportError, AttributeError, TypeError):
        from .cache import KernelCache

        compiled._cache = KernelCache(function)
    return compiled


def brief(function: Callable) -> Any:
    """Compile a kernel too short to be worth releasing the GIL for."""
    return kernel(function, nogil=False)


def inner(function: Callable, **options: Any) -> Any:
    """Compile a function that only kernels call; it is cached as part of them.

    Unless LLVM inlines it, the process that compiles a kernel calls another copy than
    the cached one, optimised once less, and its results differ in the last digits.
    """
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, **options}
    return numba.njit(function, error_model="numpy", forceinline=True, **options)


def pasted(function: Callable) -> Any:
    """Compile a function as part of its caller, which saves optimising it twice."""
    return inner(function, inline="always")


def vectorised(function: Callable) -> Any:
    """Compile an inner loop whose sums and maxima may be split over SIMD lanes."""
    return inner(function, fastmath={"reassoc", *FLAGS})
