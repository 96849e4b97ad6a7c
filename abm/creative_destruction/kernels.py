"""A year of the creative-destruction model, compiled. Home's wage is one and Foreign's 1/wage."""

import numpy as np

from analytic.compiled import kernel
from analytic.ladder import Floats, Integers

EXPORTED, NONTRADED, IMPORTED = range(3)  # From Home's side: the number of markets Foreign serves.


@kernel
def innovate(
    best: Floats,
    second: Floats,
    owner: Integers,
    status: Integers,
    firms: Integers,
    draws: Floats,
    arrivals: Floats,
    shape: float,
    tariffs: Floats,
    wage: float,
) -> Integers:
    """Apply a year's draws, and number new firms in `firms`.

    Returns counts by innovator, old status and new status at last year's wage; new status 3 is a
    draw that left its country's best technology alone.
    """
    size = len(status)
    producers, made = np.empty((2, size), np.int64), np.zeros(2, np.int64)
    for j in range(size):
        producers[0, made[0]], producers[1, made[1]] = owner[0, j], owner[1, j]
        made[0] += status[j] != IMPORTED
        made[1] += status[j] != EXPORTED
    counts = np.zeros((2, 3, 4), np.int64)
    for j in range(size):
        if draws[0, j] >= arrivals[3]:
            continue
        kind = (
            (draws[0, j] >= arrivals[0])
            + (draws[0, j] >= arrivals[1])
            + (draws[0, j] >= arrivals[2])
        )
        country = kind // 2
        seller = int(status[j] >= 2 - country)
        drawn = best[seller, j] * (1 - draws[1, j]) ** (-1 / shape)
        if drawn <= best[country, j]:
            second[country, j] = max(second[country, j], drawn)
            counts[country, status[j], 3] += 1
            continue
        second[country, j], best[country, j] = best[country, j], drawn
        if kind % 2 == 0 and made[country] > 0:
            owner[country, j] = producers[country, int(draws[2, j] * made[country])]
        else:
            owner[country, j] = firms[country]
            firms[country] += 1
        ratio = best[0, j] / (best[1, j] * wage)
        counts[country, status[j], (ratio * tariffs[0] < 1) + (ratio <= tariffs[1])] += 1
    return counts


@kernel
def _offer(
    market: int, costs: tuple[float, float], seconds: tuple[float, float], cap: float, wage: float
) -> tuple[int, int, float]:
    """Who sells, whose cost sets the price, and that price before dividing by wage**setter."""
    home, foreign = costs[0] * wage, costs[1]
    seller = int(foreign < home if market == 0 else foreign <= home)
    limit = min(seconds[seller], cap * costs[seller])
    limited = costs[1] < limit * wage if seller == 0 else home < limit
    setter = seller ^ int(limited)
    return seller, setter, costs[setter] if limited else limit


@kernel
def _costs(home: float, foreign: float, market: int, tariff: float) -> tuple[float, float]:
    """Delivered costs at equal wages."""
    return (1 / home, tariff / foreign) if market == 0 else (tariff / home, 1 / foreign)


@kernel
def _spending(
    best: Floats,
    second: Floats,
    among: Integers,
    tariffs: Floats,
    sigma: float,
    low: float,
    high: float,
) -> tuple[Floats, Integers]:
    """Sums over the varieties that keep their sellers and price setters between two wages.

    Returns spending weights and cost shares by market, seller and setter; and the other varieties.
    """
    cap = sigma / (sigma - 1) if sigma > 1 else 1e300
    sums, near, count = np.zeros((2, 2, 2, 2)), np.empty(len(among), np.int64), 0
    for j in among:
        here, there = (
            _costs(best[0, j], best[1, j], 0, tariffs[0]),
            _costs(best[0, j], best[1, j], 1, tariffs[1]),
        )
        next_here = _costs(second[0, j], second[1, j], 0, tariffs[0])
        next_there = _costs(second[0, j], second[1, j], 1, tariffs[1])
        at_home, abroad = (
            _offer(0, here, next_here, cap, low),
            _offer(1, there, next_there, cap, low),
        )
        if at_home != _offer(0, here, next_here, cap, high) or abroad != _offer(
            1, there, next_there, cap, high
        ):
            near[count] = j
            count += 1
            continue
        for market in range(2):
            seller, setter, price = at_home if market == 0 else abroad
            weight = 1.0 if sigma == 1 else price ** (1 - sigma)
            sums[0, market, seller, setter] += weight
            sums[1, market, seller, setter] += (
                weight * (here if market == 0 else there)[seller] / price
            )
    return sums, near[:count]


