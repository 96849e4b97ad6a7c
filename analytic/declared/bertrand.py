"""Two leaders and a competitive fringe that set prices under CES demand.

This is the static game of Cavenaile, Roldan-Blanco and Schmitz (2020, appendix B.1.1). It is solved
in logits of shares, which keeps full precision when a share is within rounding of zero or one.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from analytic.ladders.ladder import Floats
from tradeladder.core.errors import InputError, raise_together, range_fault, require_convergence


@dataclass(frozen=True, eq=False)
class BertrandMarket:
    """N markets, with a column for the local leader and one for the exporter from abroad.

    Attributes
    ----------
    share, markup : (N, 2) each leader's share of spending, and its gross markup.
    profit : (N, 2) per unit of spending in the market.
    fringe_share : (N,). The fringe's markup is one.
    log_price : (N,) the log of the market's price index over the fringe's cost.
    """

    share: Floats
    markup: Floats
    profit: Floats
    fringe_share: Floats
    log_price: Floats


def bertrand_market(
    log_costs: ArrayLike, leader_weight: float, elasticity: float
) -> BertrandMarket:
    """The Nash equilibrium in prices of each market, between two leaders and a fringe.

    `log_costs` (N, 2) are the logs of the two leaders' delivered costs over the fringe's; an
    infinite one keeps the exporter out. Shares are in proportion to weight × price^(1-elasticity),
    with `leader_weight` for each leader and the rest for the fringe.
    """
    log_costs = np.asarray(log_costs, float)
    raise_together(
        [
            range_fault("leader_weight", leader_weight, 1e-300, np.nextafter(0.5, 0)),
            range_fault("elasticity", elasticity, np.nextafter(1, 2), np.inf),
        ]
    )
    if log_costs.ndim != 2 or log_costs.shape[1] != 2:
        raise InputError(f"log_costs must have shape (N, 2), not {log_costs.shape}")
    eta, fringe_weight = elasticity, 1 - 2 * leader_weight
    # The log of a leader's share over the fringe's, were its markup the lowest, η/(η-1).
    lowest_price = log_costs + np.log(eta / (eta - 1))
    appeal = np.log(leader_weight / fringe_weight) - (eta - 1) * lowest_price

    lead = np.full(appeal.shape, -np.inf)
    alone = np.isposinf(log_costs[:, 1])
    lead[~alone] = _log_shares_over_fringe(appeal[~alone], eta)
    if alone.any():
        lead[alone, :1] = _log_shares_over_fringe(appeal[alone, :1], eta)

    logit = _logits(lead)
    share = expit(logit)
    log_fringe_share = -np.logaddexp(0, np.logaddexp(*lead.T))
    return BertrandMarket(
        share=share,
        markup=(eta + np.exp(logit)) / (eta - 1),
        profit=share / (eta - (eta - 1) * share),
        fringe_share=np.exp(log_fringe_share),
        log_price=(log_fringe_share - np.log(fringe_weight)) / (eta - 1),
    )


def _logits(lead: Floats) -> Floats:
    """The logit of each leader's share, from logs of shares over the fringe's."""
    return lead - np.logaddexp(0, lead[:, ::-1]) if lead.shape[1] == 2 else lead


def _pricing_error(lead: Floats, appeal: Floats, eta: float) -> Floats:
    """A leader's log share over the fringe's, less what its markup at that share would give it."""
    log_markup_over_lowest = np.logaddexp(0, _logits(lead) - np.log(eta))
    return lead - appeal + (eta - 1) * log_markup_over_lowest


def _newton_move(lead: Floats, error: Floats, eta: float) -> Floats:
    """Newton's step in every market, by Cramer's rule."""
    pass_through = (eta - 1) * expit(_logits(lead) - np.log(eta))
    own = 1 + pass_through
    rival = pass_through * expit(lead[:, ::-1]) * (lead.shape[1] - 1)
    determinant = own * own[:, ::-1] - rival * rival[:, ::-1]
    return (own[:, ::-1] * error + rival * error[:, ::-1]) / determinant


def _log_shares_over_fringe(appeal: Floats, eta: float) -> Floats:
    """For one leader or two, by Newton steps that each market shortens until they help."""
    lead = np.minimum(appeal, appeal / eta)
    error = _pricing_error(lead, appeal, eta)
    scale = eta + np.abs(appeal).max(axis=1, keepdims=True)
    length = np.ones_like(scale)
    for _ in range(500):
        if not np.abs(error / scale).max(initial=0) >= 2e-15:
            break
        trial = lead - length * _newton_move(lead, error, eta)
        trial_error = _pricing_error(trial, appeal, eta)
        better = (trial_error**2).sum(axis=1, keepdims=True) < (error**2).sum(axis=1, keepdims=True)
        lead = np.where(better, trial, lead)
        error = np.where(better, trial_error, error)
        length = np.where(better, np.minimum(2 * length, 1), length / 2)
    residual = np.abs(_pricing_error(lead, appeal, eta) / scale).max(initial=0)
    require_convergence("the Bertrand game", residual, 1e-11, "Try a lower elasticity.")
    return lead
