"""Differential evolution, and the polish that follows it.

Checkpoints replay these batches, so their points and their order must not change.
"""

from collections.abc import Callable

import numpy as np
from scipy import optimize
from scipy.stats import qmc

from analytic.ladders.ladder import Floats
from scenarios.studies.calibration import objective
from scenarios.studies.calibration.descent import End, Linearized, smallest_radius
from scenarios.studies.calibration.evaluations import Evaluations
from scenarios.studies.calibration.surfaces import SIMULATED_STEP, central_differences
from tradeladder.core.errors import InputError

_EXACT_STEP = 1e-4


def evolve(model: Evaluations, tick: Callable[[], None]) -> Floats:
    """The best position that differential evolution finds from a Latin hypercube."""
    size = len(model.problem.free)
    settings = model.problem.search
    points = qmc.LatinHypercube(size, rng=settings.seed).random(max(5, settings.population * size))
    # On a binary grid, positions pass through the optimizer's scaling unchanged.
    points = np.round(points * 2**30) / 2**30
    model.require_solved(model(points))
    try:
        return optimize.differential_evolution(
            lambda columns: objective.distance(model.problem, model(columns.T)),
            [(0, 1)] * size,
            maxiter=settings.generations,
            rng=settings.seed,
            init=points,
            tol=1e-8,
            polish=False,
            vectorized=True,
            updating="deferred",
            callback=lambda intermediate_result: tick(),
        ).x
    except RuntimeError as error:
        # SciPy takes any ValueError, such as a lost scheduler's, for a fault in how it was called.
        if isinstance(error.__cause__, InputError):
            raise error.__cause__ from None
        raise


def jacobian_at(model: Evaluations, position: Floats) -> tuple[Floats, Floats]:
    """Moments (M,) and their slopes (M, P) in the unit box."""
    step = SIMULATED_STEP if model.problem.is_noisy else _EXACT_STEP
    return central_differences(model, position, step)


def polish(model: Evaluations, position: Floats, tick: Callable[[], None]) -> End:
    """Minimize the linearized distance in a trust region, trying four radii at once."""
    problem = model.problem
    radius = 0.1
    shrink = 0.25 ** np.arange(4)
    settled = False
    for _ in range(problem.search.polish):
        moments, jacobian = jacobian_at(model, position)
        linear = Linearized(problem, position, moments, jacobian)
        trials = np.clip(position + np.array([linear.best_step(r) for r in radius * shrink]), 0, 1)
        distances = objective.distance(problem, model(trials))
        best = int(distances.argmin())
        if distances[best] < objective.distance(problem, moments) * (1 - 1e-8):
            position = trials[best]
            radius = min(1.0, 3 * radius * shrink[best])
        else:
            radius *= shrink[-1] / 4
        tick()
        if settled := radius < smallest_radius(problem):
            break
    return End(position, jacobian_at(model, position)[0], settled)
