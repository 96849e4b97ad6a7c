"""The static Cournot game in one market, and who exports to it (22-24, appendix B.2)."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, softmax

from analytic.ladders.ladder import Floats
from analytic.models.two_sector.parameters import TwoSectorParameters
from tradeladder.core.compiled import kernel

SPENDING = 0.5  # On one line in one market, per unit of output.
_WIDEST_LOG_COST = 200.0


@dataclass(frozen=True, eq=False)
class Seller:
    """A leader's share of a market and its gross markup there."""

    share: Floats
    markup: Floats

    @property
    def cost(self) -> Floats:
        """Variable cost per unit of output."""
        return SPENDING * self.share / self.markup

    @property
    def profit(self) -> Floats:
        """Operating profit per unit of output."""
        return SPENDING * self.share - self.cost


@dataclass(frozen=True, eq=False)
class CournotMarket:
    """The local leader, the exporter from abroad and the local fringe, whose markup is one."""

    local: Seller
    exporter: Seller
    fringe_share: Floats


def solve_market(parameters: TwoSectorParameters, log_cost: Floats) -> CournotMarket:
    """Markets where the exporter's marginal cost is exp(`log_cost`) times the local leader's.

    An infinite cost keeps the exporter out.
    """
    eta = parameters.elasticity
    lowest_markup = eta / (eta - 1)
    weights = np.log([parameters.domestic_weight, parameters.foreign_weight])
    # The log of each leader's share over the fringe's, were its markup the lowest.
    local, exporter = eta * (weights - np.log(parameters.fringe_weight)) + (eta - 1) * (
        parameters.fringe_gap * np.log1p(parameters.step_size) - np.log(lowest_markup)
    )
    appeal = exporter - (eta - 1) * log_cost
    if parameters.constant_markups:
        shares = softmax(np.broadcast_arrays(local, appeal, 0.0), axis=0)
        markups = np.full(shares.shape, lowest_markup)
    else:
        distinct, position = np.unique(appeal, return_inverse=True)
        logits = _share_logits(local, distinct, eta)[:, position.reshape(appeal.shape)]
        # Markups beyond exp(100) change no profit, and their squares must stay finite.
        shares = expit(logits)
        markups = lowest_markup * (1 + np.exp(np.minimum(logits, 100)))
        shares[2] = np.exp(logits[2])
    return CournotMarket(Seller(shares[0], markups[0]), Seller(shares[1], markups[1]), shares[2])


def export_threshold(parameters: TwoSectorParameters) -> float:
    """σ*: the share abroad at which operating profit just covers the fixed cost (24)."""
    eta = parameters.elasticity
    needed = parameters.export_cost / SPENDING
    if parameters.constant_markups:
        return eta * needed
    return 2 * eta * needed / (1 + math.sqrt(1 + 4 * (eta - 1) * eta * needed))


def highest_exporting_cost(parameters: TwoSectorParameters) -> float:
    """The `log_cost` at which the exporter's share is σ*; infinite if all or none export."""
    from scipy.optimize import brentq  # Importing it would slow every command's start.

    threshold = export_threshold(parameters)

    def surplus(log_cost: float) -> float:
        return solve_market(parameters, np.array([log_cost])).exporter.share[0] - threshold

    if surplus(_WIDEST_LOG_COST) >= 0:
        return np.inf
    if surplus(-_WIDEST_LOG_COST) <= 0:
        return -np.inf
    return brentq(surplus, -_WIDEST_LOG_COST, _WIDEST_LOG_COST, xtol=1e-15, maxiter=500)


@kernel
def _expit(logit: float) -> float:
    return math.exp(-np.logaddexp(0.0, -logit))


@kernel
def _best_logit(target: float, eta: float) -> float:
    """The logit of the σ with log σ - (η-1) log(1-σ) = target.

    The left side rises in the logit and bends one way only, so Newton's method cannot fail.
    """
    if target == -np.inf:
        return target
    logit = target if target < 0 else target / (eta - 1)
    for _ in range(100):
        excess = logit + (eta - 2) * np.logaddexp(0.0, logit) - target
        step = excess / (1 + (eta - 2) * _expit(logit))
        logit -= step
        if abs(step) < 1e-10:
            break
    return logit


@kernel
def _share_logits(local: float, exporters: Floats, eta: float) -> Floats:
    """Rows: the logits of the local leader's and the exporter's share, and the fringe's log share.

    Newton steps on the last, kept inside a bracket, make the shares sum to one.
    """
    result = np.empty((3, len(exporters)))
    for i, exporter in enumerate(exporters):
        low = -np.logaddexp(0.0, np.logaddexp(local, exporter)) - 1
        high = 0.0
        fringe = low / 2
        step = np.inf
        for _ in range(300):
            own = _best_logit(local + fringe, eta)
            rival = _best_logit(exporter + fringe, eta)
            result[0, i] = own
            result[1, i] = rival
            result[2, i] = fringe
            # Written so that a share within rounding of one loses no digits.
            excess = math.exp(fringe) + _expit(min(own, rival)) - _expit(-max(own, rival))
            if excess == 0 or abs(step) < 1e-14 * (1 - fringe):
                break
            low, high = (low, fringe) if excess > 0 else (fringe, high)
            slope = math.exp(fringe) + 1e-300
            for logit in (own, rival):
                slope += _expit(logit) * _expit(-logit) / (1 + (eta - 2) * _expit(logit))
            newton = excess / slope
            trusted = low <= fringe - newton <= high and abs(newton) < abs(step) / 2
            step = newton if trusted or abs(newton) < 1e-13 else fringe - (low + high) / 2
            fringe -= step
    return result
