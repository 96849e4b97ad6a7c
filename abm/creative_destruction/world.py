"""One finite economy, year by year."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.creative_destruction import markets, technology
from abm.creative_destruction.markets import MARKET, SELLS
from abm.engines.kernels import exponentials_at
from analytic.ladders.ladder import Floats
from analytic.models.creative_destruction import CreativeDestruction
from tradeladder.core.errors import SolveError


@dataclass(frozen=True, eq=False)
class Sales:
    """A year's markets, in Home's wages. Revenue is net of tariffs.

    Attributes
    ----------
    status : by variety.
    weights, cost_shares : for each market, by variety.
    scale : (country, domestic or export) the revenue from a unit of weight.
    total_revenue, total_wages : (country, domestic or export, status) sums over varieties.
    log_consumption_wage, log_product_wage : by country.
    """

    status: NDArray[np.int8]
    weights: tuple[Floats, ...]
    cost_shares: tuple[Floats, ...]
    scale: Floats
    total_revenue: Floats
    total_wages: Floats
    log_consumption_wage: Floats
    log_product_wage: Floats

    @property
    def revenue(self) -> Floats:
        """(country, domestic or export, variety)."""
        sold = np.array(self.weights)[MARKET] * SELLS[..., self.status]
        return sold * self.scale[..., None]

    @property
    def wages(self) -> Floats:
        """(country, domestic or export, variety) the wage bill."""
        return self.revenue * np.array(self.cost_shares)[MARKET]


class Draws(NamedTuple):
    """A year's draws: variety, innovator as in `technology.arrive`, and whether it won."""

    variety: np.ndarray
    innovator: np.ndarray
    won: np.ndarray

    @property
    def country(self) -> np.ndarray:
        """The innovator's country."""
        return self.innovator // 2


class VarietyEconomy:
    """Technologies, owners and the wage. One seed and replication give the same shocks."""

    def __init__(
        self, parameters: CreativeDestruction, size: int, seed: int, replication: int
    ) -> None:
        self.random = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(replication,)))
        self.best = np.exp(self.random.normal(0, 0.3, (2, size)))
        self.second = self.best * (1 - self.random.random((2, size))) ** (
            1 / parameters.pareto_shape
        )
        self.owner, self.firms = np.tile(np.arange(size), (2, 1)), np.array([size, size])
        self.firms_by_year = [self.firms.copy()]
        self.wage, self.log_unit = 1.0, 0.0
        self.adopt(parameters)

    def adopt(self, parameters: CreativeDestruction) -> None:
        """Clear markets under these parameters from now on."""
        self.parameters = parameters
        self.tariffs = np.array([1 + parameters.tariff, 1 + parameters.foreign_tariff], float)
        self.wage, self.income, self.imbalance = markets.balance_trade(self.conditions, self.wage)
        if not math.isfinite(self.imbalance + self.income[0] + self.income[1]):
            raise SolveError(
                "productivities have spread beyond floating point; use fewer years or a barrier"
            )
        self.status, self.made, self.by_status = markets.classify(
            self.best, self.tariffs, self.wage
        )

    @property
    def conditions(self) -> markets.TradeConditions:
        """What markets depend on, besides the wage."""
        p = self.parameters
        return markets.TradeConditions(
            self.best, self.second, self.tariffs, p.elasticity, p.foreign_labor
        )

    def _keys(self, count: int) -> list[int]:
        return [word >> 1 for word in self.random.bit_generator.random_raw(count).tolist()]

    def innovate(self) -> Draws:
        """The first part of a year."""
        p, keys = self.parameters, self._keys(3)
        hit, kind = technology.arrive(len(self.status), keys[0], np.array(p.arrivals))
        exponentials = exponentials_at(keys[1], hit)
        state = technology.Technology(self.best, self.second, self.owner, self.firms)
        won = technology.innovate(
            state, self.made, hit, kind, exponentials, p.pareto_shape, keys[2]
        )
        self.firms_by_year.append(self.firms.copy())
        return Draws(hit, kind, won)

    def settle(self) -> None:
        """The rest of the year: the barrier, and then markets."""
        p, keys = self.parameters, self._keys(2)
        exported, nontraded, imported = self.by_status
        made = (exported + nontraded, imported + nontraded)
        for country, key in enumerate(keys):
            if count := round(p.barrier * made[country]):
                offers = (self.best[country], self.second[country])
                technology.lift(*offers, self.made[country], key, count)
        if len(self.firms_by_year) % 16 == 0:  # Keeps powers of prices within range.
            unit = self.best.max()
            self.best *= 1 / unit
            self.second *= 1 / unit
            self.log_unit += np.log(unit)
        self.adopt(p)

    def step(self) -> None:
        """Advance a year."""
        self.innovate()
        self.settle()

    def sales(self) -> Sales:
        """This year's revenues, wage bills and real wages."""
        sigma, ones = self.parameters.elasticity, np.ones(len(self.status))
        prices, cost_shares = zip(*markets.sell(self.conditions, self.wage), strict=True)
        # The terms of the price index take the prices' place, since fresh memory is slow.
        terms = tuple(np.log(p, p) if sigma == 1 else np.power(p, 1 - sigma, p) for p in prices)
        weights = (ones, ones) if sigma == 1 else terms
        by_market = [
            [markets.sums_by_status(self.status, weight, one) for one in (ones, share, term)]
            for weight, share, term in zip(weights, cost_shares, terms, strict=True)
        ]
        # Each is by country, domestic or export, and status.
        spent, costs, spent_terms = np.array(by_market).swapaxes(0, 1)[:, MARKET] * SELLS
        sold, sold_terms = spent.sum(axis=2), spent_terms.sum(axis=2)
        total = sold[:, 0] + sold[::-1, 1]
        # Exports earn what imports cost, so labor markets clear despite any leftover imbalance.
        scale = np.ones((2, 2))
        scale[:, 1] = sold[::-1, 1] / self.tariffs / np.maximum(sold[:, 1], 1e-300)
        scale *= (self.income / total)[:, None]

        all_terms = sold_terms[:, 0] + sold_terms[::-1, 1] if sigma == 1 else total
        by_output = (scale * sold_terms).sum(axis=1)
        by_output /= np.maximum((scale * sold).sum(axis=1), 1e-300)
        means = np.array([all_terms / len(self.status), by_output])
        log_prices = means if sigma == 1 else np.log(means) / (1 - sigma)
        real_wages = self.log_unit - np.log([1, self.wage]) - log_prices
        totals = (spent * scale[..., None], costs * scale[..., None])
        return Sales(self.status, weights, cost_shares, scale, *totals, *real_wages)

    def log_productivity(self) -> Floats:
        """(country,) ln Ā: the index of the productivity behind the varieties that it consumes."""
        used, power = (
            np.where(self.made, self.best, self.best[::-1]),
            self.parameters.elasticity - 1,
        )
        if power == 0:
            return self.log_unit + np.log(used).mean(axis=1)
        return self.log_unit + np.log((used**power).mean(axis=1)) / power
