"""The local search: a trust-region method on the linearized residuals.

Let x be the free parameters in the unit box that their bounds span, r(x) the weighted residuals
and J their Jacobian. Each round finds the step d that solves

    minimize ‖r + J d‖   subject to   |d_j| ≤ radius   and   0 ≤ x + d ≤ 1.

Under a sum of squares that is a bounded Gauss-Newton step. Under a sum of absolute values it is a
linear program, so the objective's kinks are no obstacle. A `RadiusRule` then decides whether to
take the step, and the next radius (Nocedal and Wright 2006, chapters 4 and 10).

A `Surface` supplies the moments and their Jacobian. M is the number of targets, and P that of free
parameters. Checkpoints replay a search batch by batch, so its points and their order must stay.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy import optimize

from analytic.equilibrium.economy import Economy
from analytic.ladders.ladder import Floats
from scenarios.studies.calibration import objective
from scenarios.studies.calibration.problem import MARGIN, Problem, is_balanced
from tradeladder.core.capabilities import linearization, solve_near
from tradeladder.core.finite_differences import (
    central_differences,
    forward_differences,
    neighbors,
    pointwise,
    where_finite,
)
from tradeladder.core.parameters import Parameters

# Steps as shares of a parameter's size. Each is well above the noise of what it is used on.
_LINEARIZED_STEP, _BALANCED_STEP, _PATH_STEP = 1e-6, 1e-5, 1e-4
# Central steps, as shares of the box. Simulated moments jump, and a small step would see only that.
_EXACT_STEP, _SIMULATED_STEP = 1e-4, 2e-2
_GOOD, _POOR = 0.75, 0.25  # A step's actual reduction of the distance, over the predicted one.

Tick = Callable[[], None]
"""Reports that a round of a search has ended."""

Batch = Callable[[Floats], Floats]
"""From (N, P) positions to (N, M) moments, which are NaN where the model fails."""


class End(NamedTuple):
    """Where a search stopped. It has `settled` if that was because no step helped."""

    position: Floats
    moments: Floats
    settled: bool
    rounds: int = 0


def descend(
    surface: "Surface", position: Floats, rounds: int, rule: "RadiusRule", tick: Tick = lambda: None
) -> End:
    """Minimize the distance from one starting point.

    Parameters
    ----------
    surface : gives the moments and their Jacobian.
    position : (P,) the start, in the unit box. If the model fails there, the search ends at once.
    rounds : the most Jacobians to compute.
    rule : accepts steps, sets the radius, and says when to stop.
    tick : called after each round.
    """
    moments = surface.moments(position)
    radius = rule.first_radius
    for done in range(rounds if np.isfinite(moments).all() else 0):
        linear = Linearized(surface.problem, position, moments, surface.jacobian(position, moments))
        position, moments, radius, settled = rule.advance(linear, surface, radius)
        tick()
        if settled:
            return End(position, moments, True, done + 1)
    return End(position, moments, False, rounds)


class Linearized:
    """The trust-region subproblem: the weighted residuals near a position, to first order.

    Parameters
    ----------
    problem : says how residuals are weighted.
    position, moments : (P,) the point, and (M,) the model's moments there.
    moment_jacobian : (M, P) of the moments, in the unit box.
    """

    def __init__(
        self, problem: Problem, position: Floats, moments: Floats, moment_jacobian: Floats
    ) -> None:
        self.problem, self.position, self.moments = problem, position, moments
        self.residuals = objective.residuals(problem, moments)
        # The chain rule, numerically: "symmetric" residuals are not linear in the moments.
        self.jacobian = forward_differences(
            lambda moves: objective.residuals(problem, moments + moves @ moment_jacobian.T),
            np.zeros(len(position)),
            np.full(len(position), 1e-7),
            self.residuals,
        )

    def best_step(self, radius: float, residuals: Floats | None = None) -> Floats:
        """(P,) the step within the box and the radius that minimizes ‖residuals + J step‖."""
        residuals = self.residuals if residuals is None else residuals
        low = np.maximum(-self.position, -radius)
        high = np.minimum(1 - self.position, radius)
        jacobian = self.jacobian
        if not objective.is_absolute(self.problem):
            found = optimize.lsq_linear(jacobian, -residuals, (low, high), method="bvls", tol=1e-14)
            return found.x
        # Minimize the sum of t over (step, t), subject to -t ≤ residuals + J step ≤ t.
        count, size = jacobian.shape
        program = optimize.linprog(
            np.r_[np.zeros(size), np.ones(count)],
            A_ub=np.block([[jacobian, -np.eye(count)], [-jacobian, -np.eye(count)]]),
            b_ub=np.r_[-residuals, residuals],
            bounds=[*zip(low, high, strict=True), *[(0, None)] * count],
        )
        return program.x[:size] if program.success else np.zeros(size)


# Rules for the radius. Checkpoints hold searches under each, so neither can replace the other.


class Round(NamedTuple):
    """Where a round leaves the search, the next radius, and whether the search is over."""

    position: Floats
    moments: Floats
    radius: float
    settled: bool


class RadiusRule(Protocol):
    """How a round tries steps, given the subproblem."""

    first_radius: float

    def advance(self, linear: Linearized, surface: "Surface", radius: float) -> Round:
        """Move to a better point if there is one nearby, and otherwise stay."""


def _smallest_radius(problem: Problem) -> float:
    """The radius at which a search ends. Simulated moments are rough on a small scale."""
    return 2e-3 if problem.is_noisy else 1e-7


class _Trial(NamedTuple):
    position: Floats
    moments: Floats
    distance: float


@dataclass
class ReductionRatio:
    """The usual rule: the radius follows the ratio of the actual reduction to the predicted one.

    The search ends when a step predicts less than `tolerance`, as a share of the distance.
    """

    tolerance: float
    first_radius: float = 0.25

    def advance(self, linear: Linearized, surface: "Surface", radius: float) -> Round:
        """Try one step at a time, and quarter the radius until one helps."""
        problem = linear.problem
        distance = float(objective.total(problem, linear.residuals))
        smallest = _smallest_radius(problem)
        while True:
            step = _without_idle_moves(linear, linear.best_step(radius))
            left = objective.total(problem, linear.residuals + linear.jacobian @ step)
            predicted = distance - left
            if not predicted > self.tolerance * distance:
                break
            trial = _try(linear, surface, step)
            if distance - trial.distance < _GOOD * predicted:
                trial = _second_order_correction(linear, surface, radius, trial)
            actual = distance - trial.distance
            length = float(np.abs(step).max())
            has_stopped = bool(np.abs(trial.position - linear.position).max() < smallest / 10)
            if actual > _GOOD * predicted:
                radius = min(1.0, max(radius, 2.5 * length))
                return Round(trial.position, trial.moments, radius, has_stopped)
            if actual > self.tolerance * distance:
                radius = length if actual > _POOR * predicted else length / 2
                return Round(trial.position, trial.moments, radius, has_stopped)
            radius = length / 4
            if radius < smallest:
                break
        return Round(linear.position, linear.moments, radius, settled=True)


def _without_idle_moves(linear: Linearized, step: Floats) -> Floats:
    """A parameter that moves nothing stays, where a linear program would send it to an edge."""
    return np.where(linear.jacobian.any(axis=0), step, 0.0)


def _try(linear: Linearized, surface: "Surface", step: Floats) -> _Trial:
    position = np.clip(linear.position + step, 0, 1)
    moments = surface.moments(position)
    return _Trial(position, moments, float(objective.distance(linear.problem, moments)))


def _second_order_correction(
    linear: Linearized, surface: "Surface", radius: float, straight: _Trial
) -> _Trial:
    """The better of a step and its correction, which follows a curved valley.

    The subproblem is solved again, shifted so that it is exact at the end of the first step.
    """
    problem = linear.problem
    if problem.is_noisy or not np.isfinite(straight.distance):
        return straight
    step = straight.position - linear.position
    shifted = objective.residuals(problem, straight.moments) - linear.jacobian @ step
    corrected = _without_idle_moves(linear, linear.best_step(radius, shifted))
    if np.abs(corrected - step).max() < 1e-3 * np.abs(step).max():
        return straight
    return min(straight, _try(linear, surface, corrected), key=lambda trial: trial.distance)


class FourRadii:
    """The rule of the polish after differential evolution: workers try four radii at once."""

    first_radius = 0.1

    def advance(self, linear: Linearized, surface: "Surface", radius: float) -> Round:
        """Take the best of the four steps if it helps, and otherwise shrink below them all."""
        problem, position, moments = linear.problem, linear.position, linear.moments
        radii = radius * 0.25 ** np.arange(4)
        trials = np.clip(position + np.array([linear.best_step(one) for one in radii]), 0, 1)
        found = surface.batch(trials)
        distances = objective.distance(problem, found)
        best = int(distances.argmin())
        if distances[best] < objective.distance(problem, moments) * (1 - 1e-8):
            position, moments, radius = trials[best], found[best], min(1.0, 3 * radii[best])
        else:
            radius = radii[-1] / 4
        return Round(position, moments, radius, bool(radius < _smallest_radius(problem)))


# Ways to get the moments and their Jacobian.


class Surface:
    """The moments as a function of the position. The model is solved afresh at every point."""

    def __init__(self, problem: Problem, batch: Batch) -> None:
        self.problem = problem
        self.batch = batch

    def moments(self, position: Floats) -> Floats:
        """(M,) at a (P,) position; NaN if the model fails."""
        return self.batch(position[None])[0]

    def jacobian(self, position: Floats, moments: Floats) -> Floats:
        """(M, P) at a position that has these moments. A column that cannot be measured is zero."""
        if self.problem.is_noisy:
            return self._central(self.batch, position, moments)
        share = _BALANCED_STEP if is_balanced(self.problem) else _PATH_STEP
        position = position.clip(MARGIN, 1 - MARGIN)
        found = forward_differences(
            lambda points: where_finite(self.batch(points.clip(0, 1))),
            position,
            self._forward_steps(position, share),
            moments,
        )
        return np.nan_to_num(found)

    def _forward_steps(self, position: Floats, share: float) -> Floats:
        """(P,) a share of each parameter's size, towards the middle of the box."""
        low, high = self.problem.bounds
        sizes = np.abs(low / (high - low) + position).clip(0.05, 1)
        return share * sizes * np.where(position > 0.5, -1, 1)

    def _central_steps(self) -> Floats:
        step = _SIMULATED_STEP if self.problem.is_noisy else _EXACT_STEP
        return np.full(len(self.problem.free), step)

    def _central(self, batch: Batch, position: Floats, moments: Floats) -> Floats:
        """Central differences, which are one-sided at a bound or beside a failure."""
        found = central_differences(
            lambda points: where_finite(batch(points)),
            position,
            self._central_steps(),
            moments,
            bounds=(0, 1),
        )
        return np.nan_to_num(found.jacobian)


