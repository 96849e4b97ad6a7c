"""Bertrand limit pricing in every variety, and the relative wage that balances trade.

Home's wage is one and Foreign's is 1 / `wage`. In each market the firm with the lowest delivered
cost sells. Its price is the second-lowest cost, or the monopoly price σ / (σ - 1) × its own cost if
that is lower. Spending on a variety is in proportion to its *weight*, price^(1-σ). A *cost share*
is cost over price, the inverse of the markup.

In each market a variety is in one of four regimes, numbered 2 × seller + setter, where the setter
is the country whose cost sets the price. The regime rises with Home's relative wage:

    0  Home sells, at a price set by Home's second best or by the monopoly markup
    1  Home sells, at Foreign's delivered cost
    2  Foreign sells, at Home's delivered cost
    3  Foreign sells, at a price set by Foreign's second best or by the monopoly markup

Within a regime, the wage enters weights and cost shares only by a common factor. So varieties that
keep their regime over a bracket of wages are summed once, and bisection looks at the rest.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from analytic.ladders.ladder import Floats, Integers
from tradeladder.core.compiled import kernel, summing_kernel, trailing_zeros

EXPORTED, NONTRADED, IMPORTED = range(3)  # From Home's side: the number of markets Foreign serves.
SELLS = np.array([[[1, 1, 0], [1, 0, 0]], [[0, 1, 1], [0, 0, 1]]], bool)
"""Whether a country sells a variety, by country, at home or abroad, and status."""
MARKET = np.array([[0, 1], [1, 0]])
"""The market in which it does so."""
# Multiplying eight bytes of 0 or 1 by this gathers them as the bits of the top byte.
_BYTES_TO_BITS = np.uint64(0x0102040810204080)
Offers = tuple[Floats, Floats]  # Best and second-best productivity, by country and variety.
Near = tuple[Offers, Offers]  # Those near a cutoff in each market.


class TradeConditions(NamedTuple):
    """Productivities by country and variety, gross tariffs by country, σ and L*/L."""

    best: Floats
    second: Floats
    tariffs: Floats
    elasticity: float
    foreign_labor: float


@kernel
def _tilt(tariffs: Floats, market: int) -> float:
    """Foreign's delivered cost over Home's, at equal wages and productivities."""
    return 1 / tariffs[1] if market else tariffs[0]


@summing_kernel
def _add_up(
    offers: Offers, weights: Floats | None, tilt: float, least: float, low: float, high: float
) -> tuple[Sequence[Sequence[float]], Offers]:
    """One market's sums over the varieties that keep their regime between two wages.

    Parameters
    ----------
    weights : spending weights by variety. None if σ = 1, when all are one. The price setter then
        does not matter to their sum, so each seller's is under its first regime.
    tilt : the market's `_tilt`.
    least : the lowest cost share, 1 - 1/σ, which is a monopolist's.
    low, high : the bracket of Home's relative wage.

    Returns
    -------
    The sums of weights and of weighted cost shares, each by regime, and the offers left out if
    `low` < `high`.
    """
    best, second = offers
    size = best.shape[1]
    near = np.zeros(size + -size % 64, np.bool_)
    w0 = w1 = w2 = w3 = c0 = c1 = c2 = c3 = 0.0
    for j in range(size):  # Free of branches, since a regime is as hard to predict as a coin.
        inverse = 1 / (best[0, j] * best[1, j])
        home_cost, foreign_cost = best[1, j] * inverse, best[0, j] * inverse
        home_share = max(second[0, j] * home_cost, least)
        foreign_share = max(second[1, j] * foreign_cost, least)
        # `advantage` is the wage at which both countries' delivered costs are equal. The next four
        # flags are regimes 0 to 3, each over the whole bracket.
        advantage = best[0, j] * foreign_cost * tilt
        first = advantage * home_share >= high
        then = (advantage * home_share < low) & (advantage >= high)
        later = (advantage < low) & (advantage >= high * foreign_share)
        last = advantage < low * foreign_share
        near[j] = not (first | then | later | last)
        if weights is None:
            weight = 1.0
            w0, w2 = w0 + (1.0 if first | then else 0.0), w2 + (1.0 if later | last else 0.0)
        else:
            weight = weights[j]
            w0, w1 = w0 + (weight if first else 0.0), w1 + (weight if then else 0.0)
            w2, w3 = w2 + (weight if later else 0.0), w3 + (weight if last else 0.0)
        c0 += weight * home_share if first else 0.0
        c1 += weight * best[1, j] * home_cost if then else 0.0
        c2 += weight * advantage if later else 0.0
        c3 += weight * foreign_share if last else 0.0
    sums = (w0, w1, w2, w3), (c0, c1 / tilt, c2, c3)
    # At a single wage every variety has a regime, so none is near a cutoff.
    return sums, _among(offers, near) if low < high else offers


@kernel
def _among(offers: Offers, chosen: NDArray[np.bool_]) -> Offers:
    """The few `chosen` offers. The flags are padded so that 64 can be packed into a word."""
    eights = chosen.view(np.uint64)
    found, count = np.empty(len(chosen), np.uint32), np.uint64(0)
    for word in range(len(chosen) // 64):
        bits = np.uint64(0)
        for byte in range(8):
            bits |= eights[8 * word + byte] * _BYTES_TO_BITS >> np.uint64(56) << np.uint64(8 * byte)
        while bits:
            found[count] = np.uint64(64 * word) + trailing_zeros(bits)
            count += np.uint64(1)
            bits &= bits - np.uint64(1)
    kept = np.empty((2, 2, np.intp(count)))
    for which, country in np.ndindex(2, 2):
        source = offers[which][country]
        for i in range(count):
            kept[which, country, i] = source[found[i]]
    return kept[0], kept[1]


@kernel
def _sums(at: TradeConditions, near: Near, low: float, high: float) -> tuple[Floats, Near]:
    """`_add_up` for both markets, as (2, market, regime) sums without their wage factors."""
    sums, left, sigma = np.empty((2, 2, 4)), [near[0], near[1]], at.elasticity
    units = (1.0, low ** (1 - sigma))
    for market in range(2):
        limits = (_tilt(at.tariffs, market), max(1 - 1 / sigma, 0.0), low, high)
        if sigma == 1:
            found, left[market] = _add_up(near[market], None, *limits)
        else:
            weights = _sell_in(near[market], market, at, low)[0] ** (1 - sigma)
            found, left[market] = _add_up(near[market], weights, *limits)
        for regime in range(4):
            for row in range(2):
                sums[row, market, regime] = found[row][regime] * units[regime % 2]
    return sums, (left[0], left[1])


@kernel
def _accounts(at: TradeConditions, fixed: Floats, near: Near, wage: float) -> tuple[Floats, float]:
    """(2,) incomes, and Home's trade surplus as a share of trade, at one relative `wage`.

    `fixed` holds the `_sums` of all varieties but the `near` ones. A country's wage bill is the
    cost of its domestic sales and of its exports. With exports equal to imports, that gives

        income = wage bill / (domestic share × its cost share + import share × exports' cost share),

    where the import share is net of the tariff.
    """
    # `shares` is by spending or cost, market and seller.
    sums, shares = _sums(at, near, wage, wage)[0], np.zeros((2, 2, 2))
    sums += fixed
    weights, costs = (1.0, wage ** (at.elasticity - 1)), (1.0, wage, 1 / wage, 1.0)
    for market, regime in np.ndindex(2, 4):
        seller, scale = regime // 2, weights[regime % 2]
        shares[0, market, seller] += sums[0, market, regime] * scale
        shares[1, market, seller] += sums[1, market, regime] * scale * costs[regime]
    income, imports = np.empty(2), np.empty(2)
    for c in range(2):
        total, exports = shares[0, c].sum(), shares[0, 1 - c, c]
        cost_share = shares[1, 1 - c, c] / exports if exports > 0 else 1.0
        imported = shares[0, c, 1 - c] / total / at.tariffs[c]
        wages = at.foreign_labor / wage if c else 1.0
        income[c] = wages / (shares[1, c, c] / total + imported * cost_share)
        imports[c] = income[c] * imported
    return income, (imports[1] - imports[0]) / max(imports.sum() / 2, 1e-300)


@kernel
def balance_trade(at: TradeConditions, wage: float) -> tuple[float, Floats, float]:
    """The relative wage nearest to balanced trade, by bracketing and bisection in its log.

    With finitely many varieties the surplus is a step function, so some is left over. The search
    starts at `wage`, such as last year's, and without trade the wage stays there.

    Returns
    -------
    Home's relative wage, (2,) incomes in Home's wages, and Home's surplus as a share of trade.
    """
    size = at.best.shape[1]
    # The bracket's half-width in logs. Sampling noise in the wage shrinks as 1 / √size.
    width = 0.8 / np.sqrt(size)
    while True:
        low, high = wage * np.exp(-width), wage * np.exp(width)
        fixed, near = _sums(at, ((at.best, at.second), (at.best, at.second)), low, high)
        income, surplus = _accounts(at, fixed, near, wage)
        if surplus == 0 or not np.isfinite(surplus) or width > 100:
            return wage, income, surplus
        other_end = high if surplus > 0 else low
        if surplus * _accounts(at, fixed, near, other_end)[1] <= 0:
            break
        width *= 4
    low, high = min(wage, other_end), max(wage, other_end)
    while high / low > 1 + 0.05 / size:
        settled, near = _sums(at, near, low, high)
        fixed += settled
        middle = np.sqrt(low * high)
        low, high = (middle, high) if _accounts(at, fixed, near, middle)[1] > 0 else (low, middle)
    below, above = _accounts(at, fixed, near, low), _accounts(at, fixed, near, high)
    return (low, *below) if below[1] < -above[1] else (high, *above)


@kernel
def _sell_in(
    offers: Offers, market: int, at: TradeConditions, wage: float
) -> tuple[Floats, Floats]:
    """Each variety's price in one market, in Home's wages, and its cost share."""
    best, second = offers
    least, size = max(1 - 1 / at.elasticity, 0.0), best.shape[1]
    prices, shares = np.empty(size), np.empty(size)
    home_factor = 1 / at.tariffs[1] if market else 1.0
    foreign_factor = home_factor / _tilt(at.tariffs, market) * wage
    for j in range(size):
        # Costs and prices are upside down here, in goods per wage, which spares most divisions.
        home, foreign = home_factor * best[0, j], foreign_factor * best[1, j]
        # Whoever sells asks the lower of its rival's cost and what it would ask alone.
        alone = max(
            home_factor * max(second[0, j], least * best[0, j]),
            foreign_factor * max(second[1, j], least * best[1, j]),
        )
        offered = max(alone, min(home, foreign))
        prices[j], shares[j] = 1 / offered, offered / max(home, foreign)
    return prices, shares


def sell(at: TradeConditions, wage: float) -> list[tuple[Floats, Floats]]:
    """By market: each variety's price in Home's wages, and its cost as a share of that."""
    return [_sell_in((at.best, at.second), market, at, wage) for market in range(2)]


@summing_kernel
def sums_by_status(status: NDArray[np.int8], weights: Floats, values: Floats) -> Floats:
    """(3,) the sum of weights × values over the varieties of each status."""
    exported = nontraded = imported = 0.0
    for j in range(len(status)):
        term = weights[j] * values[j]
        exported += term if status[j] == EXPORTED else 0.0
        nontraded += term if status[j] == NONTRADED else 0.0
        imported += term if status[j] == IMPORTED else 0.0
    return np.array([exported, nontraded, imported])


@kernel
def classify(
    best: Floats, tariffs: Floats, wage: float
) -> tuple[NDArray[np.int8], NDArray[np.bool_], tuple[int, int, int]]:
    """Each variety's status, whether each country makes it, and the number of each status.

    A country that makes a variety supplies its own market with it.
    """
    status, made = np.empty(best.shape[1], np.int8), np.empty(best.shape, np.bool_)
    here, there = wage / _tilt(tariffs, 0), wage / _tilt(tariffs, 1)
    imports = not_exported = 0
    for j in range(len(status)):  # A tie goes to the local firm.
        imported, kept = best[0, j] < here * best[1, j], best[0, j] <= there * best[1, j]
        status[j], made[0, j], made[1, j] = imported + kept, not imported, kept
        imports += imported
        not_exported += kept
    return status, made, (len(status) - not_exported, not_exported - imports, imports)


@kernel
def count_moves(
    at: TradeConditions,
    wage: float,
    status: NDArray[np.int8],
    draws: tuple[NDArray[np.uint32], NDArray[np.uint8], NDArray[np.bool_]],
) -> Integers:
    """(2, 3, 4) a year's draws by the innovator's country, the old status and the new one.

    `status` and `wage` are from before the `draws`, and `at` from after them. The last new status
    stands for a draw that fell short.
    """
    hit, innovator, won = draws
    reached, cells = np.empty((2, len(hit))), np.empty(len(hit), np.uint8)
    for i in range(len(hit)):
        reached[0, i], reached[1, i] = at.best[0, hit[i]], at.best[1, hit[i]]
        cells[i] = 12 * (innovator[i] >> 1) + 4 * status[hit[i]]
    new, counts = classify(reached, at.tariffs, wage)[0], np.zeros(24, np.int64)
    for i in range(len(hit)):
        cells[i] += new[i] if won[i] else 3
    for cell in cells:
        counts[cell] += 1
    return counts.reshape(2, 3, 4)
