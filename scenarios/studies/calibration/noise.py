"""How much a calibration's simulated moments owe to their one seed."""

from functools import partial

import numpy as np

from analytic.ladders.ladder import Floats
from scenarios.studies.calibration import objective
from scenarios.studies.calibration.problem import Problem
from scenarios.studies.calibration.slopes import Run

_FEWEST_SEEDS, _SEEDS_PER_TARGET = 20, 3


def simulation_covariance(problem: Problem, position: Floats, run: Run) -> Floats:
    """(M, M) over other seeds, at the estimate. Exact targets have zeros.

    It is NaN for a target that most of these seeds leave undefined.
    """
    is_simulated = np.array([problem._is_simulated(*item) for item in problem.targets.items()])
    covariance = np.zeros((len(is_simulated),) * 2)
    if not is_simulated.any():
        return covariance
    seeds = max(_FEWEST_SEEDS, _SEEDS_PER_TARGET * int(is_simulated.sum()))
    results = run(partial(_on_seed, problem._only(is_simulated), position), range(1, seeds + 1))
    moments = np.concatenate([result["moments"] for result in results])
    moments = moments[np.isfinite(moments).all(axis=1)]
    found = np.cov(moments, rowvar=False) if len(moments) > seeds / 2 else np.nan
    covariance[np.ix_(is_simulated, is_simulated)] = found
    return covariance


def _on_seed(problem: Problem, position: Floats, later: int) -> dict[str, np.ndarray]:
    return objective.evaluate(problem._with_later_seed(later), position[None])