class CentralSurface(Surface):
    """For the polish: a point and its neighbors for central differences always make one batch.

    `Evaluations` keeps its last batch, so asking for the moments and then the Jacobian solves once.
    """

    def _around(self, position: Floats) -> Floats:
        points = np.vstack([position, neighbors(position, self._central_steps())])
        return self.batch(points.clip(0, 1))

    def moments(self, position: Floats) -> Floats:
        return self._around(position)[0]

    def jacobian(self, position: Floats, moments: Floats) -> Floats:
        found = self._around(position)
        return self._central(lambda _neighbors: found[1:], position, found[0])


class WarmSurface(Surface):
    """For exact moments of a balanced growth path, all in this process.

    Each solve starts from the last solution, and the Jacobian comes from the implicit function
    theorem if the model offers that. `reasons` has, for each solve, why it failed or nothing.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem, lambda points: np.array([self.moments(one) for one in points]))
        self.reasons: list[str] = []
        # Positions, parameters and solutions. A round ends at one of its last two solves.
        self._recent: list[tuple[Floats, Parameters, Economy]] = []

    def moments(self, position: Floats) -> Floats:
        moments, reason = objective.attempt(self.problem, lambda: self._solved_at(position))
        self.reasons.append(reason)
        return moments

    def _solved_at(self, position: Floats) -> Floats:
        parameters = self.problem.at(position)
        if self._recent:
            with suppress(*objective.FAILURES):
                solved = solve_near(parameters, self._recent[-1][-1])
                return self._measured(position, parameters, solved)
        return self._measured(position, parameters, parameters.solve())

    def _measured(self, position: Floats, parameters: Parameters, solved: Economy) -> Floats:
        moments = objective.model_moments(self.problem, parameters, solved)
        self._recent = [*self._recent[-1:], (position, parameters, solved)]
        return moments

    def jacobian(self, position: Floats, moments: Floats) -> Floats:
        with suppress(*objective.FAILURES):
            jacobian = self._implicit_jacobian(position, moments)
            if jacobian is not None and np.isfinite(jacobian).all():
                return jacobian
        return super().jacobian(position, moments)

    def _implicit_jacobian(self, position: Floats, moments: Floats) -> Floats | None:
        problem = self.problem
        *_, (_, parameters, solved) = (one for one in self._recent if (one[0] == position).all())
        nearby = linearization(parameters, solved)
        if nearby is None:
            return None

        def linearized_moments(point: Floats) -> Floats:
            moved = problem.at(point)
            return objective.model_moments(problem, moved, nearby(moved))

        steps = self._forward_steps(position, _LINEARIZED_STEP)
        inside = position.clip(MARGIN, 1 - MARGIN)
        return forward_differences(pointwise(linearized_moments), inside, steps, moments)