@kernel
def _accounts(
    sums: Floats, wage: float, tariffs: Floats, sigma: float, labor: float
) -> tuple[Floats, float]:
    """Each country's income, and Home's trade surplus as a share of trade."""
    shares = np.zeros((2, 2, 2))
    for market, seller, setter in np.ndindex(2, 2, 2):
        scale = wage ** (setter * (sigma - 1))
        shares[0, market, seller] += sums[0, market, seller, setter] * scale
        shares[1, market, seller] += (
            sums[1, market, seller, setter] * scale * wage ** (setter - seller)
        )
    income, imports = np.empty(2), np.empty(2)
    for c in range(2):
        total, exports = shares[0, c].sum(), shares[0, 1 - c, c]
        cost_share = shares[1, 1 - c, c] / exports if exports > 0 else 1.0
        imported = shares[0, c, 1 - c] / total / tariffs[c]
        income[c] = (labor / wage if c else 1.0) / (shares[1, c, c] / total + imported * cost_share)
        imports[c] = income[c] * imported
    return income, (imports[1] - imports[0]) / max(imports.sum() / 2, 1e-300)


def balance_trade(
    best: Floats, second: Floats, tariffs: Floats, sigma: float, labor: float, wage: float
) -> tuple[float, Floats, float]:
    """The relative wage nearest to balanced trade, both incomes, and the surplus left over.

    One pass sets aside the varieties near a cutoff, and bisection looks at those alone. Without
    trade the wage stays as it was.
    """
    size = best.shape[1]
    everything, width = np.arange(size), 1 / np.sqrt(size)

    def accounts(at: float, fixed: Floats, near: Integers) -> tuple[Floats, float]:
        sums = fixed + _spending(best, second, near, tariffs, sigma, at, at)[0]
        return _accounts(sums, at, tariffs, sigma, labor)

    while True:
        low, high = wage * np.exp(-width), wage * np.exp(width)
        fixed, near = _spending(best, second, everything, tariffs, sigma, low, high)
        income, surplus = accounts(wage, fixed, near)
        if surplus == 0 or not np.isfinite(surplus) or width > 100:
            return wage, income, surplus
        if accounts(low, fixed, near)[1] >= 0 >= accounts(high, fixed, near)[1]:
            break
        width *= 4
    while high / low > 1 + 0.01 / size:
        middle = np.sqrt(low * high)
        low, high = (middle, high) if accounts(middle, fixed, near)[1] > 0 else (low, middle)
        settled, near = _spending(best, second, near, tariffs, sigma, low, high)
        fixed += settled
    wage = low if accounts(low, fixed, near)[1] < -accounts(high, fixed, near)[1] else high
    income, surplus = accounts(wage, fixed, near)
    return wage, income, surplus


@kernel
def sell(
    best: Floats, second: Floats, tariffs: Floats, sigma: float, wage: float
) -> tuple[Floats, Floats]:
    """(market, variety) prices in Home's wages, and markups."""
    cap = sigma / (sigma - 1) if sigma > 1 else 1e300
    prices, markups = np.empty_like(best), np.empty_like(best)
    for market in range(2):
        for j in range(best.shape[1]):
            costs = _costs(best[0, j], best[1, j], market, tariffs[market])
            seconds = _costs(second[0, j], second[1, j], market, tariffs[market])
            seller, setter, price = _offer(market, costs, seconds, cap, wage)
            prices[market, j] = price / (wage if setter else 1.0)
            markups[market, j] = prices[market, j] * (wage if seller else 1.0) / costs[seller]
    return prices, markups


@kernel
def classify(best: Floats, tariffs: Floats, wage: float) -> Integers:
    """Each variety's status. A tie goes to the local firm."""
    status = np.empty(best.shape[1], np.int64)
    for j in range(len(status)):
        here, there = (
            _costs(best[0, j], best[1, j], 0, tariffs[0]),
            _costs(best[0, j], best[1, j], 1, tariffs[1]),
        )
        status[j] = (here[1] < here[0] * wage) + (there[1] <= there[0] * wage)
    return status
