"""Bertrand competition under CES demand, between two leaders and a competitive fringe.

This is the static game of Cavenaile, Roldan-Blanco and Schmitz (2020, appendix B.1.1). With an
elasticity of substitution η, a seller's share of spending σ is in proportion to its weight ×
price^(1-η). The fringe prices at cost, and a leader's first-order condition gives the gross markup

    μ = (η - (η - 1) σ) / ((η - 1) (1 - σ)) = (η + σ / (1 - σ)) / (η - 1).

The unknown of each leader is z = log(σ / the fringe's share). It solves

    z = z_max - (η - 1) log(1 + exp(logit σ) / η),

where z_max is its value at the lowest markup, η / (η - 1). Newton's method with backtracking solves
all markets at once. Logs and logits keep full precision when a share is within rounding of zero or
one.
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
    """The Nash equilibrium in prices of each of N markets, between two leaders and a fringe.

    Shares of spending are in proportion to weight × price^(1 - elasticity).

    Parameters
    ----------
    log_costs : (N, 2) the logs of the local leader's and the exporter's delivered costs over the
        fringe's. An infinite cost keeps the exporter out.
    leader_weight : each leader's CES weight, between 0 and 0.5. The fringe has the rest.
    elasticity : the elasticity of substitution between the sellers, above one.

    Returns
    -------
    A `BertrandMarket`: shares, gross markups, profits and the price index.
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
    z_max = np.log(leader_weight / fringe_weight) - (eta - 1) * lowest_price

    z = np.full(z_max.shape, -np.inf)
    alone = np.isposinf(log_costs[:, 1])
    z[~alone] = _log_shares_over_fringe(z_max[~alone], eta)
    if alone.any():
        z[alone, :1] = _log_shares_over_fringe(z_max[alone, :1], eta)

    logit = _logits(z)
    share = expit(logit)
    log_fringe_share = -np.logaddexp(0, np.logaddexp(*z.T))
    return BertrandMarket(
        share=share,
        markup=(eta + np.exp(logit)) / (eta - 1),
        profit=share / (eta - (eta - 1) * share),
        fringe_share=np.exp(log_fringe_share),
        log_price=(log_fringe_share - np.log(fringe_weight)) / (eta - 1),
    )


def _logits(z: Floats) -> Floats:
    """The logit of each leader's share: z - log(1 + exp(the rival's z)), or z without a rival."""
    return z - np.logaddexp(0, z[:, ::-1]) if z.shape[1] == 2 else z


def _pricing_error(z: Floats, z_max: Floats, eta: float) -> Floats:
    """A leader's log share over the fringe's, less what its markup at that share would give it."""
    log_markup_over_lowest = np.logaddexp(0, _logits(z) - np.log(eta))
    return z - z_max + (eta - 1) * log_markup_over_lowest


def _newton_move(z: Floats, error: Floats, eta: float) -> Floats:
    """Newton's step in every market, by Cramer's rule on the Jacobian [[own, -rival], ...]."""
    pass_through = (eta - 1) * expit(_logits(z) - np.log(eta))
    own = 1 + pass_through
    # The last factor is zero where there is one leader.
    rival = pass_through * expit(z[:, ::-1]) * (z.shape[1] - 1)
    determinant = own * own[:, ::-1] - rival * rival[:, ::-1]
    return (own[:, ::-1] * error + rival * error[:, ::-1]) / determinant


def _log_shares_over_fringe(z_max: Floats, eta: float) -> Floats:
    """(N, leaders) z, by Newton steps that each market halves until its squared error falls."""
    z = np.minimum(z_max, z_max / eta)
    error = _pricing_error(z, z_max, eta)
    scale = eta + np.abs(z_max).max(axis=1, keepdims=True)
    length = np.ones_like(scale)
    for _ in range(500):
        # Written with `not`, so that NaN stops the loop too.
        if not np.abs(error / scale).max(initial=0) >= 2e-15:
            break
        trial = z - length * _newton_move(z, error, eta)
        trial_error = _pricing_error(trial, z_max, eta)
        better = (trial_error**2).sum(axis=1, keepdims=True) < (error**2).sum(axis=1, keepdims=True)
        z = np.where(better, trial, z)
        error = np.where(better, trial_error, error)
        length = np.where(better, np.minimum(2 * length, 1), length / 2)
    residual = np.abs(_pricing_error(z, z_max, eta) / scale).max(initial=0)
    require_convergence("the Bertrand game", residual, 1e-11, "Try a lower elasticity.")
    return z
