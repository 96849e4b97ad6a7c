"""The moments and their slopes at positions in the unit box, as a local search asks for them."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from analytic.ladders.ladder import Floats
from scenarios.studies.calibration import objective
from scenarios.studies.calibration.problem import MARGIN, Problem
from tradeladder.core.capabilities import linearization, solve_near
from tradeladder.core.parameters import Parameters

# Steps as shares of a parameter's size. Each is well above the noise of what it is used on.
_LINEARIZED_STEP, _BALANCED_STEP, _PATH_STEP = 1e-6, 1e-5, 1e-4
SIMULATED_STEP = 2e-2  # Of the box. Simulated moments jump, and a small step would see only that.

Tick = Callable[[], None]
"""Reports that a round of a search has ended."""

Batch = Callable[[Floats], Floats]
"""From (N, P) positions to (N, M) moments, which are NaN where the model fails."""


def central_differences(batch: Batch, position: Floats, step: float) -> tuple[Floats, Floats]:
    """Moments (M,) and their slopes (M, P), one-sided at a bound or beside a failure."""
    steps = np.eye(len(position)) * step
    points = np.clip(np.vstack([position, position + steps, position - steps]), 0, 1)
    moments = batch(points).copy()
    failed = ~np.isfinite(moments).all(axis=1)
    moments[failed] = moments[0]
    points[failed] = position
    above, below = np.split(moments[1:], 2)
    right, left = np.split(points[1:], 2)
    widths = np.diag(right - left)
    return moments[0], (above - below).T / np.where(widths > 0, widths, np.inf)


class Surface:
    """Solves afresh at every position. The points behind one Jacobian make one batch."""

    def __init__(self, problem: Problem, batch: Batch) -> None:
        self._problem = problem
        self._batch = batch

    def moments(self, position: Floats) -> Floats:
        """(M,) NaN if the model fails."""
        return self._batch(position[None])[0]

    def slopes(self, position: Floats, moments: Floats) -> Floats:
        """(M, P) at a position that has these moments."""
        if self._problem.is_noisy:

            def batch(points: Floats) -> Floats:  # The first point is known.
                return np.vstack([moments, self._batch(points[1:])])

            return central_differences(batch, position, SIMULATED_STEP)[1]
        share = _BALANCED_STEP if self._problem._is_balanced else _PATH_STEP
        position = position.clip(MARGIN, 1 - MARGIN)
        steps = self._steps(position, share)
        slopes = (self._batch(position + steps) - moments) / np.diag(steps)[:, None]
        failed = ~np.isfinite(slopes).all(axis=1)
        if failed.any():  # The model may end just there, so look the other way.
            others = self._batch(np.clip(position - steps[failed], 0, 1))
            slopes[failed] = (moments - others) / np.diag(steps)[failed, None]
        return np.where(np.isfinite(slopes), slopes, 0.0).T

    def _steps(self, position: Floats, share: float) -> Floats:
        """(P, P) a step in each parameter towards the middle of the box."""
        low, high = self._problem.bounds
        sizes = np.abs(low / (high - low) + position).clip(0.05, 1)
        return np.diag(share * sizes * np.where(position > 0.5, -1, 1))


class WarmSurface(Surface):
    """For exact moments of a balanced growth path, all in this process.

    Each solve starts from the last solution, and slopes come from the implicit function theorem if
    the model offers that. `reasons` has an entry for each solve: why it failed, or nothing.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem, lambda points: np.array([self.moments(one) for one in points]))
        self.reasons: list[str] = []
        # Positions, parameters and solutions. A round ends at one of its last two solves.
        self._recent: list[tuple[Floats, Parameters, Any]] = []

    def moments(self, position: Floats) -> Floats:
        moments, reason = objective.attempt(self._problem, lambda: self._solved_at(position))
        self.reasons.append(reason)
        return moments

    def _solved_at(self, position: Floats) -> Floats:
        parameters = self._problem.at(position)
        if self._recent:
            with suppress(*objective.FAILURES):
                solved = solve_near(parameters, self._recent[-1][-1])
                return self._measured(position, parameters, solved)
        return self._measured(position, parameters, parameters.solve())

    def _measured(self, position: Floats, parameters: Parameters, solved: Any) -> Floats:
        moments = objective.model_moments(self._problem, parameters, solved)
        self._recent = [*self._recent[-1:], (position, parameters, solved)]
        return moments

    def slopes(self, position: Floats, moments: Floats) -> Floats:
        with suppress(*objective.FAILURES):
            slopes = self._implicit_slopes(position, moments)
            if slopes is not None and np.isfinite(slopes).all():
                return slopes
        return super().slopes(position, moments)

    def _implicit_slopes(self, position: Floats, moments: Floats) -> Floats | None:
        problem = self._problem
        *_, (_, parameters, solved) = (one for one in self._recent if (one[0] == position).all())
        nearby = linearization(parameters, solved)
        if nearby is None:
            return None
        steps = self._steps(position, _LINEARIZED_STEP)
        moved = [problem.at(position.clip(MARGIN, 1 - MARGIN) + step) for step in steps]
        changes = [objective.model_moments(problem, one, nearby(one)) - moments for one in moved]
        return np.transpose(changes) / np.diag(steps)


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
