"""Who sells where at each gap, and the incomes that follow (section 2.2, appendix E)."""

from dataclasses import dataclass

import numpy as np

from analytic.ladders.ladder import Floats, Integers
from analytic.models.trade_policy.parameters import TradePolicyParameters


@dataclass(frozen=True, eq=False)
class Markets:
    """Yearly flows as (S, 2) arrays by Home's gap and country.

    Attributes
    ----------
    cutoffs : (2,) the least lead at which each country's firm exports. It may exceed `max_gap`.
    quality : each firm's quality over that of Home's firm.
    domestic, exports, profits : per unit of the firm's own quality.
    wages, gdp : per unit of the quality of Home's firm. Wages go to all factors.
    """

    cutoffs: Integers
    quality: Floats
    domestic: Floats
    exports: Floats
    profits: Floats
    wages: Floats
    gdp: Floats


def gaps(parameters: TradePolicyParameters) -> Integers:
    """Home's lead in each state, in steps."""
    return np.arange(-parameters.max_gap, parameters.max_gap + 1)


def jump_chances(parameters: TradePolicyParameters) -> Floats:
    """F(n) on -max_gap + 1, ..., max_gap. An innovator at gap k lands on max(n, k + 1)."""
    weights = np.arange(1.0, 2 * parameters.max_gap + 1) ** -parameters.jump_curvature
    return weights / weights.sum()


def markets(parameters: TradePolicyParameters) -> Markets:
    """The static equilibrium at every gap."""
    beta, cost = parameters.factor_share, parameters.marginal_cost
    if parameters.labor_in_intermediates:
        cost = (1 - beta) * cost**beta
    power = (1 - beta) / beta
    sales = ((1 - beta) / cost) ** power
    tariffs = np.array([parameters.tariff, parameters.foreign_tariff])
    barrier = parameters.trade_cost + tariffs  # Into each country.
    log_step = np.log1p(parameters.step_size)
    # Without any barrier, equal firms tie; the domestic one then keeps its market.
    cutoffs = np.maximum(np.ceil(power * np.log(barrier[::-1]) / log_step), 1).astype(np.int64)

    gap = gaps(parameters)
    lead = np.column_stack([gap, -gap])
    quality = np.column_stack([np.ones(len(gap)), np.exp(-log_step * gap)])
    domestic = sales * (lead > -cutoffs[::-1])
    exports = sales * barrier[::-1] ** -power * (lead >= cutoffs)
    revenue, imports = (domestic + exports) * quality, (exports * quality)[:, ::-1]

    wages = beta * (domestic * quality + imports) / (1 - beta)
    if parameters.labor_in_intermediates:
        wages = wages + (1 - beta) * revenue
    base_over_value = {
        "none": 0.0,
        "units": (1 - beta) / (cost * barrier),
        "cost": (1 - beta) / barrier,
        "value": 1.0,
        "as_printed": 1 / (1 - beta),
    }
    rebate = tariffs * base_over_value[parameters.tariff_rebate] * imports
    gdp = wages + beta * revenue + rebate
    return Markets(cutoffs, quality, domestic, exports, beta * (domestic + exports), wages, gdp)
