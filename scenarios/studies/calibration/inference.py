"""GMM inference: the covariance of the estimates, and Hansen's J test.

Let G be the Jacobian of the moments, W the weighting matrix, and Ω the covariance of the residuals
g, the model's moments less the data. Ω, here called `noise`, is that of the data plus that of the
simulation. To first order the estimate errs by -S g, with the sensitivity S = (G'WG)⁻¹G'W, so

    Var(estimate) = S Ω S',   which is (G'Ω⁻¹G)⁻¹ under the efficient weighting matrix Ω⁻¹.

With the columns of U spanning the combinations of moments that no parameter moves, U'G = 0,

    J = g'U (U'ΩU)⁻¹ U'g

is chi-squared with M - rank(G) degrees of freedom, under any weighting (Hansen 1982). Both results
take the model to be right. G is used at its numerical rank, as `identification.py` finds it.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, special

from analytic.ladders.ladder import Floats
from scenarios.inputs.estimated_changes import TO
from scenarios.inputs.uncertainty import is_covariance
from scenarios.studies.calibration import objective
from scenarios.studies.calibration.identification import NoisyJacobian, Run, identified_part
from scenarios.studies.calibration.problem import (
    Problem,
    default_of,
    is_simulated,
    model_with,
    with_later_seed,
    with_targets,
)
from scenarios.studies.uncertainty.delta_method import NORMAL_95, square_root
from tradeladder.core.parameters import named_values
from tradeladder.reporting.kinds.calibration import j_test_text

_DRAWS = 4000
_REWEIGHTINGS = 60


class Overidentification(NamedTuple):
    """Hansen's J test of whether the residuals are larger than noise explains.

    Attributes
    ----------
    statistic : J.
    degrees_of_freedom : the number of over-identifying restrictions.
    p_value : the chance of a larger J if the model is right.
    """

    statistic: float
    degrees_of_freedom: int
    p_value: float

    def __str__(self) -> str:
        return j_test_text(*self)


def parameter_covariance(
    jacobian: NoisyJacobian, weight_root: Floats, noise: Floats, is_absolute: bool
) -> Floats:
    """(P, P) the covariance of the estimates, within the directions that the targets identify.

    For a sum of squares this is the sandwich formula. A sum of absolute values has no such formula,
    so its linearized problem is solved for many normal draws of the residuals.

    Parameters
    ----------
    jacobian : G, with its numerical noise.
    weight_root : (M, M) a square root R of the weighting matrix, W = R'R.
    noise : (M, M) Ω.
    is_absolute : whether the distance sums absolute values.
    """
    moves, to_parameters = identified_part(jacobian)
    basis, triangle = np.linalg.qr(weight_root @ moves)
    shocks = weight_root @ square_root(noise)
    if is_absolute and len(basis) > len(triangle) > 0 and shocks.size:
        along = _least_absolute(basis, _unit_normals(shocks.shape[1]) @ shocks.T).T
        along /= np.sqrt(_DRAWS)
    else:
        along = basis.T @ shocks
    responses = to_parameters @ np.linalg.solve(triangle, along)
    return responses @ responses.T


def _unit_normals(size: int) -> Floats:
    """(draws, size) always the same, with second moments that are exactly those of the law."""
    draws = np.random.default_rng(0).normal(size=(_DRAWS, size))
    return np.linalg.qr(draws)[0] * np.sqrt(_DRAWS)


def _least_absolute(basis: Floats, errors: Floats) -> Floats:
    """(draws, rank) least absolute deviations fits of each row of `errors` on `basis`."""
    size = basis.shape[1]
    products = (basis[:, :, None] * basis[:, None]).reshape(len(basis), -1)
    floor = 1e-6 * np.abs(errors).max(axis=1, keepdims=True)
    weights = np.ones_like(errors)
    for _ in range(_REWEIGHTINGS):  # Iteratively reweighted least squares.
        normal = (weights @ products).reshape(-1, size, size)
        mixes = np.linalg.solve(normal, ((weights * errors) @ basis)[..., None])[..., 0]
        weights = 1 / np.maximum(np.abs(errors - mixes @ basis.T), floor)
    return np.asarray(mixes, float)


def overidentification(
    jacobian: NoisyJacobian, residuals: Floats, noise: Floats
) -> Overidentification | None:
    """Hansen's J under any weighting; None if the parameters could absorb every residual.

    Under efficient weights and without simulation, it is the minimized distance itself.

    Parameters
    ----------
    jacobian : G, in the parameters that are free to move.
    residuals : (M,) the model's moments less the data, unweighted.
    noise : (M, M) Ω.
    """
    sizes = np.sqrt(np.diag(noise).clip(0))
    moves = identified_part(jacobian)[0] if jacobian.values.size else jacobian.values
    # A target without noise needs a unit too, and any will do.
    units = np.where(sizes > 0, sizes, np.abs(moves).max(axis=1, initial=1e-12))
    scaled = moves / units[:, None]
    unmoved = linalg.qr(scaled)[0][:, scaled.shape[1] :] if scaled.size else np.eye(len(sizes))
    correlation = noise / np.outer(units, units)
    variances, directions = np.linalg.eigh(unmoved.T @ correlation @ unmoved)
    kept = variances > 1e-9  # Shares that add up to one leave a combination without noise.
    if not kept.any():
        return None
    combinations = (residuals / units) @ unmoved @ directions[:, kept]
    statistic = float((combinations**2 / variances[kept]).sum())
    freedom = int(kept.sum())
    return Overidentification(statistic, freedom, float(special.chdtrc(freedom, statistic)))


_FEWEST_SEEDS, _SEEDS_PER_TARGET = 20, 3


def simulation_covariance(problem: Problem, position: Floats, run: Run) -> Floats:
    """(M, M) over other seeds, at the estimate. Exact targets have zeros.

    It is NaN for a target that most of these seeds leave undefined.
    """
    is_noisy = np.array([is_simulated(problem, *item) for item in problem.targets.items()])
    covariance = np.zeros((len(is_noisy),) * 2)
    if not is_noisy.any():
        return covariance
    seeds = max(_FEWEST_SEEDS, _SEEDS_PER_TARGET * int(is_noisy.sum()))
    results = run(partial(_on_seed, with_targets(problem, is_noisy), position), range(1, seeds + 1))
    moments = np.concatenate([result["moments"] for result in results])
    moments = moments[np.isfinite(moments).all(axis=1)]
    found = np.cov(moments, rowvar=False) if len(moments) > seeds / 2 else np.nan
    covariance[np.ix_(is_noisy, is_noisy)] = found
    return covariance


def _on_seed(problem: Problem, position: Floats, later: int) -> dict[str, np.ndarray]:
    return objective.evaluate(with_later_seed(problem, later), position[None])


# Warnings that hold for all that is computed from the estimates, too.

_REJECTED = 0.01  # The p-value of J below which the model counts as rejected.


def weak_identification_warnings(
    problem: Problem, values: pd.Series, errors: Floats
) -> Iterator[str]:
    """A sentence for each estimate whose interval is too wide for a linear approximation."""
    before = named_values(model_with(problem, dict(values)))
    for (name, (low, high)), error in zip(problem.free.items(), errors, strict=True):
        reach = NORMAL_95 * error
        # A parameter that is usually zero, such as a tariff, has no size to compare with.
        size, what = abs(values[name]) * (default_of(problem, name) != 0), "its own size"
        if name.startswith(TO):
            size, what = abs(values[name] - before[name.removeprefix(TO)]), "the change itself"
        exceeds_size = reach > size > 1e-6 * (high - low)
        if exceeds_size or 2 * reach > high - low:
            than = what if exceeds_size else "the range that was searched"
            yield (
                f"{name} is weakly identified: {values[name]:.4g} has a standard error of "
                f"{error:.3g}, which is large against {than}."
            )


def rejection_warnings(test: Overidentification | None) -> Iterator[str]:
    """A sentence if the targets reject the model."""
    if test is not None and test.p_value < _REJECTED:
        yield (
            f"The model misses its targets by more than their errors explain ({test}), so "
            "intervals understate the uncertainty."
        )


def standard_error_warnings(problem: Problem) -> Iterator[str]:
    """Targets that have no standard error while others do, or one of zero."""
    variances = np.diag(problem.target_covariance())
    names = np.array(list(problem.targets))
    if np.isnan(variances).all():
        return
    if lacking := ", ".join(names[np.isnan(variances)]):
        yield f"No standard_error is given for {lacking}, so the estimates have none."
    elif not is_covariance(problem.target_covariance()):
        yield "The targets' covariance implies an impossible correlation; distrust the intervals."
    elif exact := ", ".join(names[variances == 0]):
        yield f"The standard error of {exact} is zero, so intervals treat that as known exactly."
