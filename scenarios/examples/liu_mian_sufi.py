"""Liu, Mian and Sufi (2022), Low Interest Rates, Market Power, and Productivity Growth.

A closed economy: the two firms of a line are the library's Home and Foreign. Parameters are those
of Chikis, Goldberg and López-Salido's replication. Try

    tradeladder transition liu_mian_sufi.py --to discount_rate=0.01
"""

from functools import cached_property

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

import tradeladder as tl
from tradeladder import parameter


class LiuMianSufi(tl.LadderModel):
    model_name = "liu_mian_sufi"
    source = "Liu, Mian and Sufi (2022)"
    closed = True

    discount_rate: float = parameter(0.03, "r", "interest rate less growth, per year", gt=0, le=1)
    step_size: float = parameter(0.21, "λ-1", "net productivity gain of one step", gt=0, le=10)
    elasticity: float = parameter(12.0, "σ", "substitution between the two firms", gt=1, le=100)
    incumbent_cost: float = parameter(5000 / 33.3569**2, "a", "scale of the R&D cost", gt=0)
    imitation: float = parameter(0.039345, "κ", "free steps a year for the follower", ge=0)
    max_gap: int = parameter(50, "n", "most steps a firm can be ahead", ge=1, le=2000)

    def ladder(self) -> tl.Ladder:
        gap = np.arange(-self.max_gap, self.max_gap + 1)
        state = np.arange(len(gap))
        events = [
            tl.Event("home", state + 1, "home", home_steps=1, active=gap < self.max_gap),
            tl.Event("rival", state - 1, "foreign", foreign_steps=1, active=gap > -self.max_gap),
        ]
        return tl.Ladder({"gap": gap}, events, self.step_size)

    def markup(self, share: np.ndarray) -> np.ndarray:
        """A Bertrand duopolist's gross markup at this share of revenue."""
        return (self.elasticity / (self.elasticity - 1) - share) / (1 - share)

    @cached_property
    def shares(self) -> np.ndarray:
        """(S, 2) shares of revenue. Any lead sells as a lead of one step does."""

        def excess(logit: float) -> float:
            relative_markup = self.markup(expit(logit)) / self.markup(expit(-logit))
            return logit + (self.elasticity - 1) * np.log(relative_markup / (1 + self.step_size))

        return expit(
            brentq(excess, 0, 30, xtol=1e-14) * np.outer(np.sign(self.states["gap"]), [1, -1])
        )

    def flows(self, prices: tl.Prices) -> tl.Flows:
        gap = self.states["gap"]
        cost = tl.ResearchCost(self.incumbent_cost, curvature=2)
        return tl.Flows(
            profits=self.shares * (1 - 1 / self.markup(self.shares)),
            costs={"home": cost, "rival": cost},
            fixed_rates={"home": self.imitation * (gap < 0), "rival": self.imitation * (gap > 0)},
        )

    def consumption(self, now: tl.Now) -> float:
        """Assumed, since the paper takes r as given: consumption follows mean productivity.

        So gains count growth alone, and neither markups nor R&D costs. The mean is over both
        firms, and the trend is Home's productivity, which is above it by half the mean gap.
        """
        return (1 + self.step_size) ** (-now.mean(self.states["gap"]) / 2)

    def outcomes(self, now: tl.Now) -> tl.Outcomes:
        markups = self.markup(self.shares)
        cost = self.shares / markups
        return tl.Outcomes(
            firms={
                "sales": self.shares,
                "markup": markups,
                "employment": cost / now.mean(cost).sum(),
            },
            means={"mean_lead": np.abs(self.states["gap"])},
        )
