"""The HJB and Kolmogorov forward equations of a transition, by Heun's method (appendix D.1).

Heun's method is the explicit trapezoidal rule, which is of second order. For dy/dt = f(t, y),

    trial = y + h f(t, y),     y(t + h) = y + h (f(t, y) + f(t + h, trial)) / 2.

Values step back in time and masses forward. There are N steps and S gaps, and rates are per year.

Arrays of firms are (2, S) by country and the firm's own gap k, numbered from 0 for the furthest
behind. An innovation lands on max(n, k + 1), where n has the probabilities F(n). So it lands on k +
1 with probability Σ_{n <= k+1} F(n), and on each higher n with F(n). Running sums thus give every
expectation in O(S).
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
    """Fill `rates` (2, 2, S) with best responses and `drift` (2, S) with -dv/dt (eqs. 15-17).

    With v the value per unit of own quality and E v' its expectation after an innovation,

        -dv/dt = profit + (1 - 1/γ) x gain - (r + entry) v + threat (E[v after the rival's] - v),

    where gain = E v' - v, the incumbent's rate is x = (gain / α)^(1/(γ-1)), the entrants' is entry
    = (E v' / α)^(1/(γ-1)) at their own α and γ, and `threat` is the other country's x + entry. `at`
    is the parameter set in force, and `interest` (2,) is r by country.
    """
    top = values.shape[1] - 1
    chance = regimes.chance[at]
    up_to = regimes.chance_up_to[at]
    quality = regimes.quality[at]
    own_power, entry_power = 1 / (regimes.curvature[at] - 1)
    kept = 1 - 1 / regimes.curvature[at, INCUMBENT]  # Share of the expected gain left after costs.
    for c in range(2):
        far = 0.0
        # Own innovations. `far` sums F(n) × quality × value over the gaps n beyond k + 1.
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
            # The rival's innovations. `far` sums F × value over the own gaps below k - 1. At the
            # cap the gap cannot widen, so the laggard's quality rises by a step too.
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
    """Solve the HJB equations back in time, at given interest rates, in place.

    Parameters
    ----------
    in_force : (N,) the parameter set of each step.
    steps : (N,) their lengths in years.
    interest : (N, 2, 2) per year, at the start and the end of each step, by country.
    revaluation : (N, 2) the discount factor across the instant that ends a step, by country. It is
        one unless GDP jumps there.
    values : (N + 1, 2, S). The last row is given, and the others are filled.
    rates : (N, 2, 2, 2, S) filled with best responses, by start or end of the step, country,
        incumbent or entrant, and own gap.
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
        # The rates at the step's start are those of the corrected values, not the trial's.
        _value_drift(regimes, at, values[n], interest[n, 0], rates[n, 0], early)


@kernel
def _mass_drift(
    regimes: Regimes, at: int, quality: Floats, rates: Floats, mass: Floats, drift: Floats
) -> None:
    """Fill `drift` (S,) with the forward equation's right side, by Home's gap (eq. 14).

    A Home innovation from k to n multiplies the `mass` that moves by quality[n] / quality[k]. With
    `quality` all ones, the mass is one of lines. `rates` (2, 2, S) are as in `_value_drift`.
    """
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
    """The dot product, without the cost of calling BLAS for a short vector."""
    total = 0.0
    for k in range(len(left)):
        total += left[k] * right[k]
    return total


@kernel
def step_forward(
    regimes: Regimes, in_force: Integers, steps: Floats, rates: Floats, start: Floats, weigh: bool
) -> tuple[Floats, Floats, Floats]:
    """Solve the forward equation at given R&D, and find the interest rates that it implies.

    Those follow from the Euler equation, r = ρ + ψ d ln GDP / dt. Where a change of parameters
    makes GDP jump, values are multiplied by the ratio of marginal utilities, (GDP after / GDP
    before)^-ψ.

    Parameters
    ----------
    in_force, steps, rates : as in `step_back`.
    start : (S,) the mass at date 0, by Home's gap.
    weigh : whether the mass is Home's quality, not lines. Only then do the prices mean anything.

    Returns
    -------
    (N + 1, S) masses, and the `interest` and `revaluation` of `step_back`.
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
