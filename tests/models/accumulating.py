"""Step-by-step models with aggregates that cannot jump, and with a term in utility."""

from dataclasses import replace
from typing import ClassVar

import numpy as np
from free_entry import FreeEntry

import analytic
from analytic import Event, Flows, Ladder, ResearchCost, Unknown, parameter


class Accumulating(analytic.LadderModel):
    """Research gets harder, and a fixed share of output becomes capital, which pollutes."""

    model_name = "accumulating"
    closed = True

    step_size: float = parameter(0.1, "", "", gt=0)
    subsidy: float = parameter(0.0, "", "", lt=1)
    imitation: float = parameter(0.3, "", "", ge=0)
    difficulty: float = parameter(8.0, "", "")
    population_growth: float = parameter(0.16, "", "", gt=0)
    saving: float = parameter(0.2, "", "", gt=0, lt=1)
    damage: float = parameter(0.2, "", "")
    discount_rate: float = parameter(0.06, "", "", gt=0)
    risk_aversion: float = parameter(2.0, "", "", gt=0)
    max_gap: int = parameter(3, "", "", ge=1)

    unknowns: ClassVar = {
        "hardness": Unknown(1.0, above=0, stock=True),
        "wage": Unknown(0.9, above=0),
        "capital": Unknown(1.0, stock=True),  # Over the trend.
    }

    def ladder(self):
        gap, events = np.arange(-self.max_gap, self.max_gap + 1), []
        for side, sign in (("home", 1), ("foreign", -1)):
            lead = sign * gap
            for kind, steps, active in (("rd", 1, lead < self.max_gap), ("copy", -lead, lead < 0)):
                to, gains = self.max_gap + gap + sign * steps, {f"{side}_steps": steps}
                events.append(Event(f"{side}_{kind}", to, side, active=active, **gains))
        return Ladder({"gap": gap}, events, self.step_size)

    def markups(self):
        return (1 + self.step_size) ** np.outer(self.states["gap"], [1, -1]).clip(0)

    def flows(self, prices):
        cost = ResearchCost(prices.wage * prices.hardness, 2, self.subsidy)
        return Flows(
            profits=1 - 1 / self.markups(),
            costs={"home_rd": cost, "foreign_rd": cost},
            fixed_rates={"home_copy": self.imitation, "foreign_copy": self.imitation},
        )

    def conditions(self, now):
        prices = now.prices
        wages = now.research.sum(axis=1) + 1 / self.markups().max(axis=1)
        return {
            "wage": now.mean(wages) / prices.wage - 1,
            "hardness": prices.hardness * (self.difficulty * now.growth - self.population_growth),
            "capital": self.saving * self.output(now) - (0.15 + now.growth) * prices.capital,
        }

    def output(self, now):
        real_wage = np.exp(-now.mean(np.log(self.markups()[:, 0])))
        return now.prices.capital**0.3 * real_wage / now.prices.wage

    def consumption(self, now):
        return (1 - self.saving) * self.output(now)

    def utility_term(self, now):
        return -self.damage * now.prices.capital / now.prices.wage


class Crowding(FreeEntry):
    """Entry gets dearer with a stock of recent entry."""

    unknowns: ClassVar = FreeEntry.unknowns | {
        "crowd": Unknown(0.05, above=-1, below=2, stock=True)
    }

    def cost_of_entry(self, prices):
        return super().cost_of_entry(prices) * (1 + prices.crowd)

    def conditions(self, now):
        return super().conditions(now) | {"crowd": now.prices.entry - 0.2 * now.prices.crowd}


class Frozen(Accumulating):
    """Capital moves a thousand times more slowly."""

    def conditions(self, now):
        conditions = super().conditions(now)
        return conditions | {"capital": conditions["capital"] / 1000}


def with_unknown(name, **changes):
    """`Accumulating`, with other options for one unknown."""
    changed = Accumulating.unknowns | {name: replace(Accumulating.unknowns[name], **changes)}

    class Changed(Accumulating):
        unknowns: ClassVar = changed

    return Changed
