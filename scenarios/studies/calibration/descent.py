"""A local search: steps that minimize the linearized distance within a trust region.

Under a distance in absolute values each step is a linear program, so kinks are no obstacle.
Positions lie in the unit box that the bounds span.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize

from analytic.ladders.ladder import Floats
from scenarios.studies.calibration import objective
from scenarios.studies.calibration.problem import Problem
from scenarios.studies.calibration.surfaces import Surface

_FIRST_RADIUS = 0.25
_GOOD, _POOR = 0.75, 0.25  # A step's gain, as a share of the gain that the slopes promised.


class End(NamedTuple):
    """Where a search stopped. It has `settled` if that was because no step helped."""

    position: Floats
    moments: Floats
    settled: bool
    rounds: int = 0


def smallest_radius(problem: Problem) -> float:
    """The step at which a search ends. Simulated moments are rough on a small scale."""
    return 2e-3 if problem.is_noisy else 1e-7


def descend(
    problem: Problem,
    surface: Surface,
    position: Floats,
    rounds: int,
    tolerance: float,
    tick: Callable[[], None] = lambda: None,
) -> End:
    """Go downhill until a step promises less than `tolerance`, as a share of the distance."""
    moments = surface.moments(position)
    radius = _FIRST_RADIUS
    for done in range(rounds if np.isfinite(moments).all() else 0):
        linear = Linearized(problem, position, moments, surface.slopes(position, moments))
        better, radius = _improve(linear, surface, radius, tolerance)
        tick()
        if better is None:
            return End(position, moments, True, done + 1)
        moved = np.abs(better.position - position).max()
        position, moments = better.position, better.moments
        if moved < smallest_radius(problem) / 10:
            return End(position, moments, True, done + 1)
    return End(position, moments, False, rounds)


class Linearized:
    """The weighted errors near a position, to first order."""

    def __init__(
        self, problem: Problem, position: Floats, moments: Floats, jacobian: Floats
    ) -> None:
        self.problem = problem
        self.position = position
        self.errors = objective.residuals(problem, moments)
        nudge = 1e-7
        nudged = objective.residuals(problem, moments + nudge * jacobian.T)
        self.slopes = (nudged - self.errors).T / nudge

    def best_step(self, radius: float, errors: Floats | None = None) -> Floats:
        """The step within the box and the radius that leaves the least of the errors."""
        errors = self.errors if errors is None else errors
        low = np.maximum(-self.position, -radius)
        high = np.minimum(1 - self.position, radius)
        slopes = self.slopes
        if not objective.is_absolute(self.problem):
            return optimize.lsq_linear(slopes, -errors, (low, high), method="bvls", tol=1e-14).x
        count, size = slopes.shape
        program = optimize.linprog(
            np.r_[np.zeros(size), np.ones(count)],
            A_ub=np.block([[slopes, -np.eye(count)], [-slopes, -np.eye(count)]]),
            b_ub=np.r_[-errors, errors],
            bounds=[*zip(low, high, strict=True), *[(0, None)] * count],
        )
        return program.x[:size] if program.success else np.zeros(size)


class _Trial(NamedTuple):
    position: Floats
    moments: Floats
    distance: float


def _improve(
    linear: Linearized, surface: Surface, radius: float, tolerance: float
) -> tuple[_Trial | None, float]:
    """A better point, or None if there is none nearby, and the radius for the next round."""
    problem = linear.problem
    distance = float(objective.total(problem, linear.errors))
    while True:
        step = _moving(linear, linear.best_step(radius))
        promised = distance - objective.total(problem, linear.errors + linear.slopes @ step)
        if not promised > tolerance * distance:
            return None, radius
        trial = _try(linear, surface, step)
        if distance - trial.distance < _GOOD * promised:
            trial = _bent(linear, surface, radius, trial)
        gain = distance - trial.distance
        length = float(np.abs(step).max())
        if gain > _GOOD * promised:
            return trial, min(1.0, max(radius, 2.5 * length))
        if gain > tolerance * distance:
            return trial, length if gain > _POOR * promised else length / 2
        radius = length / 4
        if radius < smallest_radius(problem):
            return None, radius


def _moving(linear: Linearized, step: Floats) -> Floats:
    """A parameter that moves nothing stays, where a linear program would send it to an edge."""
    return np.where(linear.slopes.any(axis=0), step, 0.0)


def _try(linear: Linearized, surface: Surface, step: Floats) -> _Trial:
    position = np.clip(linear.position + step, 0, 1)
    moments = surface.moments(position)
    return _Trial(position, moments, float(objective.distance(linear.problem, moments)))


def _bent(linear: Linearized, surface: Surface, radius: float, straight: _Trial) -> _Trial:
    """The better of a step and its second-order correction, which follows a curved valley."""
    problem = linear.problem
    if problem.is_noisy or not np.isfinite(straight.distance):
        return straight
    step = straight.position - linear.position
    errors = objective.residuals(problem, straight.moments) - linear.slopes @ step
    corrected = _moving(linear, linear.best_step(radius, errors))
    if np.abs(corrected - step).max() < 1e-3 * np.abs(step).max():
        return straight
    return min(straight, _try(linear, surface, corrected), key=lambda trial: trial.distance)
