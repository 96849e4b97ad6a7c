"""The values of varieties, and the arrival rates that firms choose (appendix A.4).

Arrays end in (country, 2): exported and non-traded varieties for profits and values, and
incumbents and entrants for arrivals and costs. Money is in Home's wages.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from analytic.ladders.ladder import Floats
from analytic.models.creative_destruction.model import CreativeDestruction
from tradeladder.core.errors import SolveError, require_convergence

_LAST_YEARS = 10  # Their mean is taken to last for ever.


class Prospects(NamedTuple):
    """What a firm needs to know about a year; or about several, in a first axis.

    Attributes
    ----------
    profits : (2, 2) per variety, over Ā^((1-φ)/γ).
    gains : (2, 2) β_x and β_n.
    threats : (2, 3) the chance that the other country's draw takes an exported variety, takes its
        export market alone, or takes a non-traded variety.
    wages : (2,) each country's wage.
    growth : (2,) of ln Ā, until the next year.
    """

    profits: Floats
    gains: Floats
    threats: Floats
    wages: Floats
    growth: Floats


def prospects(
    p: CreativeDestruction,
    chances: Sequence[Mapping[str, float]],
    profits: Floats,
    wage: float,
    growth: Floats,
) -> Prospects:
    """From each country's `formulas.expectations` under `p`. A profit of NaN counts as none."""
    own = np.array(p.innovation_rates)[:, None]
    names = (
        "gain_exported",
        "gain_nontraded",
        "lose_exported",
        "lose_export_market",
        "lose_nontraded",
    )
    gains, losses = np.hsplit(np.array([[side[name] for name in names] for side in chances]), [2])
    threats = (losses - own * [1, 0, 1]) / own[::-1]
    return Prospects(np.nan_to_num(profits), gains, threats, np.array([1, 1 / wage]), growth)


def _carried(p: CreativeDestruction, seen: Prospects, arrivals: Floats) -> Floats:
    """(..., 2, 2, 2) the weights of next year's values in this year's, as in (6) to (10)."""
    own = arrivals.sum(axis=-1)
    both_markets, export_market, nontraded = np.moveaxis(seen.threats, -1, 0) * own[..., ::-1]
    kept = np.zeros((*own.shape, 2, 2))
    kept[..., 0, 0], kept[..., 0, 1] = 1 - own - both_markets - export_market, export_market
    kept[..., 1, 1] = 1 - own - nontraded
    discount = np.exp(seen.growth * p.research_drag) / (1 + p.discount_rate)
    return discount[..., None, None] * (kept + _won(seen, arrivals))


def _won(seen: Prospects, arrivals: Floats) -> Floats:
    """(..., 2, 1, 2) varieties of each kind won per variety owned."""
    return (arrivals[..., :1] * seen.gains)[..., None, :]


def steady_values(p: CreativeDestruction, seen: Prospects, arrivals: Floats) -> Floats:
    """Values (11) to (14) if firms choose `arrivals`. NaN where they are infinite."""
    # By (1), incumbents spend γλ(β·v) on R&D, which makes the system linear.
    carried = _carried(p, seen, arrivals) - p.research_elasticity * _won(seen, arrivals)
    values = np.linalg.solve(np.eye(2) - carried, seen.profits[..., None])[..., 0]
    return np.where(
        np.abs(np.linalg.eigvals(carried)).max(axis=-1, keepdims=True) < 1, values, np.nan
    )


def _prize(seen: Prospects, values: Floats) -> Floats:
    """(..., 2, 1) the worth of a draw, β·v, in the country's own wages."""
    return ((seen.gains * values).sum(axis=-1) / seen.wages)[..., None]


def cost_scales(p: CreativeDestruction, seen: Prospects, arrivals: Floats) -> Floats:
    """The χ at which firms choose `arrivals` in a steady state, by (1) to (4)."""
    prize = _prize(seen, steady_values(p, seen, arrivals))
    return prize * arrivals ** (1 - 1 / p.research_elasticity)


def research_labor(p: CreativeDestruction, scales: Floats, arrivals: Floats) -> Floats:
    """(..., 2) R&D workers per variety in the world, over Ā^((1-φ)/γ)."""
    return p.research_elasticity * (scales * arrivals ** (1 / p.research_elasticity)).sum(axis=-1)


def chosen_arrivals(
    p: CreativeDestruction, scales: Floats, path: Prospects, guess: Floats
) -> Floats:
    """(years, 2, 2) arrivals that meet (1) to (4) in each year, with values from (6) to (10)."""
    gamma, arrivals = p.research_elasticity, guess
    last = Prospects(*(series[-_LAST_YEARS:].mean(axis=0) for series in path))
    for _ in range(2000):
        values = np.empty((len(arrivals) + 1, 2, 2))
        values[-1] = steady_values(p, last, arrivals[-_LAST_YEARS:].mean(axis=0))
        if not np.isfinite(values[-1]).all():
            raise SolveError("no equilibrium: a variety's value is infinite; raise discount_rate")
        # Spending is written as in `steady_values`, which keeps values positive at any guess.
        undo = np.linalg.inv(np.eye(2) + gamma * _won(path, arrivals))
        flows, carried = (
            (undo @ path.profits[..., None])[..., 0],
            undo @ _carried(p, path, arrivals),
        )
        for year in reversed(range(len(arrivals))):
            values[year] = flows[year] + (carried[year] @ values[year + 1, ..., None])[..., 0]
        log_ratio = gamma * np.log(_prize(path, values[:-1]) / scales) - (1 - gamma) * np.log(
            arrivals
        )
        if not (residual := float(np.abs(log_ratio).max())) > 1e-9:
            break
        arrivals = arrivals * np.exp(log_ratio)
        if arrivals.sum(axis=(1, 2)).max() >= 1:
            raise SolveError(
                "no equilibrium: firms would choose more than one draw per variety a year; try a "
                "smaller change or a lower research_elasticity"
            )
    require_convergence("the choice of arrival rates", residual, 1e-9, "Try a smaller change.")
    return arrivals
