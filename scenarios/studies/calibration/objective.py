"""A model's values of the targeted moments, and their distance from the data."""

from functools import cache
from typing import Any

import numpy as np

import abm
from analytic.core.errors import InputError, SolveError, unknown_name
from analytic.core.parameters import Parameters
from analytic.equilibrium.changes import solve_transition
from analytic.ladders.ladder import Floats
from scenarios.studies.calibration.problem import Problem
from scenarios.studies.cautions import caught


def model_moments(problem: Problem, parameters: Parameters) -> Floats:
    """(M,) the model's side of each target. Every simulation has the same seed."""
    solved = cache(parameters.solve)
    size: Any = problem.simulation
    change: Any = problem.transition
    run = cache(lambda: abm.simulate(solved(), threads=1, **size).moments)
    path = cache(lambda: solve_transition(parameters, **change))
    values = []
    for name, target in problem.targets.items():
        if target.year is not None:
            moments = path().moments_at(target.year)
        elif target.simulated or parameters.needs_simulation:
            moments = {key: estimate["simulated"] for key, estimate in run().items()}
        else:
            moments = solved().moments
        moment = target.moment or name
        if moment not in moments:
            raise InputError(unknown_name(f"moment of {parameters.model_name}", moment, moments))
        values.append(moments[moment] - target.net)
    return np.array(values, float)


def evaluate(problem: Problem, positions: Floats) -> dict[str, np.ndarray]:
    """The moments at each position, or NaN and the reason that there are none."""
    moments = np.full((len(positions), len(problem.targets)), np.nan)
    reasons = []
    with caught():  # The optimum is solved again, aloud.
        for row, position in zip(moments, positions, strict=True):
            try:
                row[:] = model_moments(problem, problem.at(position))
                reasons.append("" if np.isfinite(row).all() else "a targeted moment is undefined")
            except (InputError, SolveError, np.linalg.LinAlgError) as error:
                reasons.append(f"{type(error).__name__}: {error}")
    return {"moments": moments, "reasons": np.array(reasons)}


def is_absolute(problem: Problem) -> bool:
    """Whether the distance sums absolute values rather than squares."""
    return problem.distance in ("symmetric", "relative")


def residuals(problem: Problem, moments: Floats) -> Floats:
    """(..., M) weighted errors. "symmetric" is appendix B.2 of Cavenaile et al. (2020)."""
    data = problem.data
    errors = moments - data
    weights = np.array([target.weight for target in problem.targets.values()])
    if problem.distance == "symmetric":
        errors = errors / ((np.abs(moments) + np.abs(data)) / 2)
    elif problem.distance in ("relative", "relative_squares"):
        errors = errors / np.abs(data)
    errors = errors * (weights if is_absolute(problem) else np.sqrt(weights))
    if problem.distance == "optimal":
        errors = errors @ np.linalg.inv(np.linalg.cholesky(problem.target_covariance())).T
    return errors


def distance(problem: Problem, moments: Floats) -> Floats:
    """(...,) the distance from the data; infinite where the model has no moments."""
    with np.errstate(invalid="ignore", over="ignore"):
        errors = np.abs(residuals(problem, moments))
        total = (errors if is_absolute(problem) else errors**2).sum(axis=-1)
    return np.where(np.isfinite(total), total, np.inf)
