"""A first approach to the equilibrium: values, entry and the wage adjust together.

Appendix C nests free entry inside a loop on the wage. At a given wage free entry can have three
solutions, since more entry wins the lead and the lead rewards entry, so that loop can jump
between branches for ever.
"""

from typing import NamedTuple

import numpy as np

from analytic.ladders.ladder import Floats
from tradeladder.core.compiled import kernel

_LEAST_ENTRY = 1e-7  # Lets entry come back from its corner.


class PathTables(NamedTuple):
    """Static outcomes, with a row for each position on the wage path."""

    profit: Floats  # By state, as is the next.
    wage_bill: Floats
    clearing_ratio: Floats  # Of sector A's wage bill to sector B's, if labor markets clear.


class Costs(NamedTuple):
    """χ, ψ, ν and ρ."""

    scale: float
    curvature: float
    entry_cost: float
    discount_rate: float


class Round(NamedTuple):
    """How to run `relax`."""

    pace: float  # The speed of entry's adjustment, relative to that of values.
    stride: float  # A step's length, as a share of the longest stable one.
    steps: int


@kernel
def sector_distributions(up: Floats) -> Floats:
    """φ of (36) by state, summing to one in each sector, from Home's innovation rates.

    Flows between neighboring gaps balance: φ(n) d(n) = φ(n-1) u(n-1). Foreign's rate d is Home's in
    the mirrored state. Logs keep a long product of ratios within range.
    """
    gaps = len(up) // 2
    log_rate = np.log(np.maximum(up, 1e-300))
    log_mass = np.zeros(gaps)
    for n in range(1, gaps):
        log_mass[n] = log_mass[n - 1] + log_rate[n - 1] - log_rate[-1 - n]
    mass = np.exp(log_mass - log_mass.max())
    return np.concatenate((mass, mass[::-1])) / mass.sum()


@kernel
def relax(values: Floats, entry: Floats, tables: PathTables, costs: Costs, plan: Round) -> float:
    """Step `values` (S,) and `entry` (2,) in place, and return the row where labor clears."""
    gain = np.zeros(len(values))
    up = np.zeros(len(values))
    prize = np.zeros(2)
    row = len(tables.profit) // 2
    weight = 0.0
    for _ in range(plan.steps):
        _choose_research(values, entry, costs, gain, up)
        mass = sector_distributions(up)
        row, weight = _clear_labor_market(tables, mass, row)
        years = plan.stride / (costs.discount_rate + 2 * up.max())
        _value_entrants(values, gain, mass, prize)
        _step_values(values, entry, gain, up, tables.profit, row, weight, costs, years)
        _step_entry(entry, prize, costs, plan.pace * years)
    return row + weight


@kernel
def _choose_research(values: Floats, entry: Floats, costs: Costs, gain: Floats, up: Floats) -> None:
    """Fill `gain` with what a step is worth, and `up` with Home's innovation rate z + x."""
    gaps = len(values) // 2
    marginal_cost = costs.scale * costs.curvature
    for sector in range(2):
        top = (sector + 1) * gaps - 1
        for s in range(sector * gaps, top + 1):
            gain[s] = 0.0 if s == top else values[s + 1] - values[s]
            research = (max(gain[s], 0.0) / marginal_cost) ** (1 / (costs.curvature - 1))
            up[s] = research + entry[sector]


@kernel
def _clear_labor_market(tables: PathTables, mass: Floats, row: int) -> tuple[int, float]:
    """The last row with excess demand, and how far toward the next row the market clears.

    Excess demand for sector A's labor falls along the path, so walk from `row` to where it turns.
    """
    bill = tables.wage_bill
    ratio = tables.clearing_ratio
    while row > 0 and _excess_demand(bill[row], ratio[row], mass) < 0:
        row -= 1
    while True:
        before = _excess_demand(bill[row], ratio[row], mass)
        after = _excess_demand(bill[row + 1], ratio[row + 1], mass)
        if not after > 0 or row == len(bill) - 2:
            break
        row += 1
    return row, min(max(before / max(before - after, 1e-300), 0.0), 1.0)


@kernel
def _excess_demand(bill: Floats, clearing_ratio: float, mass: Floats) -> float:
    excess = 0.0
    for s in range(len(mass)):
        excess += mass[s] * bill[s] * (1.0 if s < len(mass) // 2 else -clearing_ratio)
    return excess


@kernel
def _value_entrants(values: Floats, gain: Floats, mass: Floats, prize: Floats) -> None:
    """Fill `prize` (2,) with an entrant's value: one step above the incumbent of a random line."""
    gaps = len(values) // 2
    for sector in range(2):
        prize[sector] = 0.0
        for s in range(sector * gaps, (sector + 1) * gaps):
            prize[sector] += mass[s] * (values[s] + gain[s])


@kernel
def _step_values(
    values: Floats,
    entry: Floats,
    gain: Floats,
    up: Floats,
    profit: Floats,
    row: int,
    weight: float,
    costs: Costs,
    years: float,
) -> None:
    """Move values `years` back in time by the HJB equation, with profits between two rows."""
    gaps = len(values) // 2
    kept = 1 - 1 / costs.curvature  # The share of the expected gain that R&D costs leave.
    for sector in range(2):
        for s in range(sector * gaps, (sector + 1) * gaps):
            research = up[s] - entry[sector]
            # The gain is zero at the top of a sector, so at the bottom of the next nothing is lost.
            lost_to_rival = up[-1 - s] * gain[s - 1]
            flow = (1 - weight) * profit[row, s] + weight * profit[row + 1, s]
            flow += research * gain[s] * kept
            flow -= lost_to_rival + (costs.discount_rate + entry[sector]) * values[s]
            values[s] += years * flow


@kernel
def _step_entry(entry: Floats, prize: Floats, costs: Costs, years: float) -> None:
    """Entry grows where an entrant is worth more than its cost, and shrinks elsewhere."""
    for sector in range(2):
        surplus = min(prize[sector] / costs.entry_cost - 1, 1.0)
        growth = years * (costs.discount_rate + entry[sector]) * surplus
        entry[sector] = max(entry[sector] * np.exp(growth), _LEAST_ENTRY)
