"""Heun steps for values and distributions along a transition (appendix D.1).

Arrays of firms are (2, S) by country and the firm's own gap. An innovation lands on
max(n, k + 1) with n drawn from one distribution, so running sums give every expectation in O(S).
"""

from typing import NamedTuple

import numpy as np

from analytic.ladders.ladder import Floats, Integers
from tradeladder.core.compiled import kernel

INCUMBENT = 0
ENTRANT = 1


class Regimes(NamedTuple):
    """What the kernels need of each parameter set on a path. The first axis is the set.

    Attributes
    ----------
    profits : (2, S) per unit of own quality.
    gdp : (2, S) by Home's gap, per unit of the quality of Home's firm.
    cost : (2, 2) α after subsidy, by country and kind of researcher.
    curvature : (2,) γ by kind.
    chance, chance_up_to : (S,) F(n) and its running sum.
    quality : (S,) λ to the power 0, 1, ...
    """

    profits: Floats
    gdp: Floats
    cost: Floats
    curvature: Floats
    chance: Floats
    chance_up_to: Floats
    quality: Floats
    discount_rate: Floats
    risk_aversion: Floats


@kernel
def _value_drift(
    regimes: Regimes, at: int, values: Floats, interest: Floats, rates: Floats, drift: Floats
) -> None:
    """Fill `rates` (2, 2, S) with best responses and `drift` with -dv/dt (eqs. 15-17)."""
    top = values.shape[1] - 1
    chance = regimes.chance[at]
    up_to = regimes.chance_up_to[at]
    quality = regimes.quality[at]
    own_power, entry_power = 1 / (regimes.curvature[at] - 1)
    kept = 1 - 1 / regimes.curvature[at, INCUMBENT]  # Share of the expected gain left after costs.
    for c in range(2):
        far = 0.0
        for k in range(top, -1, -1):
            if k == top:
                after = quality[1] * values[c, top]
            else:
                reached = quality[k + 1] * values[c, k + 1]
                after = (up_to[k + 1] * reached + far) / quality[k]
                far += chance[k + 1] * reached
            gain = max(after - values[c, k], 0.0)
            own = gain / regimes.cost[at, c, INCUMBENT]
            entry = max(after, 0.0) / regimes.cost[at, c, ENTRANT]
            own = own if own_power == 1 else own**own_power
            entry = entry if entry_power == 1 else entry**entry_power
            rates[c, INCUMBENT, k] = own
            rates[c, ENTRANT, k] = entry
            discounting = (interest[c] + entry) * values[c, k]
            drift[c, k] = regimes.profits[at, c, k] + kept * own * gain - discounting
    for c in range(2):
        far = 0.0
        for k in range(top + 1):
            rival = top - k
            if k == 0:
                after = quality[1] * values[c, 0]
            else:
                after = up_to[rival + 1] * values[c, k - 1] + far
                far += chance[rival + 1] * values[c, k - 1]
            threat = rates[1 - c, INCUMBENT, rival] + rates[1 - c, ENTRANT, rival]
            drift[c, k] += threat * (after - values[c, k])


@kernel
def step_back(
    regimes: Regimes,
    in_force: Integers,
    steps: Floats,
    interest: Floats,
    revaluation: Floats,
    values: Floats,
    rates: Floats,
) -> None:
    """Fill `values` (N + 1, 2, S) from its last row, and `rates` (N, 2, 2, 2, S).

    `interest` (N, 2, 2) and `rates` are at the start and the end of each step. `revaluation`
    (N, 2) is the discount factor across the instant that ends a step.
    """
    late = np.empty_like(values[0])
    early = np.empty_like(values[0])
    end = np.empty_like(late)
    trial = np.empty_like(late)
    size = late.shape[1]
    for n in range(len(steps) - 1, -1, -1):
        at = in_force[n]
        years = steps[n]
        for c in range(2):
            for k in range(size):
                end[c, k] = revaluation[n, c] * values[n + 1, c, k]
        _value_drift(regimes, at, end, interest[n, 1], rates[n, 1], late)
        for c in range(2):
            for k in range(size):
                trial[c, k] = end[c, k] + years * late[c, k]
        _value_drift(regimes, at, trial, interest[n, 0], rates[n, 0], early)
        for c in range(2):
            for k in range(size):
                values[n, c, k] = end[c, k] + years * (late[c, k] + early[c, k]) / 2
        _value_drift(regimes, at, values[n], interest[n, 0], rates[n, 0], early)


@kernel
def _mass_drift(
    regimes: Regimes, at: int, quality: Floats, rates: Floats, mass: Floats, drift: Floats
) -> None:
    """Fill `drift` with the change per year in a mass by Home's gap (eq. 14)."""
    top = len(mass) - 1
    chance = regimes.chance[at]
    up_to = regimes.chance_up_to[at]
    drift[:] = 0.0
    for c in range(2):
        near = 0.0  # Innovators one gap below, who land here unless they draw a higher gap.
        far = 0.0  # Those further below, who land here only if they draw this gap.
        for k in range(top + 1):
            gap = top - k if c else k
            level = 1.0 if c else quality[k]  # Foreign's steps leave Home's quality alone.
            leaving = mass[gap] * (rates[c, INCUMBENT, k] + rates[c, ENTRANT, k])
            drift[gap] += level * (up_to[k] * near + chance[k] * far) - leaving
            if k == top:
                drift[gap] += quality[1] * leaving
            far += near
            near = leaving / level


@kernel
def _dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for k in range(len(left)):
        total += left[k] * right[k]
    return total


@kernel
def step_forward(
    regimes: Regimes, in_force: Integers, steps: Floats, rates: Floats, start: Floats, weigh: bool
) -> tuple[Floats, Floats, Floats]:
    """Masses (N + 1, S) of quality if `weigh`, else of lines, and the prices that quality implies.

    The prices are `interest` and `revaluation` of `step_back`, from r = ρ + ψ d ln GDP / dt.
    """
    count = len(steps)
    size = len(start)
    mass = np.empty((count + 1, size))
    interest = np.empty((count, 2, 2))
    revaluation = np.ones((count, 2))
    early = np.empty(size)
    late = np.empty(size)
    trial = np.empty(size)
    ones = np.ones(size)
    mass[0] = start
    for n in range(count):
        at = in_force[n]
        years = steps[n]
        quality = regimes.quality[at] if weigh else ones
        _mass_drift(regimes, at, quality, rates[n, 0], mass[n], early)
        for k in range(size):
            trial[k] = mass[n, k] + years * early[k]
        _mass_drift(regimes, at, quality, rates[n, 1], trial, late)
        for k in range(size):
            mass[n + 1, k] = mass[n, k] + years * (early[k] + late[k]) / 2
        patience = regimes.discount_rate[at]
        aversion = regimes.risk_aversion[at]
        for c in range(2):
            gdp = regimes.gdp[at, c]
            interest[n, 0, c] = patience + aversion * _dot(gdp, early) / _dot(gdp, mass[n])
            interest[n, 1, c] = patience + aversion * _dot(gdp, late) / _dot(gdp, trial)
            if n + 1 < count and in_force[n + 1] != at:
                following = _dot(regimes.gdp[in_force[n + 1], c], mass[n + 1])
                revaluation[n, c] = (following / _dot(gdp, mass[n + 1])) ** -aversion
    return mass, interest, revaluation
