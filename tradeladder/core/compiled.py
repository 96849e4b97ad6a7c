"""The one way kernels are compiled."""

import hashlib
import math
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.core.caching import IndexDataCacheFile
from numba.cpython.unsafe import numbers
from numba.extending import intrinsic, overload, register_jitable
from numpy.typing import DTypeLike, NDArray

Function = TypeVar("Function", bound=Callable[..., Any])
_CHECKSUM_MARK = b"\ntradeladder checksum "
_CACHE_LINE = 64  # Bytes.
# No kernel is called through a C pointer, so the wrapper for that need not be compiled.
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


class _CheckedFiles(IndexDataCacheFile):
    """Numba's cache files, where a damaged one counts as missing and a full disk is no error."""

    def _load_index(self) -> Any:
        try:
            return dict(super()._load_index())
        except Exception:  # Unpickling garbage can raise anything.
            return {}

    def _load_data(self, name: str) -> Any:
        # Damaged machine code may well unpickle, and would then crash the process.
        data, _, checksum = Path(self._data_path(name)).read_bytes().partition(_CHECKSUM_MARK)
        if checksum and checksum != hashlib.sha256(data).digest():
            return None
        try:
            return super()._load_data(name)
        except Exception:
            return None

    def _save_data(self, name: str, data: Any) -> None:
        pickled = self._dump(data)
        with self._open_for_write(self._data_path(name)) as file:
            file.write(pickled + _CHECKSUM_MARK + hashlib.sha256(pickled).digest())

    def save(self, key: Any, data: Any) -> None:
        try:
            super().save(key, data)
        except OSError:
            # The index is written first, and may now name a file of older code.
            with suppress(OSError):
                Path(self._index_path).unlink()


def _compile(function: Function, **options: Any) -> Function:
    options |= _OPTIONS
    try:
        compiled: Any = numba.njit(function, cache=True, **options)
    except RuntimeError:  # Neither the package's folder nor the user's cache is writable.
        compiled = numba.njit(function, **options)
    # Numba's public settings choose where its cache is, but not how the files are read or written,
    # so this is private. With NUMBA_DISABLE_JIT there is no cache at all.
    with suppress(AttributeError):
        compiled._cache._cache_file.__class__ = _CheckedFiles
    return cast(Function, compiled)


def kernel(function: Function) -> Function:
    """Compile `function` on first use, free of the GIL, and cache it if a folder is writable.

    Numba notices changes to a kernel's own file only, so kernels that call each other must share
    a file. Fast math stays off: results may not depend on how a loop was vectorized.

    A first run waits for the compiler. Plain loops compile quickly, while assigning an array to a
    slice takes seconds, and each NumPy function a tenth of one or more. A kernel is compiled again
    for each new type of argument, and a read-only array is a type of its own.
    """
    return _compile(function)


def inner_kernel(function: Function) -> Function:
    """A part of other kernels. It compiles faster, since called from Python it stays Python."""
    register_jitable(**_OPTIONS)(function)
    function.is_inner_kernel = True  # type: ignore[attr-defined]
    return function


def summing_kernel(function: Function) -> Function:
    """A `kernel` that may add in any order, so its last digits can depend on the processor."""
    return _compile(function, fastmath={"reassoc"})


def trailing_zeros(word: Any) -> Any:
    """The position of the lowest bit that is set in an unsigned word, which is not zero."""
    return np.uint64((int(word) & -int(word)).bit_length() - 1)


@overload(trailing_zeros)
def _compiled_trailing_zeros(word: Any) -> Any:
    """In a kernel it is one instruction. The plain function serves under NUMBA_DISABLE_JIT."""
    instruction: Any = numbers.trailing_zeros

    def compiled(word: Any) -> Any:
        return instruction(word)

    return compiled


def prefetch(array: Any, index: Any) -> None:
    """In a kernel, start to load an entry of a contiguous 1-D array that will soon be needed.

    It is only a hint to the processor, so it changes no result and any index is safe.
    """


@intrinsic
def _prefetch_instruction(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        position = context.cast(builder, arguments[1], index, numba.intp)
        address = builder.bitcast(builder.gep(data, [position]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, *[cgutils.int32_t] * 3])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        # LLVM's codes for: to be read, into the nearest cache, as data.
        builder.call(hint, [address, *map(cgutils.int32_t, (0, 3, 1))])
        return context.get_dummy_value()

    return numba.void(array, index), generate


@overload(prefetch)
def _compiled_prefetch(array: Any, index: Any) -> Any:
    def compiled(array: Any, index: Any) -> None:
        _prefetch_instruction(array, index)  # type: ignore[call-arg]

    return compiled


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike = float) -> NDArray[Any]:
    """Zeros that start on a cache line, so that no vector load in a kernel straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    room = np.zeros(size + _CACHE_LINE, np.uint8)
    skipped = -room.ctypes.data % _CACHE_LINE
    return room[skipped : skipped + size].view(dtype).reshape(shape)
