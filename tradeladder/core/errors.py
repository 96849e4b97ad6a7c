"""Every error and warning of the library, and the helpers that word them.

ValueError > InputError > DataError      the user can correct it
RuntimeError > SolveError                the model has no solution that we can find
UserWarning > ModelWarning, DataWarning  the result stands, but needs care
"""

import difflib
import math
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any


class InputError(ValueError):
    """A parameter, option or file is wrong. The command line exits with status 2."""


class DataError(InputError):
    """A data file, or an option about it, is wrong. The command line exits with status 2."""


class SolveError(RuntimeError):
    """No equilibrium was found. The command line exits with status 1."""


class ModelWarning(UserWarning):
    """A result stands, but needs care: mass at the cap, a distribution that is not unique."""


class DataWarning(UserWarning):
    """A result stands, but needs care: rows were dropped, or an instrument is weak."""


def listing(items: Iterable[object], most: int = 8) -> str:
    """The first few items, and how many more there are."""
    found = list(items)
    more = f" and {len(found) - most:,} more" if len(found) > most else ""
    return ", ".join(map(str, found[:most])) + more


def nearest_name(name: str, valid: Iterable[str]) -> str | None:
    """The valid name of which `name` is most likely a misspelling, if any is close."""
    return next(iter(difflib.get_close_matches(name, list(valid), n=1)), None)


def unknown_name(kind: str, name: object, valid: Iterable[str]) -> str:
    """Say that `name` is not a `kind`, and offer the nearest valid name or else all of them."""
    names = list(valid)
    nearest = nearest_name(str(name).lower(), names)
    hint = f"did you mean {nearest!r}?" if nearest else f"choose from {', '.join(names)}"
    return f"unknown {kind} {name!r}; {hint}"


def raise_together(faults: Iterable[str | None]) -> None:
    """Raise one `InputError` that lists every fault that is not None."""
    found = [fault for fault in faults if fault]
    if len(found) == 1:
        raise InputError(found[0])
    if found:
        raise InputError(f"{len(found)} mistakes:" + "".join(f"\n  - {fault}" for fault in found))


def range_fault(
    name: str, value: object, low: float, high: float, *, whole: bool = False
) -> str | None:
    """Describe what is wrong with a value that should be a number in [low, high], if anything."""
    if isinstance(value, Integral if whole else Real) and not isinstance(value, bool):
        number: Any = value
        if low <= number <= high and abs(number) != math.inf:
            return None
    return (
        f"{name} must be a {'whole ' if whole else ''}number from {low:,} to {high:,}, "
        f"not {value!r}"
    )


def require_convergence(loop: str, residual: float, tolerance: float, remedy: str) -> None:
    """Raise `SolveError` unless a recomputed residual is within tolerance. NaN fails."""
    if not residual <= tolerance:
        raise SolveError(
            f"{loop} did not converge: residual {residual:.3g}, tolerance {tolerance:.3g}. {remedy}"
        )
