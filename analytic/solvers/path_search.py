"""A quasi-Newton search for the path of prices at which every date's conditions hold.

With F(X) the residuals of a trial path X and J the Jacobian of `path_jacobian.py`, a round moves
to X - J⁻¹F(X), mixed with earlier rounds by Anderson acceleration, which learns what J has wrong.
J starts as that of the final steady state. If progress is slow, it is measured again along the
best path so far, and dates that Newton's steps miss are first solved one by one.

Progress is judged by the length of Newton's step, which does not depend on the units in which a
model writes its conditions (Deuflhard's natural monotonicity test).
"""

from functools import partial

import numpy as np
from numpy.linalg import LinAlgError, norm

from analytic.ladders.ladder import Floats
from analytic.solvers.path_jacobian import PathJacobian, ReducedModel, reduced_along
from analytic.solvers.roots import Anderson, find_root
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
                best = _cleared(passes, best)
                model = reduced_along(passes, best)
            found = _rounds(passes, PathJacobian(passes, model), best, tolerance, attempt > 0)
        except LinAlgError:
            found = best
        if attempt and found is best:  # Even Newton's own direction leads nowhere.
            break
        best = found
    return best


def _rounds(
    passes: Passes, jacobian: PathJacobian, trial: Trial, tolerance: float, clear: bool
) -> Trial:
    """Iterate with one Jacobian for as long as that pays, and return the best trial.

    With `clear`, a trial that is not much better than the last is `_cleared`.
    """
    mixer = Anderson(memory=12)
    step = jacobian.newton_step(trial)
    best, shortest = trial, [norm(step)]
    for _ in range(_MOST_ROUNDS):
        if not np.isfinite(step).all():
            break
        move = mixer.mix(trial.variables, trial.variables + step) - trial.variables
        move = move.clip(-_LONGEST_MOVE, _LONGEST_MOVE)
        for halvings in range(_MOST_HALVINGS if clear else 2):
            moved = passes.run(trial.variables + move / 2**halvings)
            if clear and moved.error > trial.error / 2:
                moved = _cleared(passes, moved)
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


def _cleared(passes: Passes, trial: Trial) -> Trial:
    """The trial with its worst dates' markets cleared one by one, at their values and masses.

    Newton's steps stumble over kinks in a condition, such as those of mixed exporting, which a
    search at one date gets across. Unknowns with a corner stay, since free entry does not depend
    on the same date's entry, and so do stocks. If the result is no better, the trial itself is
    returned.
    """
    unknowns = len(passes.ending.state.system.unknowns)
    searched = np.setdiff1d(np.flatnonzero(~passes.has_corner[:unknowns]), passes.laws.columns)
    errors = np.abs(trial.residuals[:, searched]).max(axis=1, initial=0)
    if not 0 < errors.max() < np.inf:
        return trial
    variables, tolerance = trial.variables.copy(), errors.max() / 300

    def equations(node: int, prices: Floats) -> tuple[Floats, Floats]:
        row = trial.variables[node].copy()
        row[searched] = prices
        point, weighted = passes.point(node, row), trial.weighted[node]
        now = point.now(weighted, trial.masses[node], point.respond(weighted)[0])
        residuals = point.residuals(now, row)
        row[unknowns:] += (residuals - trial.residuals[node])[unknowns:]  # ln m and g follow.
        return residuals[searched], row

    for node in np.flatnonzero(errors > 10 * tolerance).tolist():
        root = find_root(partial(equations, node), variables[node, searched], tolerance, None, 20)
        if root.error < errors[node] / 2 and np.isfinite(root.found).all():
            variables[node] = root.found
    cleared = passes.run(variables)
    return cleared if cleared.error < trial.error else trial
