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
    """The static equilibrium at every gap. Reversing an axis of countries gives the rival's."""
    beta = parameters.factor_share
    power = (1 - beta) / beta  # The elasticity of sales to the delivered cost.
    sales = ((1 - beta) / _unit_cost(parameters)) ** power  # At home, per unit of quality.
    export_barrier = _import_barriers(parameters)[::-1]
    log_step = np.log1p(parameters.step_size)
    # A firm exports once its lead in quality makes up for the barrier. Without any barrier, equal
    # firms tie, and the domestic one then keeps its market.
    steps_needed = power * np.log(export_barrier) / log_step
    cutoffs = np.maximum(np.ceil(steps_needed), 1).astype(np.int64)

    gap = gaps(parameters)
    lead = np.column_stack([gap, -gap])
    quality = np.column_stack([np.ones(len(gap)), np.exp(-log_step * gap)])
    domestic = sales * (lead > -cutoffs[::-1])  # Unless the rival exports.
    exports = sales * export_barrier**-power * (lead >= cutoffs)
    profits = beta * (domestic + exports)

    revenue = (domestic + exports) * quality
    imports = (exports * quality)[:, ::-1]
    wages = _wages(parameters, domestic * quality + imports, revenue)
    gdp = (
        wages
        + beta * revenue
        + revenue_over_imports(parameters, parameters.tariff_rebate) * imports
    )
    return Markets(cutoffs, quality, domestic, exports, profits, wages, gdp)


def _unit_cost(parameters: TradePolicyParameters) -> float:
    """Of an intermediate good, in final goods. If labor makes it, the wage is solved out."""
    if not parameters.labor_in_intermediates:
        return parameters.marginal_cost
    beta = parameters.factor_share
    return float((1 - beta) * parameters.marginal_cost**beta)


def _tariffs(parameters: TradePolicyParameters) -> Floats:
    return np.array([parameters.tariff, parameters.foreign_tariff])


def _import_barriers(parameters: TradePolicyParameters) -> Floats:
    """(2,) the gross cost of delivering into each country. The tariff adds to the iceberg cost."""
    return parameters.trade_cost + _tariffs(parameters)


def _wages(parameters: TradePolicyParameters, purchases: Floats, revenue: Floats) -> Floats:
    """Factors' income, given the intermediate goods that a country buys and those that it sells."""
    beta = parameters.factor_share
    # Intermediate goods earn 1 - β of final output, and the fixed factor earns β.
    wages = beta * purchases / (1 - beta)
    if parameters.labor_in_intermediates:
        return wages + (1 - beta) * revenue
    return wages


def revenue_over_imports(parameters: TradePolicyParameters, base: str) -> Floats:
    """(2,) tariff revenue over the value of imports, on a base of `tariff_rebate` (section 7.5)."""
    beta = parameters.factor_share
    barrier = _import_barriers(parameters)
    base_over_value: dict[str, float | Floats] = {
        "none": 0.0,
        "units": (1 - beta) / (_unit_cost(parameters) * barrier),
        "cost": (1 - beta) / barrier,
        "value": 1.0,
        "as_printed": 1 / (1 - beta),
    }
    return _tariffs(parameters) * base_over_value[base]
