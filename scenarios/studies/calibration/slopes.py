"""The Jacobian at an estimate, measured several times so that its noise is known too.

Steps are shares of each parameter's own size, so the bounds play no part.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from analytic.core.parameters import Parameters
from analytic.ladders.ladder import Floats
from scenarios.studies.calibration import objective
from scenarios.studies.calibration.identification import Slopes
from scenarios.studies.calibration.problem import Problem
from scenarios.studies.cautions import caught

_EXACT_STEPS = (5e-5, 1e-4, 2e-4)
_SIMULATED_STEPS = (0.06, 0.08, 0.10, 0.12, 0.14, 0.16)  # Each on a seed of its own.
# Errors, as shares of a moment, that a solver may repeat at every step and so keep hidden.
_BALANCED_ERROR, _PATH_ERROR = 1e-11, 1e-9

Run = Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]
"""Applies a function to tasks, wherever they are computed."""


def measure_slopes(problem: Problem, position: Floats, run: Run) -> Slopes:
    """Slopes in the parameters' own units.

    A simulated moment that has an exact counterpart takes the slopes of that, its expectation.
    """
    at = problem.at(position)
    exact = _with_exact_targets(problem, at)
    steps = _SIMULATED_STEPS if exact.is_noisy else _EXACT_STEPS
    tasks = [(name, step, draw) for draw, step in enumerate(steps) for name in problem.free]
    results = run(partial(_difference, exact, at), tasks)
    shape = (len(steps), len(problem.free), len(problem.targets))
    slopes = np.reshape([result["slope"] for result in results], shape)
    floor = np.reshape([result["floor"] for result in results], shape).max(axis=0)
    noise = slopes.std(axis=0, ddof=1)
    if exact.is_noisy:  # Independent draws average out, and a solver's errors need not.
        noise /= np.sqrt(len(steps))
        # Wide steps share a bias of the order of their square, which no average removes.
        noise = np.hypot(noise, slopes.mean(axis=0) * np.mean(np.square(steps)) / 4)
    return Slopes(slopes.mean(axis=0).T, np.hypot(noise, floor).T)


def _with_exact_targets(problem: Problem, at: Parameters) -> Problem:
    if not problem.is_noisy:
        return problem
    with caught():
        known = at.solve().moments
    targets = {
        name: target.model_copy(update={"simulated": False})
        if (target.moment or name) in known or target.gap is not None
        else target
        for name, target in problem.targets.items()
    }
    return problem.model_copy(update={"targets": targets})


def _difference(problem: Problem, at: Parameters, task: tuple[str, float, int]) -> dict[str, Any]:
    """One parameter's slopes by central differences, or one-sided ones where the model ends."""
    name, share, draw = task
    value = at.to_dict()[name]
    default = type(at).model_fields[name].default
    step = share * max(abs(value), 0.1 * abs(default or 0.1))
    settings = problem.simulation | {"seed": (problem.simulation.get("seed", 1) + draw) % 2**63}
    problem = problem.model_copy(update={"simulation": settings})

    def moments(steps: int) -> Floats:
        with caught(), suppress(*objective.FAILURES):
            changes = problem._with_tied({name: value + steps * step})
            return objective.model_moments(problem, at.replace(**changes))
        return np.full(len(problem.targets), np.nan)

    above, below = moments(1), moments(-1)
    slope, level = (above - below) / (2 * step), above
    if not np.isfinite(slope).all():
        side, level = (1, above) if np.isfinite(above).all() else (-1, below)
        slope = side * (4 * level - 3 * moments(0) - moments(2 * side)) / (2 * step)
    # A net moment is the gross one less one, and has its error.
    gross = np.nan_to_num(level) + [target.net for target in problem.targets.values()]
    size = np.maximum(np.abs(gross), 1e-3)
    dated = [problem._is_dated(target) for target in problem.targets.values()]
    error = np.where(dated, _PATH_ERROR, _BALANCED_ERROR) * size
    return {"slope": np.where(np.isfinite(slope), slope, 0), "floor": error / step}
