"""Local identification: the Jacobian at the estimate, its numerical rank, and sensitivity.

The parameters are locally identified if the (M, P) Jacobian G of the moments has rank P. A measured
G has noise, from a solver or a simulation, and so always has full rank. So G is measured several
times by central differences, and the standard deviation of the results gives each entry's noise.
After rows and columns are scaled to unit noise, a singular value counts only if noise could not
have made it. Parameters with a part in the remaining, flat, directions are not identified.

Nothing here depends on the units of the moments or of the parameters. Steps are shares of each
parameter's own size, so the bounds play no part either.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from analytic.ladders.ladder import Floats
from scenarios.inputs.estimated_changes import TO
from scenarios.studies.calibration import objective
from scenarios.studies.calibration.problem import (
    Problem,
    default_of,
    free_values,
    is_dated,
    is_simulated,
    model_with,
    with_later_seed,
    with_targets,
    with_tied,
)
from tradeladder.core.caught_warnings import recorded_warnings
from tradeladder.core.finite_differences import central_differences, where_finite
from tradeladder.core.parameters import Parameters

_MARGIN = 2.5  # Over the size that noise alone would have.


@dataclass(frozen=True, eq=False)
class NoisyJacobian:
    """The Jacobian of the moments in the parameters, with its numerical noise.

    Attributes
    ----------
    values : (M, P) in each moment's units per unit of the parameter.
    noise : (M, P) the standard deviation of each entry's error, which is positive.
    """

    values: Floats
    noise: Floats


@dataclass(frozen=True, eq=False)
class _Signal:
    """The part of a Jacobian above its noise: (rows * left) diag(sizes) (right * columns)."""

    rows: Floats
    columns: Floats
    left: Floats
    sizes: Floats
    right: Floats


def _noise_scales(noise: Floats) -> tuple[Floats, Floats]:
    """Units (M, 1) and (P,) in which every row and column of noise has a mean square of one."""
    columns = noise.max(axis=0)
    for _ in range(200):
        rows = np.sqrt(np.mean((noise / columns) ** 2, axis=1, keepdims=True))
        columns = np.sqrt(np.mean((noise / rows) ** 2, axis=0))
    return rows, columns


def _signal(jacobian: NoisyJacobian) -> _Signal:
    """The rank rule: a singular value counts if noise alone could not have made it.

    With k directions taken out, an (M - k, P - k) matrix of unit noise is left, whose largest
    singular value is about sqrt(M - k) + sqrt(P - k).
    """
    rows, columns = _noise_scales(jacobian.noise)
    left, sizes, right = np.linalg.svd(jacobian.values / rows / columns, full_matrices=False)
    taken = np.arange(len(sizes))
    from_noise = np.sqrt(len(rows) - taken) + np.sqrt(len(columns) - taken)
    rank = int(np.cumprod(sizes > _MARGIN * from_noise).sum())
    return _Signal(rows, columns, left[:, :rank], sizes[:rank], right[:rank])


def unidentified(jacobian: NoisyJacobian) -> NDArray[np.bool_]:
    """(P,) whether a parameter has more part in a flat direction than noise would give it."""
    signal = _signal(jacobian)
    count = len(signal.columns)
    flat = np.eye(count) - signal.right.T @ signal.right
    loadings = np.linalg.norm(flat, axis=0)
    # Unit noise tilts a flat direction towards a parameter by its row of the pseudo-inverse.
    tilts = np.linalg.norm(signal.right / signal.sizes[:, None], axis=0)
    from_noise = 2 * _MARGIN * np.sqrt(count - len(signal.sizes)) * tilts
    # Every flat direction has a loading of 1 / sqrt(P) or more, so none goes unreported.
    return loadings > np.clip(from_noise, 1e-9, 0.5 / np.sqrt(count))


def identified_part(jacobian: NoisyJacobian) -> tuple[Floats, Floats]:
    """(M, rank) moves of the moments, and the (P, rank) moves of the parameters that make them."""
    signal = _signal(jacobian)
    return signal.rows * signal.left, signal.right.T / signal.sizes / signal.columns[:, None]


def sensitivity(jacobian: NoisyJacobian, weight_root: Floats) -> Floats:
    """(P, M) (G'WG)⁻¹G'W at G's numerical rank; NaN for parameters that are not identified.

    The weighting matrix W is `weight_root`' `weight_root`.
    """
    moves, to_parameters = identified_part(jacobian)
    basis, triangle = np.linalg.qr(weight_root @ moves)
    matrix = to_parameters @ np.linalg.solve(triangle, basis.T @ weight_root)
    matrix[unidentified(jacobian)] = np.nan
    return matrix


# Measuring the Jacobian.

_EXACT_STEPS = (5e-5, 1e-4, 2e-4)
_SIMULATED_STEPS = (0.06, 0.08, 0.10, 0.12, 0.14, 0.16)  # Each on a seed of its own.
_MOST_CURVATURE = 0.15  # Second differences over first.
_CLEAR_SIGNAL = 25  # A derivative over its noise.
_LONGEST = 2.5  # As a factor on the steps.
# Errors, as shares of a moment, that a solver may repeat at every step and so keep hidden.
_BALANCED_ERROR, _PATH_ERROR = 1e-11, 1e-9

Run = Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]
"""Applies a function to tasks, wherever they are computed."""


def measure_jacobian(
    problem: Problem, position: Floats, run: Callable[..., list[Any]]
) -> NoisyJacobian:
    """The Jacobian at an estimate, in the parameters' own units.

    A simulated moment that has an exact counterpart takes the derivatives of that instead.

    Parameters
    ----------
    problem, position : the calibration, and (P,) its estimate in the unit box.
    run : a `Run` that first takes a name for the work. Checkpoints hold these names.
    """
    at = free_values(problem, position)
    problem = _with_exact_targets(problem, problem.at(position))
    is_noisy = np.array([is_simulated(problem, *item) for item in problem.targets.items()])
    values, noise = np.empty((2, len(problem.targets), len(problem.free)))
    if not is_noisy.all():
        exact = with_targets(problem, ~is_noisy)
        found = _repeated_differences(exact, at, np.ones(len(problem.free)), partial(run, "slopes"))
        values[~is_noisy], noise[~is_noisy] = found
    if is_noisy.any():
        values[is_noisy], noise[is_noisy] = _simulated_jacobian(
            with_targets(problem, is_noisy), at, run
        )
    return NoisyJacobian(values, noise)


def _simulated_jacobian(
    problem: Problem, at: dict[str, float], run: Callable[..., list[Any]]
) -> tuple[Floats, Floats]:
    """As `_repeated_differences`, with longer steps where short ones drown in noise."""
    factors = np.array([_shortening(problem, at, name) for name in problem.free])
    values, noise = _repeated_differences(problem, at, factors, partial(run, "simulated-slopes"))
    is_faint = (np.abs(values) < _CLEAR_SIGNAL * noise).all(axis=0)
    if problem.start.needs_simulation or not is_faint.any():
        return values, noise
    longer = np.where(is_faint, np.minimum(4 * factors, _LONGEST), factors)
    return _repeated_differences(problem, at, longer, partial(run, "longer-slopes"))


def _repeated_differences(
    problem: Problem, at: dict[str, float], factors: Floats, run: Run
) -> tuple[Floats, Floats]:
    """(M, P) the mean Jacobian over several steps, and its noise.

    Each parameter's steps are multiplied by its entry of `factors`. The targets are all exact or
    all simulated.
    """
    steps = _SIMULATED_STEPS if problem.is_noisy else _EXACT_STEPS
    tasks = [
        (name, step * factor, draw)
        for draw, step in enumerate(steps)
        for name, factor in zip(problem.free, factors.tolist(), strict=True)
    ]
    results = run(partial(_jacobian_column, problem, at), tasks)
    shape = (len(steps), len(problem.free), len(problem.targets))
    repeats = np.reshape([result["slope"] for result in results], shape)
    floor = np.reshape([result["floor"] for result in results], shape).max(axis=0)
    noise = repeats.std(axis=0, ddof=1)
    if problem.is_noisy:  # Independent draws average out, and a solver's errors need not.
        noise /= np.sqrt(len(steps))
        # Wide steps share a bias of the order of their square, which no average removes.
        bias = np.mean(np.square(steps)) / 4 * np.maximum(factors, 1) ** 2
        noise = np.hypot(noise, repeats.mean(axis=0) * bias[:, None])
    return repeats.mean(axis=0).T, np.hypot(noise, floor).T


def _size(problem: Problem, at: dict[str, float], name: str) -> float:
    return max(abs(at[name]), 0.1 * abs(default_of(problem, name) or 0.1))


def _shortening(problem: Problem, at: dict[str, float], name: str) -> float:
    """A factor on a simulation's wide steps, such that the exact moments bend little over them."""
    if problem.start.needs_simulation:
        return 1.0

    def model_at(value: float) -> Parameters:
        """The size of a change shows in the model after it."""
        free = with_tied(problem, at | {name: value})
        after = {n.removeprefix(TO): x for n, x in free.items() if n.startswith(TO)}
        return model_with(problem, free).replace(**(after if name.startswith(TO) else {}))

    for factor in 0.5 ** np.arange(5):
        step = factor * max(_SIMULATED_STEPS) * _size(problem, at, name)
        values = at[name] + np.array([-step, 0, step])
        with recorded_warnings(show=False), suppress(*objective.FAILURES):
            models = [model_at(value) for value in values]
            table = pd.DataFrame([one.solve().moments for one in models]).dropna(axis=1)
            down, up = np.diff(table / (table.abs().max() + 1e-6), axis=0)
            if np.linalg.norm(up - down) <= _MOST_CURVATURE * np.linalg.norm(up + down):
                return float(factor)
    return 0.25  # At a limit or a cutoff no step is smooth, and a tiny one would be all noise.


def _with_exact_targets(problem: Problem, at: Parameters) -> Problem:
    if not problem.is_noisy:
        return problem
    with recorded_warnings(show=False):
        known = at.solve().moments
    targets = {
        name: target.model_copy(update={"simulated": False})
        if (target.moment or name) in known or target.gap is not None
        else target
        for name, target in problem.targets.items()
    }
    return problem.model_copy(update={"targets": targets})


def _jacobian_column(
    problem: Problem, at: dict[str, float], task: tuple[str, float, int]
) -> dict[str, Floats]:
    """The derivatives in one parameter, by central differences or one-sided ones at an edge.

    `task` is the parameter, the step as a share of its size, and which later seed to use. The
    result has (M,) `slope` and `floor`, the error that a solver's tolerance may leave in it.
    """
    name, share, draw = task
    step = share * _size(problem, at, name)
    problem = with_later_seed(problem, draw)

    levels: list[Floats] = []  # The moments found so far, which show the size of their errors.

    def moments_after(move: Floats) -> Floats:
        with recorded_warnings(show=False), suppress(*objective.FAILURES):
            return objective.moments_with(problem, at | {name: at[name] + float(move[0])})
        return np.full(len(problem.targets), np.nan)

    def batch(moves: Floats) -> list[Floats | None]:
        moments = [moments_after(move) for move in moves]
        usable = where_finite(moments)
        if all(one is None for one in usable):
            usable[-1] = moments[-1]  # One undefined target must not cost the others theirs.
        levels.extend(one for one in usable if one is not None)
        return usable

    found = central_differences(batch, np.zeros(1), np.array([step]), edge_order=2)
    column, level = found.jacobian[:, 0], levels[0]
    # A net moment is the gross one less one, and has its error.
    gross = np.nan_to_num(level) + [target.net for target in problem.targets.values()]
    size = np.maximum(np.abs(gross), 1e-3)
    dated = [is_dated(problem, target) for target in problem.targets.values()]
    error = np.where(dated, _PATH_ERROR, _BALANCED_ERROR) * size
    return {"slope": np.where(np.isfinite(column), column, 0), "floor": error / step}
