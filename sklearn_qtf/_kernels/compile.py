"""How kernels are compiled: cached, and free of the GIL."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.extending import register_jitable

from .emit import FLAGS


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


def shared(function: Callable, **options: Any) -> Any:
    """Compile an inner function once, not for each constant that it is called with."""
    options = {"error_model": "numpy", "_nrt": False, "forceinline": True, **options}
    return register_jitable(no_cpython_wrapper=True, no_cfunc_wrapper=True, **options)(
        function
    )


def per_row(function: Callable) -> Any:
    """Compile a vectorised loop's body, which traced code can call as Python."""
    return shared(function, fastmath={"reassoc", *FLAGS})


def is_compiled(compiled: Any, *arguments: Any) -> bool:
    """Tell whether a kernel can run on these arguments without compiling first."""
    signature = tuple(map(numba.typeof, arguments))
    cache = getattr(compiled, "_cache", None)
    return signature in compiled.signatures or (
        cache is not None
        and hasattr(cache, "holds")
        and cache.holds(signature, compiled.targetctx)
    )
