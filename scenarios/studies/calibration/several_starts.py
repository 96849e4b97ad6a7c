"""Local searches from the file's own parameters and from the best points of a Latin hypercube."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from analytic.ladders.ladder import Floats
from scenarios.studies.calibration import objective
from scenarios.studies.calibration.descent import End, descend
from scenarios.studies.calibration.evaluations import Evaluations
from scenarios.studies.calibration.problem import Problem
from scenarios.studies.calibration.surfaces import Surface, WarmSurface
from scenarios.studies.cautions import caught
from scenarios.studies.checkpoints import same_numbers

_AGREEING = 3  # So many searches must end at the best point. They are also started so many at once.
_MOST_STARTS = 9
_ROUGH, _FINE = 1e-5, 1e-9  # Tolerances of every search, and of the finish of the best.

Tick = Callable[[], None]


class Best(NamedTuple):
    """The best end, how many of the searches reached it, and whether that is enough to trust it."""

    end: End
    agreeing: int
    searches: int
    is_confirmed: bool


def own_start(model: Evaluations) -> Floats:
    """The position of the file's own parameters, or the nearest one within the bounds."""
    low, high = model.problem.bounds
    values = model.problem.start.to_dict()
    return (([values[name] for name in model.problem.free] - low) / (high - low)).clip(0, 1)


def from_own_start(model: Evaluations, tick: Tick) -> End:
    """One local search."""
    first = own_start(model)[None]
    moments = model(first)
    model.require_solved(moments)
    if model.problem.search.polish == 0:
        return End(first[0], moments[0], settled=False)
    [end] = _descents(model, first, tick)
    return _finished(model, end, tick)


def from_several_starts(model: Evaluations, tick: Tick) -> Best:
    """As many searches as the file asks for, or else more until three agree."""
    problem = model.problem
    asked = problem.search.starts
    starts = _starts(model, asked or _MOST_STARTS)
    at_once = asked or _AGREEING
    ends: list[End] = []
    for first in range(0, len(starts), at_once):
        ends += _descents(model, starts[first : first + at_once], tick)
        best = min(ends, key=lambda end: float(objective.distance(problem, end.moments)))
        agreeing = sum(_agree(problem, end, best) for end in ends)
        if agreeing >= _AGREEING or _fits(problem, best):
            break
    end = _finished(model, best, tick)
    is_real = _agree(problem, end, best)
    is_confirmed = is_real and agreeing >= min(_AGREEING, at_once) and not _on_plateau(model, end)
    return Best(end, agreeing, len(ends), is_confirmed or _fits(problem, end))


def _starts(model: Evaluations, count: int) -> Floats:
    """The file's own position, then good ones that lie apart. The model solves at all of them."""
    problem = model.problem
    size = len(problem.free)
    own = own_start(model)[None]
    spread = _latin_hypercube(max(16, 3 * size, 3 * count), size, problem.search.seed)
    points = np.vstack([own, spread])
    moments = np.vstack([model(own), model(spread)])
    if not np.isfinite(moments).all(axis=1).any():  # It may solve in a small part of the box.
        points = _latin_hypercube(4 * len(spread), size, problem.search.seed + 1)
        moments = model(points)
    model.require_solved(moments)
    distances = objective.distance(problem, moments)
    order = dict.fromkeys([0, *np.argsort(distances, kind="stable")])
    apart: list[int] = []
    beside: list[int] = []
    for index in (one for one in order if np.isfinite(distances[one])):
        is_near = any(np.abs(points[index] - points[other]).max() < 0.2 for other in apart)
        (beside if is_near else apart).append(index)
    return points[[*apart, *beside][:count]]


def _latin_hypercube(count: int, size: int, seed: int) -> Floats:
    """As SciPy's, whose import would take longer than a whole search."""
    random = np.random.default_rng(seed)
    strata = random.permuted(np.tile(np.arange(count), (size, 1)), axis=1).T
    return (strata + random.random((count, size))) / count


def _descents(model: Evaluations, starts: Floats, tick: Tick) -> list[End]:
    """On a balanced path, each worker takes whole searches. Otherwise workers share each batch."""
    problem = model.problem
    if not problem._is_balanced:
        surface = Surface(problem, model)
        rounds = problem.search.polish
        return [descend(problem, surface, start, rounds, _ROUGH, tick) for start in starts]
    results = model.batch(starts, partial(_warm_descent, problem), starts)
    tick()
    return [
        End(one["position"], one["moments"], bool(one["settled"]), int(one["rounds"]))
        for one in results
    ]


def _warm_descent(problem: Problem, start: Floats) -> dict[str, Any]:
    surface = WarmSurface(problem)
    with caught():  # The optimum is solved again, aloud.
        end = descend(problem, surface, start, problem.search.polish, _ROUGH)
    return end._asdict() | {"reasons": np.array(surface.reasons)}


def _finished(model: Evaluations, end: End, tick: Tick) -> End:
    """The search goes on with the model's own `solve`, so no shortcut decides the estimate."""
    problem = model.problem
    if not problem._is_balanced:
        return end
    surface = Surface(problem, model)
    rounds = problem.search.polish - end.rounds
    if not same_numbers(surface.moments(end.position), end.moments):
        rounds = problem.search.polish  # It was misled, perhaps to another equilibrium.
    last = descend(problem, surface, end.position, rounds, _FINE, tick)
    if not np.isfinite(last.moments).all():
        return descend(problem, surface, own_start(model), rounds, _FINE, tick)
    return last if rounds else end


def _agree(problem: Problem, one: End, other: End) -> bool:
    """Whether two searches ended equally well, or, under simulation noise, in the same place."""
    distances = objective.distance(problem, np.array([one.moments, other.moments]))
    is_near = problem.is_noisy and np.abs(one.position - other.position).max() < 0.05
    return bool(is_near or distances.max() <= distances.min() * (1 + 1e-3))


def _fits(problem: Problem, end: End) -> bool:
    """Whether every target is met, so that no other point can be better."""
    return np.allclose(end.moments, problem.data, rtol=1e-3 if problem.is_noisy else 1e-6, atol=0)


def _on_plateau(model: Evaluations, end: End) -> bool:
    """Whether some parameter moves no target here. Searches agree on a plateau, wherever it is."""
    slopes = Surface(model.problem, model).slopes(end.position, end.moments)
    return bool((np.abs(slopes) <= 1e-5 * np.abs(end.moments)[:, None]).all(axis=0).any())
