"""The Jacobian at an estimate, measured several times so that its noise is known too.

Steps are shares of each parameter's own size, so the bounds play no part.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from analytic.ladders.ladder import Floats
from scenarios.studies.calibration import objective
from scenarios.studies.calibration.identification import Slopes
from scenarios.studies.calibration.problem import Problem
from scenarios.studies.cautions import caught
from tradeladder.core.parameters import Parameters

_EXACT_STEPS = (5e-5, 1e-4, 2e-4)
_SIMULATED_STEPS = (0.06, 0.08, 0.10, 0.12, 0.14, 0.16)  # Each on a seed of its own.
_MOST_BEND = 0.15  # Second differences over first.
_CLEAR_SIGNAL = 25  # A slope over its noise.
_LONGEST = 2.5  # As a factor on the steps.
# Errors, as shares of a moment, that a solver may repeat at every step and so keep hidden.
_BALANCED_ERROR, _PATH_ERROR = 1e-11, 1e-9

Run = Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]
"""Applies a function to tasks, wherever they are computed."""


def measure_slopes(problem: Problem, position: Floats, run: Callable[..., list[Any]]) -> Slopes:
    """Slopes in the parameters' own units.

    A simulated moment that has an exact counterpart takes the slopes of that, its expectation.
    `run` is a `Run` that first takes a name for the work.
    """
    at = problem.at(position)
    problem = _with_exact_targets(problem, at)
    is_noisy = np.array([problem._is_simulated(*item) for item in problem.targets.items()])
    values, noise = np.empty((2, len(problem.targets), len(problem.free)))
    if not is_noisy.all():
        exact = problem._only(~is_noisy)
        found = _measured(exact, at, np.ones(len(problem.free)), partial(run, "slopes"))
        values[~is_noisy], noise[~is_noisy] = found
    if is_noisy.any():
        values[is_noisy], noise[is_noisy] = _simulated(problem._only(is_noisy), at, run)
    return Slopes(values, noise)


def _simulated(
    problem: Problem, at: Parameters, run: Callable[..., list[Any]]
) -> tuple[Floats, Floats]:
    """As `_measured`. Where a ladder model's short steps drown in noise, they are lengthened."""
    factors = np.array([_shortening(problem, at, name) for name in problem.free])
    values, noise = _measured(problem, at, factors, partial(run, "simulated-slopes"))
    is_faint = (np.abs(values) < _CLEAR_SIGNAL * noise).all(axis=0)
    if at.needs_simulation or not is_faint.any():
        return values, noise
    longer = np.where(is_faint, np.minimum(4 * factors, _LONGEST), factors)
    return _measured(problem, at, longer, partial(run, "longer-slopes"))


def _measured(problem: Problem, at: Parameters, factors: Floats, run: Run) -> tuple[Floats, Floats]:
    """(M, P) slopes and their noise, with each parameter's steps times its factor.

    The targets are all exact or all simulated.
    """
    steps = _SIMULATED_STEPS if problem.is_noisy else _EXACT_STEPS
    tasks = [
        (name, step * factor, draw)
        for draw, step in enumerate(steps)
        for name, factor in zip(problem.free, factors.tolist(), strict=True)
    ]
    results = run(partial(_difference, problem, at), tasks)
    shape = (len(steps), len(problem.free), len(problem.targets))
    slopes = np.reshape([result["slope"] for result in results], shape)
    floor = np.reshape([result["floor"] for result in results], shape).max(axis=0)
    noise = slopes.std(axis=0, ddof=1)
    if problem.is_noisy:  # Independent draws average out, and a solver's errors need not.
        noise /= np.sqrt(len(steps))
        # Wide steps share a bias of the order of their square, which no average removes.
        bias = np.mean(np.square(steps)) / 4 * np.maximum(factors, 1) ** 2
        noise = np.hypot(noise, slopes.mean(axis=0) * bias[:, None])
    return slopes.mean(axis=0).T, np.hypot(noise, floor).T


def _size(at: Parameters, name: str) -> float:
    default = type(at).model_fields[name].default
    return max(abs(getattr(at, name)), 0.1 * abs(default or 0.1))


def _shortening(problem: Problem, at: Parameters, name: str) -> float:
    """A factor on a simulation's wide steps, such that the exact moments bend little over them."""
    if at.needs_simulation:
        return 1.0
    for factor in 0.5 ** np.arange(5):
        step = factor * max(_SIMULATED_STEPS) * _size(at, name)
        values = getattr(at, name) + np.array([-step, 0, step])
        with caught(), suppress(*objective.FAILURES):
            models = [at.replace(**problem._with_tied({name: value})) for value in values]
            table = pd.DataFrame([one.solve().moments for one in models]).dropna(axis=1)
            down, up = np.diff(table / (table.abs().max() + 1e-6), axis=0)
            if np.linalg.norm(up - down) <= _MOST_BEND * np.linalg.norm(up + down):
                return float(factor)
    return 0.25  # At a limit or a cutoff no step is smooth, and a tiny one would be all noise.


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
    step = share * _size(at, name)
    problem = problem._with_later_seed(draw)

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
