"""The one way kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def _compile(function: Function, **options: Any) -> Function:
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        compiled = numba.njit(function, cache=True, **options)
    except RuntimeError:  # Neither the package's folder nor the user's cache is writable.
        compiled = numba.njit(function, **options)
    return cast(Function, compiled)


def kernel(function: Function) -> Function:
    """Compile `function` on first use, free of the GIL, and cache it if a folder is writable.

    Numba notices changes to a kernel's own file only, so kernels that call each other must share
    a file. Fast math stays off: results may not depend on how a loop was vectorized.
    """
    return _compile(function)


def summing_kernel(function: Function) -> Function:
    """A `kernel` that may add in any order, so its last digits can depend on the processor."""
    return _compile(function, fastmath={"reassoc"})
