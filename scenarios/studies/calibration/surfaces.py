"""The moments and their slopes at positions in the unit box, as a local search asks for them."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from analytic.ladders.ladder import Floats
from scenarios.studies.calibration import objective
from scenarios.studies.calibration.problem import MARGIN, Problem
from tradeladder.core.parameters import Parameters

# Steps as shares of a parameter's size. Each is well above the noise of what it is used on.
_LINEARIZED_STEP, _BALANCED_STEP, _PATH_STEP = 1e-6, 1e-5, 1e-4
SIMULATED_STEP = 2e-2  # Of the box. Simulated moments jump, and a small step would see only that.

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
                solved = parameters._solve_near(self._recent[-1][-1])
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
        nearby = parameters._linearized(solved)
        if nearby is None:
            return None
        steps = self._steps(position, _LINEARIZED_STEP)
        moved = [problem.at(position.clip(MARGIN, 1 - MARGIN) + step) for step in steps]
        changes = [objective.model_moments(problem, one, nearby(one)) - moments for one in moved]
        return np.transpose(changes) / np.diag(steps)
