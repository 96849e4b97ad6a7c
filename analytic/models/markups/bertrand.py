"""The static Bertrand game in the Home market (appendix B.1.1)."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from analytic.core.errors import require_convergence
from analytic.ladders.ladder import Floats, Integers
from analytic.models.markups.parameters import Markups


@dataclass(frozen=True, eq=False)
class Market:
    """The Home market in each state. Columns are Home's leader and Foreign's.

    `profit` is per unit of output, before any export cost. `log_real_wage` is the log of the wage
    over the line's price index, less the log of the Home leader's productivity.
    """

    share: Floats
    markup: Floats
    profit: Floats
    fringe_share: Floats
    log_real_wage: Floats


def home_market(parameters: Markups, home_steps: Integers, foreign_steps: Integers) -> Market:
    """Solve (B.1)-(B.4) for leaders that many steps ahead of the fringe."""
    eta, log_step = parameters.elasticity, np.log1p(parameters.step_size)
    fringe_weight = 1 - 2 * parameters.leader_weight
    log_cost = np.column_stack(
        [-log_step * home_steps, np.log(parameters.trade_cost) - log_step * foreign_steps]
    )
    # The log of a leader's share over the fringe's, were its markup the lowest, η/(η-1).
    appeal = np.log(parameters.leader_weight / fringe_weight) - (eta - 1) * (
        log_cost + np.log(eta / (eta - 1))
    )
    lead = _log_relative_shares(appeal, eta)
    if parameters.export_cost > 0:
        share = expit(_logits(lead)[:, 1])
        stays_home = share / (eta - (eta - 1) * share) < parameters.export_cost
        lead[stays_home] = _log_relative_shares(appeal[stays_home, :1], eta) * [1, 0] + [0, -np.inf]
    logit = _logits(lead)
    share, markup = expit(logit), (eta + np.exp(logit)) / (eta - 1)
    log_fringe_share = -np.logaddexp(0, np.logaddexp(*lead.T))
    return Market(
        share=share,
        markup=markup,
        profit=share / (eta - (eta - 1) * share),
        fringe_share=np.exp(log_fringe_share),
        log_real_wage=(np.log(fringe_weight) - log_fringe_share) / (eta - 1)
        - log_step * home_steps,
    )


def _logits(lead: Floats) -> Floats:
    """The logit of each leader's share, from logs of shares relative to the fringe's."""
    return lead - np.logaddexp(0, lead[:, ::-1]) if lead.shape[1] == 2 else lead


def _log_relative_shares(appeal: Floats, eta: float) -> Floats:
    """Each leader's log share over the fringe's, for one leader or two, by damped Newton steps.

    Working in logits keeps full precision when a share is within rounding of zero or one.
    """

    def excess(lead: Floats) -> Floats:
        return lead - appeal + (eta - 1) * np.logaddexp(0, _logits(lead) - np.log(eta))

    lead = np.minimum(appeal, appeal / eta)
    error, scale = excess(lead), eta + np.abs(appeal).max(axis=1, keepdims=True)
    length = np.ones_like(scale)
    for _ in range(500):
        if np.abs(error / scale).max(initial=0) < 2e-15:
            break
        pass_through = (eta - 1) * expit(_logits(lead) - np.log(eta))
        own, rival = 1 + pass_through, pass_through * expit(lead[:, ::-1]) * (lead.shape[1] - 1)
        move = (own[:, ::-1] * error + rival * error[:, ::-1]) / (
            own * own[:, ::-1] - rival * rival[:, ::-1]
        )
        trial = excess(lead - length * move)
        better = (trial**2).sum(axis=1, keepdims=True) < (error**2).sum(axis=1, keepdims=True)
        lead, error = np.where(better, lead - length * move, lead), np.where(better, trial, error)
        length = np.where(better, np.minimum(2 * length, 1), length / 2)
    residual = np.abs(excess(lead) / scale).max(initial=0)
    require_convergence("the Bertrand game", residual, 1e-11, "Try a lower elasticity.")
    return lead
