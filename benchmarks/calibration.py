"""`calibrate` beside SciPy's optimizers on the markups example, and beside evolution on others.

SciPy is given the same solver, computes only the targeted moments, and starts three times. Our
time also includes the slopes that tell whether the parameters are identified.
"""

import itertools
import time
import warnings
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import optimize

from analytic import Markups, MarkupsTariffs, ModelWarning, TradePolicy, TwoSector
from analytic.ladders.ladder import Floats
from scenarios import calibrate
from scenarios.studies.calibration import Problem, load_problem, objective

STARTS = 3


def errors_of(problem: Problem) -> Callable[[Floats], Floats]:
    """The weighted errors at a position in the unit box, each solved once."""

    @lru_cache(maxsize=1000)
    def errors(*position: float) -> Floats:
        moments = objective.model_moments(problem, problem.at(np.array(position)))
        return objective.residuals(problem, moments)

    return lambda position: errors(*position)


def slsqp(problem: Problem, start: Floats) -> float:
    """Absolute values become slack variables, which leaves a smooth problem."""
    errors = errors_of(problem)
    size = len(start)

    def slack(point: Floats) -> Floats:
        found = errors(point[:size])
        return np.r_[point[size:] - found, point[size:] + found]

    first = np.r_[start, np.abs(errors(start))]
    gradient = (np.arange(len(first)) >= size) * 1.0
    best = optimize.minimize(
        lambda point: gradient @ point,
        first,
        jac=lambda _: gradient,
        method="SLSQP",
        bounds=[(0, 1)] * size + [(0, None)] * (len(first) - size),
        constraints={"type": "ineq", "fun": slack},
        options={"eps": 1e-6, "ftol": 1e-7},
    )
    return float(np.abs(errors(best.x[:size])).sum())


def least_squares(problem: Problem, start: Floats) -> float:
    """The trust-region reflective method."""
    return 2 * optimize.least_squares(errors_of(problem), start, bounds=(0, 1)).cost


def timed(work: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """A result, and the seconds of one core that it took."""
    began = time.process_time()
    return work(*arguments), time.process_time() - began


def against_scipy() -> None:
    """Table C.2's nine targets in eight parameters, under both kinds of distance."""
    Markups().solve()  # Compiles the kernels.
    starts = np.random.default_rng(1).random((STARTS, 8))
    for distance, method in (("symmetric", slsqp), ("relative_squares", least_squares)):
        problem = load_problem("markups").model_copy(update={"distance": distance})
        found, ours = timed(calibrate, problem)
        distances, seconds = zip(*(timed(method, problem, one) for one in starts), strict=True)
        print(
            f"{distance:17} ours {found.distance:.6f} in {ours:.1f} s; {method.__name__} "
            f"{min(distances):.6f} in {sum(seconds):.1f} s; {sum(seconds) / ours:.1f}x"
        )


# Wide boxes. The cost of exporting and trade_policy's cutoffs make moments jump.
BOXES = [
    (
        Markups(max_gap=6),
        {"step_size": [0.03, 0.2], "export_cost": [0, 0.1], "trade_cost": [1, 2]},
    ),
    (MarkupsTariffs(max_gap=3), {"tariff": [0, 1], "entrant_cost": [5, 100]}),
    (TwoSector(), {"entry_cost": [0.2, 3], "trade_cost": [1, 1.6], "step_size": [0.1, 0.5]}),
    (TradePolicy(), {"trade_cost": [1, 1.1], "incumbent_cost": [0.2, 3]}),
]
TARGETS = ("growth", "entry_rate", "rd_share", "export_share")


def against_evolution(problems_per_model: int = 2) -> None:
    """Targets that are about 20% off a model's own moments, so that none can be met."""
    random = np.random.default_rng(1)
    for (model, free), _ in itertools.product(BOXES, range(problems_per_model)):
        moments = model.solve().moments
        targets = {name: moments[name] * random.lognormal(0, 0.2) for name in TARGETS}
        problem = {"model": model, "free": free, "targets": targets}
        found, ours = timed(calibrate, problem)
        evolved, theirs = timed(calibrate, problem | {"search": {"seed": 1}})
        print(
            f"{model.model_name:17} ours {found.distance:.6f} in {ours:4.1f} s; evolution "
            f"{evolved.distance:.6f} in {theirs:4.1f} s ({found.method})",
            flush=True,
        )


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore", category=ModelWarning):
        against_scipy()
        against_evolution()
