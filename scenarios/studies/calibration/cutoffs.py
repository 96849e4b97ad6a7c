"""Calibrating a model with a whole-number cutoff, at which moments jump and a local search stalls.

Each value of the cutoff gets a search of its own. In it, the unrounded cutoff takes the place of
one parameter, so the jumps become bounds and all that lies between them is smooth.
"""

import itertools
import math
from functools import partial

import numpy as np

from analytic.ladders.ladder import Floats
from scenarios.studies.calibration import objective
from scenarios.studies.calibration.descent import End, descend
from scenarios.studies.calibration.evaluations import Evaluations
from scenarios.studies.calibration.problem import Problem
from scenarios.studies.calibration.several_starts import Tick
from scenarios.studies.calibration.surfaces import Surface

_INSIDE = 1e-4  # Steps that a search keeps from a jump, so that rounding cannot tip it over.
_TOLERANCE = 1e-4  # The least gain that counts, as a share of the distance.
_EXACT = 1e-9  # With this share of the first distance left, no other cutoff can fit better.


def has_cutoff(problem: Problem) -> bool:
    """Whether the search can move a cutoff of the model."""
    return problem.search.polish > 0 and problem.start._cutoff(problem.free) is not None


def across_cutoffs(model: Evaluations, position: Floats, tick: Tick) -> End:
    """The best fit at this position's cutoff, and then at the next ones while they fit better."""
    problem = model.problem
    model.require_solved(model(position[None]))
    distance = partial(_distance, problem)
    cutoff = _cutoff_at(problem, position)
    given = End(position, model(position[None])[0], settled=False)
    first = min(_at_cutoff(model, position, cutoff, tick), given, key=distance)
    best = first
    # Both neighbors may fit better than the first, so each direction is followed to its end.
    for direction in (-1, 1):
        last = first
        for next_cutoff in itertools.count(cutoff + direction, direction):
            if distance(best) <= _EXACT * distance(given) < np.inf:
                return best
            # A fit at the wrong cutoff can lie on a bound, so no search starts from another's end.
            other = _at_cutoff(model, position, next_cutoff, tick)
            if not distance(other) < (1 - _TOLERANCE) * distance(last):
                break
            last = other
            best = min(best, last, key=distance)
    return best


def _distance(problem: Problem, end: End) -> float:
    return float(np.nan_to_num(objective.distance(problem, end.moments), nan=np.inf))


def _cutoff_at(problem: Problem, position: Floats) -> int:
    found = problem.at(position)._cutoff(problem.free)
    assert found is not None
    return math.ceil(found.unrounded)


def _at_cutoff(model: Evaluations, position: Floats, cutoff: int, tick: Tick) -> End:
    """A local search that starts halfway between the two jumps around this cutoff."""
    problem = model.problem
    control = problem.start._cutoff(problem.free)
    assert control is not None
    index = list(problem.free).index(control.parameter)
    low, high = problem.bounds[:, index]

    def in_parameters(point: Floats) -> Floats:
        unrounded = max(cutoff, 1) - 1 + _INSIDE + (1 - 2 * _INSIDE) * point[index]
        moved = point.copy()
        moved[index] = position[index]  # Any valid value will do until the right one is known.
        found = problem.at(moved)._cutoff(problem.free)
        assert found is not None
        moved[index] = np.clip((found.value_at(unrounded) - low) / (high - low), 0, 1)
        return moved

    def batch(points: Floats) -> Floats:
        return model(np.array([in_parameters(point) for point in points]))

    start = position.copy()
    start[index] = 0.5
    end = descend(problem, Surface(problem, batch), start, problem.search.polish, _TOLERANCE, tick)
    return end._replace(position=in_parameters(end.position))
