"""How kernels are compiled: cached, and free of the GIL."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.extending import register_jitable


def kernel(function: Callable, **options: Any) -> Any:
    """Compile on first use, keeping the machine code on disk where that is possible."""
    options = {"nogil": True, "error_model": "numpy", **options}
    options["no_cfunc_wrapper"] = True  # one thing less to compile
    compiled: Any = numba.njit(function, **options)
    # If no folder is writable, or numba's cache has changed, each process compiles.
    with suppress(RuntimeError, ImportError, AttributeError, TypeError):
        from .cache import KernelCache

        compiled._cache = KernelCache(function)
    return compiled


def brief(function: Callable) -> Any:
    """Compile a kernel too short to be worth releasing the GIL for."""
    return kernel(function, nogil=False)


def vectorised(function: Callable) -> Any:
    """Compile an inner loop whose sums may be split over SIMD lanes.

    Unless LLVM inlines it, the process that compiles a kernel calls another copy than
    the cached one, optimised once less, and its results differ in the last digits.
    """
    return shared(function, fastmath={"reassoc", "contract", "nsz", "nnan"})


def shared(function: Callable, **options: Any) -> Any:
    """Leave a function as it is for traced code, and let kernels call it too."""
    options = {"error_model": "numpy", "forceinline": True, **options}
    return register_jitable(no_cpython_wrapper=True, no_cfunc_wrapper=True, **options)(
        function
    )


def is_compiled(compiled: Any, *arguments: Any) -> bool:
    """Tell whether a kernel can run on these arguments without compiling first."""
    signature = tuple(map(numba.typeof, arguments))
    cache = getattr(compiled, "_cache", None)
    return signature in compiled.signatures or (
        cache is not None
        and hasattr(cache, "holds")
        and cache.holds(signature, compiled.targetctx)
    )
