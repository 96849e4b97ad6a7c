"""Short cuts that are safe only where the process is the `tradeladder` command's own.

Inside a user's program or notebook, other code shares our modules and threads, and none is taken.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

_LARGE_BLOCK = 30_000_000  # Bytes. Above 32 MiB, glibc would not raise its thresholds.
_is_ours = False


def claim_process() -> None:
    """Say that this process runs one command, and nothing else."""
    global _is_ours
    _is_ours = True
    # Linux's allocator returns free memory to the system, and then faults it in again for the next
    # array, unless it has once freed a block this large. The block's pages are never touched.
    bytes(_LARGE_BLOCK)


def can_fork() -> bool:
    """Whether workers may be copies of this process. On macOS, system libraries crash in those."""
    return _is_ours and sys.platform == "linux"


@contextmanager
def dask_hidden() -> Iterator[None]:
    """Make dask look absent for a while, unless it is in use already.

    Where dask is installed, xarray spends over half a second on importing it, only to find that our
    arrays are not dask's.
    """
    if not _is_ours or "dask" in sys.modules:
        yield
        return
    sys.modules["dask"] = None  # type: ignore[assignment]  # Python's mark for "cannot be imported".
    try:
        yield
    finally:
        del sys.modules["dask"]


def import_xarray_without_dask() -> None:
    """Xarray looks for dask on import and at its first variable, and remembers what it found."""
    with dask_hidden():
        import xarray as xr

        xr.Variable("x", [0.0])
