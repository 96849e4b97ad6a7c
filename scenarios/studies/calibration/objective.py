"""The objective of the method of moments: the distance of the model's moments from the data's.

With model moments m(θ), data d and each target's weight w, the weighted residuals r are

    distance           residual                          objective
    symmetric          w (m - d) / ((|m| + |d|) / 2)     Σ |r|
    relative           w (m - d) / |d|                   Σ |r|
    squares            √w (m - d)                        Σ r²
    relative_squares   √w (m - d) / |d|                  Σ r²
    optimal            L⁻¹ √w (m - d), with L L' = Ω     Σ r²

Ω is the covariance of the data's moments. With unit weights the last is (m - d)'Ω⁻¹(m - d), the
objective of GMM with the efficient weighting matrix. The first is that of Cavenaile et al. (2020,
appendix B.2). Where the model fails, its moments are NaN and the distance is infinite.
"""

import difflib
import itertools
import json
from collections.abc import Callable, Iterable, Mapping

import numpy as np

from analytic.equilibrium.economy import Economy
from analytic.ladders.ladder import Floats
from scenarios.studies.calibration.model_moments import ModelSide
from scenarios.studies.calibration.problem import Problem, free_values, model_with, with_change
from scenarios.studies.calibration.targets import UncomputableError, dynamics_names
from tradeladder.core.caught_warnings import recorded_warnings
from tradeladder.core.errors import InputError, SolveError
from tradeladder.core.parameters import Parameters

FAILURES = (InputError, SolveError, np.linalg.LinAlgError)
_UNDEFINED = (
    "the model has no value for {}: it is undefined at these parameters, or no simulated firm is "
    "in its group or its years"
)


def model_moments(
    problem: Problem, parameters: Parameters, solved: Economy | None = None
) -> Floats:
    """(M,) the model's side of each target. `solved` is the balanced growth path, if known."""
    side = ModelSide(problem, parameters, solved)
    values = []
    lacking = {}
    for name, target in problem.targets.items():
        moments = side.moments_for(name, target)
        moment = target.moment or name
        if moment in moments:
            values.append(moments[moment] - target.net)
        else:
            lacking[name] = moments
    if lacking:
        raise UncomputableError(_lacking_message(problem, lacking))
    return np.array(values, float)


def moments_with(problem: Problem, free: dict[str, float]) -> Floats:
    """(M,) the model's side at values of the free parameters, which may include a change's size."""
    return model_moments(with_change(problem, free), model_with(problem, free))


def _lacking_message(problem: Problem, lacking: Mapping[str, Iterable[str]]) -> str:
    """Name every target that the model has no moment for. `lacking` gives those that it has."""
    named = []
    for name, known in lacking.items():
        moment = problem.targets[name].moment or name
        if function := problem.targets[name].function:
            return (
                f"{name}: {function.name} returns no number called {moment!r}, only {list(known)}"
            )
        nearest = difflib.get_close_matches(
            moment.lower(), [*known, *sorted(dynamics_names())], n=1
        )
        named.append(f"{moment!r} (did you mean {nearest[0]!r}?)" if nearest else repr(moment))
    rest = [name for name in problem.targets if name not in lacking]
    remedy = f"keep the others with use = {json.dumps(rest)}" if rest else "pick others with use"
    return (
        f"unknown moment{'s' * (len(named) > 1)} of {problem.model}: {', '.join(named)}. Drop or "
        f"rename such targets, or if they come from a targets_file, {remedy}. "
        f"`tradeladder describe {problem.model}` lists the moments."
    )


def attempt(problem: Problem, compute: Callable[[], Floats]) -> tuple[Floats, str]:
    """(M,) moments from `compute` and an empty reason, or else some NaN and why."""
    try:
        moments = compute()
    except FAILURES as error:
        kind = InputError if isinstance(error, InputError) else type(error)
        return np.full(len(problem.targets), np.nan), f"{kind.__name__}: {error}"
    undefined = ", ".join(itertools.compress(problem.targets, ~np.isfinite(moments)))
    return moments, f"{InputError.__name__}: {_UNDEFINED.format(undefined)}" if undefined else ""


def moments_at(problem: Problem, position: Floats) -> tuple[Floats, str]:
    """`attempt` at a position in the unit box."""
    return attempt(problem, lambda: moments_with(problem, free_values(problem, position)))


def evaluate(problem: Problem, positions: Floats) -> dict[str, np.ndarray]:
    """The model at (N, P) positions. This is the task that workers run.

    Returns
    -------
    `moments` (N, M), NaN where the model fails, and `reasons` (N,), empty where it does not.
    """
    with recorded_warnings(show=False):  # The estimate is solved again, with warnings.
        moments, reasons = zip(*(moments_at(problem, one) for one in positions), strict=True)
    return {"moments": np.array(moments), "reasons": np.array(reasons)}


def is_absolute(problem: Problem) -> bool:
    """Whether the distance sums absolute values rather than squares."""
    return problem.distance in ("symmetric", "relative")


def residuals(problem: Problem, moments: Floats) -> Floats:
    """(..., M) the weighted residuals of (..., M) moments, as in the table above."""
    data = problem.data
    weighted = moments - data
    weights = np.array([target.weight for target in problem.targets.values()])
    if problem.distance == "symmetric":
        weighted = weighted / ((np.abs(moments) + np.abs(data)) / 2)
    elif problem.distance in ("relative", "relative_squares"):
        weighted = weighted / np.abs(data)
    weighted = weighted * (weights if is_absolute(problem) else np.sqrt(weights))
    if problem.distance == "optimal":
        weighted = weighted @ np.linalg.inv(np.linalg.cholesky(problem.target_covariance())).T
    return weighted


def total(problem: Problem, weighted: Floats) -> Floats:
    """(...,) the distance that (..., M) weighted residuals make."""
    return (np.abs(weighted) if is_absolute(problem) else weighted**2).sum(axis=-1)


def distance(problem: Problem, moments: Floats) -> Floats:
    """(...,) the distance from the data; infinite where the model has no moments."""
    with np.errstate(invalid="ignore", over="ignore"):
        found = total(problem, residuals(problem, moments))
    return np.where(np.isfinite(found), found, np.inf)
