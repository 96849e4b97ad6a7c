"""One finite economy, year by year."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from abm.creative_destruction import markets, technology
from abm.engines.kernels import exponentials_at
from analytic.ladders.ladder import Floats
from analytic.models.creative_destruction import CreativeDestruction
from tradeladder.core.errors import SolveError


@dataclass(frozen=True, eq=False)
class Sales:
    """A year's markets, in Home's wages. Revenue is net of tariffs.

    `revenue` and `wages` are (country, domestic or export, variety); the rest is by country.
    """

    revenue: Floats
    wages: Floats
    log_consumption_wage: Floats
    log_product_wage: Floats


class Draws(NamedTuple):
    """A year's draws: the variety, the innovator's country, and whether it beat the best there."""

    variety: np.ndarray
    country: np.ndarray
    won: np.ndarray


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
        self.wage, self.income, self.imbalance = markets.balance_trade(self._market, self.wage)
        if not math.isfinite(self.imbalance + self.income[0] + self.income[1]):
            raise SolveError(
                "productivities have spread beyond floating point; use fewer years or a barrier"
            )
        self.status, self.made = markets.classify(self.best, self.tariffs, self.wage)

    @property
    def _market(self) -> markets.TradeConditions:
        p = self.parameters
        return markets.TradeConditions(
            self.best, self.second, self.tariffs, p.elasticity, p.foreign_labor
        )

    def _keys(self, count: int) -> list[int]:
        return [self.random.bit_generator.random_raw() >> 1 for _ in range(count)]

    def innovate(self) -> Draws:
        """The first part of a year."""
        p, keys = self.parameters, self._keys(3)
        hit, kind = technology.arrive(len(self.status), keys[0], np.array(p.arrivals))
        log_steps = exponentials_at(keys[1], hit) * (1 / p.pareto_shape)
        state = technology.Technology(self.best, self.second, self.owner, self.firms)
        won = technology.innovate(state, self.made, hit, kind, log_steps, keys[2])
        self.firms_by_year.append(self.firms.copy())
        return Draws(hit, kind // 2, won)

    def settle(self) -> None:
        """The rest of the year: the barrier, and then markets."""
        p, keys = self.parameters, self._keys(2)
        for country, key in enumerate(keys):
            made = self.made[country]
            if count := round(p.barrier * int(np.count_nonzero(made))):
                technology.lift(self.best[country], self.second[country], made, key, count)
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

    def sales(self, in_place_of: Sales | None = None) -> Sales:
        """This year's revenues, wage bills and real wages.

        They may overwrite another year's, since fresh memory takes longer than filling it.
        """
        sigma = self.parameters.elasticity
        prices, cost_shares = zip(*markets.sell(self._market, self.wage), strict=True)
        terms = [np.log(one) if sigma == 1 else one ** (1 - sigma) for one in prices]
        weights = [np.ones(len(self.status))] * 2 if sigma == 1 else terms
        by_market = np.array(list(map(markets.spent_on, weights, terms, self.made)))
        # Rows become sellers: each country at home, and then abroad.
        sold, sold_terms = np.stack([by_market[..., 0].T, by_market[::-1, :, 1].T], axis=-1)
        total = sold[:, 0] + sold[::-1, 1]
        # Exports earn what imports cost, so labor markets clear despite any leftover imbalance.
        earned = sold[::-1, 1] / self.tariffs / np.maximum(sold[:, 1], 1e-300)
        scale = np.column_stack([np.ones(2), earned]) * (self.income / total)[:, None]

        if in_place_of is None:
            revenue, wages = np.empty((2, 2, 2, len(self.status)))
        else:
            revenue, wages = in_place_of.revenue, in_place_of.wages
        for seller, abroad in np.ndindex(2, 2):
            market = seller ^ abroad
            sells = ~self.made[market] if abroad else self.made[market]
            rows = (revenue[seller, abroad], wages[seller, abroad])
            markets.fill_sales(
                weights[market], cost_shares[market], sells, scale[seller, abroad], *rows
            )

        def log_real_wage(mean: Floats) -> Floats:
            index = mean if sigma == 1 else np.log(mean) / (1 - sigma)
            return self.log_unit - np.log([1, self.wage]) - index

        by_variety = np.array([one.sum() for one in terms]) / len(self.status)
        by_output = (scale * sold_terms).sum(axis=1)
        by_output /= np.maximum((scale * sold).sum(axis=1), 1e-300)
        return Sales(revenue, wages, log_real_wage(by_variety), log_real_wage(by_output))

    def log_productivity(self) -> Floats:
        """(country,) ln Ā: the index of the productivity behind the varieties that it consumes."""
        used, power = (
            np.where(self.made, self.best, self.best[::-1]),
            self.parameters.elasticity - 1,
        )
        if power == 0:
            return self.log_unit + np.log(used).mean(axis=1)
        return self.log_unit + np.log((used**power).mean(axis=1)) / power
