"""The two iterations that the solvers use: Broyden's for a few unknowns, Anderson's for paths."""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from numpy.linalg import norm

from analytic.ladders.ladder import Floats
from tradeladder.core.finite_differences import forward_differences, pointwise

Found = TypeVar("Found")
_LONGEST_STEP = 1.0  # In positions, which are logs where a price must stay positive.


class Root(NamedTuple, Generic[Found]):
    """The best point of a search, with what the equations found there."""

    position: Floats
    excess: Floats
    found: Found
    slopes: Floats | None

    @property
    def residual(self) -> float:
        """The largest miss; NaN if the equations failed."""
        return float(np.abs(self.excess).max(initial=0))


def differences(
    equations: Callable[[Floats], Floats], point: Floats, value: Floats, step: float = 1e-6
) -> Floats:
    """(M, N) the Jacobian of `equations`, which have `value` at `point`, by forward differences.

    Steps lead away from zero. An unknown's corner lies at zero in its transformed variable, so
    they never cross one.
    """
    steps = np.where(point < 0, -step, step)
    return forward_differences(pointwise(equations), point, steps, value)


def find_root(
    equations: Callable[[Floats], tuple[Floats, Found]],
    position: Floats,
    tolerance: float,
    slopes: Floats | None = None,
    most_steps: int = 100,
) -> Root[Found]:
    """Broyden's method with backtracking. The caller judges whether the result is a root.

    `equations` returns residuals and anything that it wants kept. `slopes` is a Jacobian from a
    search nearby. Where its step fails, the Jacobian is measured afresh.
    """
    best = Root(position, *equations(position), slopes)
    for _ in range(most_steps):
        if not best.residual > tolerance:
            break
        better = None if best.slopes is None else _step(equations, best, best.slopes, tries=1)
        if better is None or better.residual > best.residual / 2:
            best = better or best
            fresh = differences(lambda near: equations(near)[0], best.position, best.excess)
            better = _step(equations, best, fresh, tries=16)
        if better is None:
            break
        best = better
    return best


def _step(
    equations: Callable[[Floats], tuple[Floats, Found]],
    best: Root[Found],
    slopes: Floats,
    tries: int,
) -> Root[Found] | None:
    """Newton's step, halved until the residuals fall; None if they never do."""
    try:
        move = -np.linalg.solve(slopes, best.excess)
    except np.linalg.LinAlgError:
        return None
    if not np.isfinite(move).all():
        return None
    move /= max(np.abs(move).max() / _LONGEST_STEP, 1)
    for _ in range(tries):
        excess, found = equations(best.position + move)
        if norm(excess) < norm(best.excess):
            surprise = excess - best.excess - slopes @ move
            updated = slopes + np.outer(surprise, move) / (move @ move)
            return Root(best.position + move, excess, found, updated)
        move /= 2
    return None


class Anderson:
    """Speeds up x ← f(x) by mixing its last few rounds (Walker and Ni 2011)."""

    def __init__(self, memory: int = 8) -> None:
        self._memory = memory
        self._results: list[Floats] = []
        self._misses: list[Floats] = []

    def mix(self, guess: Floats, result: Floats) -> Floats:
        """The next guess, given that `guess` led to `result`."""
        self._results = [*self._results[-self._memory :], result.ravel()]
        self._misses = [*self._misses[-self._memory :], (result - guess).ravel()]
        changes = np.diff(self._misses, axis=0)
        # The normal equations are small, however long the paths are.
        weights = np.linalg.lstsq(changes @ changes.T, changes @ self._misses[-1], rcond=1e-14)[0]
        return result - (weights @ np.diff(self._results, axis=0)).reshape(result.shape)
