"""Tâtonnement: an approach to a steady state that is stable when entry follows profit.

Free entry can have several solutions, since more entry wins the lead and the lead rewards entry.
Newton's method goes to a near one, which is often the unstable one between two others. Here the
transformed unknowns x move, in a fictitious time, as their conditions F push them:

    dx/dt = M F(x).

M is diagonal. An unknown with a corner grows in proportion to its net gain, and any other moves
quickly in the direction that clears its own condition. With J the Jacobian of F, an implicit Euler
step of length h solves

    (I/h - M J) move = M F.

As h lengthens this becomes Newton's step (pseudo-transient continuation). A long implicit step is
also drawn to an unstable root, so h stays short wherever M J has a positive eigenvalue.
"""

from collections.abc import Callable, Mapping

import numpy as np
from numpy.linalg import norm

from analytic.declared.blocks import Unknown
from analytic.ladders.ladder import Floats
from analytic.solvers.roots import differences

_NEAR = 1e-3  # With residuals this small, Broyden's method takes over.
_MOST_STEPS = 60
_PRICE_SPEED = 10.0  # Relative to that of entry, so that markets stay near clearing.
_LONGEST_PRICE_MOVE = 0.3
_LEAST_BASE = 0.2  # Entry grows as if it were this share of its guess higher, so it can restart.
_LEAST_ENTRY = 1e-6
_NEARLY_LINEAR = 0.3  # A linearization error below which the Jacobian is updated, not measured.


def tatonnement(
    equations: Callable[[Floats], Floats], point: Floats, unknowns: Mapping[str, Unknown]
) -> tuple[Floats, Floats | None]:
    """Come near a stable root. It never raises for want of convergence.

    Parameters
    ----------
    equations : from (N,) transformed variables to (N,) residuals, NaN on failure.
    point : (N,) the first guess.
    unknowns : those that the first variables stand for.

    Returns
    -------
    The point reached, and an (N, N) approximation of the Jacobian there if one is at hand.
    """
    has_corner = np.zeros(len(point), bool)
    has_corner[: len(unknowns)] = [one.at_least is not None for one in unknowns.values()]
    least_base = _LEAST_BASE * np.maximum(point, 0.01)
    residuals = equations(point)
    jacobian = price_speed = None
    length = 1.0
    for _ in range(_MOST_STEPS):
        if not np.abs(residuals).max() > _NEAR:  # A NaN ends the search too.
            break
        is_measured = jacobian is None
        if jacobian is None:
            jacobian = differences(equations, point, residuals)
        if not np.isfinite(jacobian).all():
            return point, None
        if price_speed is None:  # A condition may be written with either sign.
            price_speed = np.where(np.diag(jacobian) > 0, -_PRICE_SPEED, _PRICE_SPEED)
        base = np.maximum(point, 0) + least_base
        # Past its corner a variable is the net loss, whose typical size is one.
        speed = np.where(has_corner, np.where(point > 0, base, 1.0), price_speed)
        # Entry may double or halve in a step.
        highest = np.where(has_corner, 2 * base - least_base - point, _LONGEST_PRICE_MOVE)
        may_fall = np.where(base / 2 > least_base, base / 2, np.inf)
        # Without any entry lines may stop moving, and conditions jump. So the last goes gradually.
        is_last = has_corner & (point == point[has_corner].max(initial=_LEAST_ENTRY))
        may_fall = np.where(is_last, np.minimum(may_fall, 0.9 * point), may_fall)
        lowest = -np.where(has_corner, may_fall, _LONGEST_PRICE_MOVE)
        move, length = _step(speed[:, None] * jacobian, speed * residuals, length, lowest, highest)

        trial = equations(point + move)
        unpredicted = trial - residuals - jacobian @ move
        error = norm(unpredicted) / norm(residuals)
        if error > 1 and not is_measured:
            jacobian = None
        elif np.isnan(error) or (error > 1 and length > 0.01):
            length /= 4
        else:
            crosses_corner = (has_corner & (point * (point + move) < 0)).any()
            if error > _NEARLY_LINEAR or crosses_corner:
                jacobian, length = None, 1.5 * length
            else:  # Broyden's update.
                jacobian = jacobian + np.outer(unpredicted, move) / (move @ move)
                length *= 4
            point, residuals = point + move, trial
    return point, jacobian


def _step(
    slopes: Floats, drift: Floats, length: float, lowest: Floats, highest: Floats
) -> tuple[Floats, float]:
    """An implicit step between `lowest` and `highest`, and its length. M J is `slopes`."""
    if (fastest_growth := np.linalg.eigvals(slopes).real.max()) > 0:
        length = min(length, 0.5 / fastest_growth)
    while True:
        move = np.linalg.solve(np.eye(len(drift)) / length - slopes, drift).astype(float)
        if not ((move < lowest) | (move > highest)).any():
            return move, length
        length /= 2
