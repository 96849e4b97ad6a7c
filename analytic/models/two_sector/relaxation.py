"""A first approach to the equilibrium: values, entry and the wage adjust together.

Appendix C nests free entry inside a loop on the wage. At a given wage free entry can have three
solutions, since more entry wins the lead and the lead rewards entry, so that loop can jump
between branches for ever.
"""

import numpy as np

from analytic.core.compiled import kernel
from analytic.ladders.ladder import Floats

_LEAST_ENTRY = 1e-7  # Lets entry come back from its corner.


@kernel
def sector_distributions(up: Floats) -> Floats:
    """φ of (36) by state, summing to one in each sector, from Home's innovation rates."""
    gaps = len(up) // 2
    log_rate = np.log(np.maximum(up, 1e-300))
    log_mass = np.zeros(gaps)
    for n in range(1, gaps):
        log_mass[n] = log_mass[n - 1] + log_rate[n - 1] - log_rate[-1 - n]
    mass = np.exp(log_mass - log_mass.max())
    return np.concatenate((mass, mass[::-1])) / mass.sum()


@kernel
def relax(
    values: Floats,
    entry: Floats,
    tables: tuple[Floats, Floats, Floats],
    costs: tuple[float, float, float, float],
    pace: float,
    stride: float,
    steps: int,
) -> float:
    """Step `values` (S,) and `entry` (2,) in place, and return the row where labor clears.

    `tables` hold, a row per position on the wage path, profits, wage bills and the ratio of the
    sectors' bills that clears the labor market. `costs` are χ, ψ, ν and ρ. `pace` is the speed of
    entry's adjustment relative to that of values, and `stride` a step's length as a share of the
    longest stable one.
    """
    profit, bill, clearing_ratio = tables
    scale, curvature, entry_cost, discount_rate = costs
    size, gaps = len(values), len(values) // 2
    sector, gain, up = np.arange(size) // gaps, np.zeros(size), np.zeros(size)
    row, weight = len(profit) // 2, 0.0
    for _ in range(steps):
        for s in range(size):
            gain[s] = 0.0 if (s + 1) % gaps == 0 else values[s + 1] - values[s]
            effort = (max(gain[s], 0.0) / (scale * curvature)) ** (1 / (curvature - 1))
            up[s] = effort + entry[sector[s]]
        mass = sector_distributions(up)

        # Excess demand for sector A's labor falls along the path, so walk to where it turns.
        while row > 0 and _excess_demand(bill[row], clearing_ratio[row], mass) < 0:
            row -= 1
        while True:
            before = _excess_demand(bill[row], clearing_ratio[row], mass)
            after = _excess_demand(bill[row + 1], clearing_ratio[row + 1], mass)
            if not after > 0 or row == len(profit) - 2:
                break
            row += 1
        weight = min(max(before / max(before - after, 1e-300), 0.0), 1.0)

        years = stride / (discount_rate + 2 * up.max())
        worth = np.zeros(2)
        for s in range(size):
            x = entry[sector[s]]
            worth[sector[s]] += mass[s] * (values[s] + gain[s])
            flow = (1 - weight) * profit[row, s] + weight * profit[row + 1, s]
            flow += (up[s] - x) * gain[s] * (1 - 1 / curvature)
            # The gain is zero at the top of a sector, so at the bottom nothing is lost.
            flow -= up[-1 - s] * gain[s - 1] + (discount_rate + x) * values[s]
            values[s] += years * flow
        for k in range(2):
            surplus = min(worth[k] / entry_cost - 1, 1.0)
            growth = pace * years * (discount_rate + entry[k]) * surplus
            entry[k] = max(entry[k] * np.exp(growth), _LEAST_ENTRY)
    return row + weight


@kernel
def _excess_demand(bill: Floats, clearing_ratio: float, mass: Floats) -> float:
    excess = 0.0
    for s in range(len(mass)):
        excess += mass[s] * bill[s] * (1.0 if s < len(mass) // 2 else -clearing_ratio)
    return excess
