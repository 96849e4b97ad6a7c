"""A quasi-Newton search for the path of prices at which every date's conditions hold.

With F(X) the residuals of a trial path X and J the Jacobian of `path_jacobian.py`, a round moves
to X - J⁻¹F(X), mixed with earlier rounds by Anderson acceleration, which learns what J has wrong.
J starts as that of the final steady state. If progress is slow, it is measured again along the
best path so far.

Progress is judged by the length of Newton's step, which does not depend on the units in which a
model writes its conditions (Deuflhard's natural monotonicity test).
"""

import numpy as np
from numpy.linalg import LinAlgError, norm

from analytic.ladders.ladder import Floats
from analytic.solvers.path_jacobian import PathJacobian, ReducedModel, reduced_along
from analytic.solvers.roots import Anderson
from analytic.solvers.time_stepping import Passes, Trial

_MOST_JACOBIANS = 8
_MOST_ROUNDS = 40  # With one Jacobian.
_PATIENCE = 4  # Rounds in which Newton's step must shrink to a third.
_LONGEST_MOVE = 1.0  # In transformed variables, which are logs where a price must stay positive.
_MOST_HALVINGS = 5


def search_path(passes: Passes, model: ReducedModel, guess: Floats, tolerance: float) -> Trial:
    """The best path found, which the caller must compare with its tolerance.

    Parameters
    ----------
    passes : give a trial path's residuals.
    model : the equations, linearized at the final steady state.
    guess : (N, P) each node's variables.
    tolerance : the search stops once no residual is larger.
    """
    best = passes.run(guess)
    for attempt in range(_MOST_JACOBIANS):
        if not tolerance < best.error < np.inf:
            break
        try:
            if attempt:
                model = reduced_along(passes, best)
            found = _rounds(passes, PathJacobian(passes, model), best, tolerance)
        except LinAlgError:
            found = best
        if attempt and found is best:  # Even Newton's own direction leads nowhere.
            break
        best = found
    return best


def _rounds(passes: Passes, jacobian: PathJacobian, trial: Trial, tolerance: float) -> Trial:
    """Iterate with one Jacobian for as long as that pays, and return the best trial."""
    mixer = Anderson(memory=12)
    step = jacobian.newton_step(trial)
    best, shortest = trial, [norm(step)]
    for _ in range(_MOST_ROUNDS):
        if not np.isfinite(step).all():
            break
        move = mixer.mix(trial.variables, trial.variables + step) - trial.variables
        move /= max(np.abs(move).max() / _LONGEST_MOVE, 1)
        for halvings in range(_MOST_HALVINGS):
            moved = passes.run(trial.variables + move / 2**halvings)
            if moved.error <= tolerance:
                return moved
            if moved.error < np.inf:
                next_step = jacobian.newton_step(moved)
                # A somewhat worse trial is kept, since the mixer learns from it.
                if norm(next_step) < 2 * shortest[-1]:
                    break
        else:
            break
        trial, step = moved, next_step
        if norm(step) < shortest[-1]:
            best = trial
        shortest.append(min(norm(step), shortest[-1]))
        if len(shortest) > _PATIENCE and shortest[-1] > shortest[-1 - _PATIENCE] / 3:
            break
    return best
