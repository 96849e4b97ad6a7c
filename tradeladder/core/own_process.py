"""Short cuts that are safe only where the process is the `tradeladder` command's own.

Inside a user's program or notebook, other code shares our modules and threads, and none is taken.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

_is_ours = False


def claim_process() -> None:
    """Say that this process runs one command, and nothing else."""
    global _is_ours
    _is_ours = True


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
