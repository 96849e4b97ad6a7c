"""One finite economy, year by year."""

from dataclasses import dataclass

import numpy as np

from abm.creative_destruction import kernels
from abm.creative_destruction.kernels import EXPORTED, IMPORTED
from analytic.creative_destruction import CreativeDestruction
from analytic.errors import SolveError
from analytic.ladder import FOREIGN, HOME, Floats, Integers


@dataclass(frozen=True, eq=False)
class Sales:
    """A year's markets, in Home's wages. Revenue is net of tariffs.

    `revenue` and `wages` are (country, domestic or export, variety); the rest is by country.
    """

    revenue: Floats
    wages: Floats
    log_consumption_wage: Floats
    log_product_wage: Floats


class World:
    """Technologies, owners and the wage. Every year draws the same amount of random numbers."""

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
        self.tariffs = 1 + np.array([parameters.tariff, parameters.foreign_tariff])
        self.wage, self.income, self.imbalance = kernels.balance_trade(
            self.best,
            self.second,
            self.tariffs,
            parameters.elasticity,
            parameters.foreign_labor,
            self.wage,
        )
        if not np.isfinite(self.imbalance + self.income.sum()):
            raise SolveError(
                "productivities have spread beyond floating point; use fewer years or a barrier"
            )
        self.status = kernels.classify(self.best, self.tariffs, self.wage)

    def step(self) -> Integers:
        """Advance a year, and return `kernels.innovate`'s counts."""
        p, size = self.parameters, len(self.status)
        draws = self.random.random((3, size))
        counts = kernels.innovate(
            self.best,
            self.second,
            self.owner,
            self.status,
            self.firms,
            draws,
            np.cumsum(p.arrivals),
            p.pareto_shape,
            self.tariffs,
            self.wage,
        )
        self.firms_by_year.append(self.firms.copy())
        picks = self.random.spawn(1)[0].random((2, int(p.barrier * size) + 1))
        for country, absent in ((HOME, IMPORTED), (FOREIGN, EXPORTED)) if p.barrier else ():
            made, best = np.flatnonzero(self.status != absent), self.best[country]
            count = round(p.barrier * len(made))
            if count:
                lowest = np.sort(np.argpartition(best[made], count)[:count])
                lifted, rest = made[lowest], np.delete(made, lowest)
                self.second[country, lifted] = best[lifted]
                best[lifted] = best[rest[(picks[country, :count] * len(rest)).astype(int)]]
        if len(self.firms_by_year) % 16 == 0:  # Keeps powers of prices within range.
            unit = self.best.max()
            self.best /= unit
            self.second /= unit
            self.log_unit += np.log(unit)
        self.adopt(p)
        return counts

    def sales(self) -> Sales:
        """This year's revenues, wage bills and real wages."""
        sigma = self.parameters.elasticity
        prices, markups = kernels.sell(self.best, self.second, self.tariffs, sigma, self.wage)
        shares = np.ones_like(prices) if sigma == 1 else prices ** (1 - sigma)
        shares /= shares.sum(axis=1, keepdims=True)
        local = np.array([self.status != IMPORTED, self.status != EXPORTED])
        imports = shares * ~local
        # Exports earn what imports cost, so labor markets clear despite any leftover imbalance.
        spent = imports.sum(axis=1)
        earned = self.income * spent / self.tariffs / np.maximum(spent[::-1], 1e-300)
        revenue = np.stack(
            [self.income[:, None] * shares * local, earned[:, None] * imports[::-1]], 1
        )
        logs = np.log(prices)

        def log_real_wage(weights: Floats, logs: Floats) -> Floats:
            terms = logs if sigma == 1 else np.exp((1 - sigma) * logs)
            mean = (weights * terms).reshape(2, -1).sum(axis=1)
            index = mean if sigma == 1 else np.log(mean) / (1 - sigma)
            return self.log_unit - np.log([1, self.wage]) - index

        output = revenue / np.maximum(revenue.sum(axis=(1, 2), keepdims=True), 1e-300)
        return Sales(
            revenue,
            revenue / np.stack([markups, markups[::-1]], 1),
            log_real_wage(np.array(1 / len(self.status)), logs),
            log_real_wage(output, np.stack([logs, logs[::-1]], 1)),
        )
