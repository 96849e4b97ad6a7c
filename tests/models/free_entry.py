"""A step-by-step model with a wage, free entry and risk aversion, for the tests beside it."""

from typing import Literal

import numpy as np

import analytic
from analytic import Event, Flows, Ladder, Outcomes, ResearchCost, Unknown, parameter

SIDES = {"home": 1, "foreign": -1}


class FreeEntry(analytic.LadderModel):
    """Entrants land in a random line, one step ahead of the firm that they replace."""

    model_name = "free_entry"
    source = "a test"

    step_size: float = parameter(0.1, "", "", gt=0)
    research_cost: float = parameter(1.5, "", "in workers", gt=0)
    entry_cost: float = parameter(1.2, "", "in workers or in output", gt=0)
    imitation: float = parameter(0.15, "", "", ge=0)
    discount_rate: float = parameter(0.03, "", "", gt=0)
    risk_aversion: float = parameter(1.0, "", "", gt=0)
    max_gap: int = parameter(15, "", "", ge=1)
    # With "nothing", entry takes no resources, so only its effect on values pins it down.
    entry_uses: Literal["labor", "output", "nothing"] = parameter("labor", "", "")

    unknowns = {"wage": Unknown(0.9, above=0), "entry": Unknown(0.05, at_least=0)}  # noqa: RUF012

    def ladder(self):
        gap, events = np.arange(-self.max_gap, self.max_gap + 1), []
        for side, sign in SIDES.items():
            step = 1 * (sign * gap < self.max_gap)
            for kind, steps in (("incumbent", step), ("entrant", step), ("copy", -sign * gap)):
                events.append(
                    Event(
                        f"{side}_{kind}",
                        self.max_gap + gap + sign * steps,
                        side,
                        entry=kind == "entrant",
                        active=sign * gap < 0 if kind == "copy" else True,
                        **{f"{side}_steps": steps},
                    )
                )
        return Ladder({"gap": gap}, events, self.step_size)

    def markups(self):
        return (1 + self.step_size) ** np.outer(self.states["gap"], [1, -1]).clip(0)

    def cost_of_entry(self, prices):
        return self.entry_cost * (prices.wage if self.entry_uses == "labor" else 1)

    def flows(self, prices):
        return Flows(
            profits=1 - 1 / self.markups(),
            costs={f"{s}_incumbent": ResearchCost(self.research_cost * prices.wage) for s in SIDES},
            fixed_rates={f"{side}_entrant": prices.entry for side in SIDES}
            | {f"{side}_copy": self.imitation for side in SIDES},
            entry_costs={f"{side}_entrant": self.cost_of_entry(prices) for side in SIDES},
        )

    def prize(self, now):
        return (now.gain("home_entrant") + now.gain("foreign_entrant")) / 2

    def conditions(self, now):
        researchers = sum(now.chosen_rate(f"{side}_incumbent") ** 2 for side in SIDES)
        producers = 1 / self.markups().max(axis=1) / now.prices.wage
        founders = 2 * now.prices.entry * self.entry_cost * (self.entry_uses == "labor")
        return {
            "wage": now.mean(self.research_cost * researchers + producers) + founders - 1,
            "entry": now.mean(self.prize(now)) / self.cost_of_entry(now.prices) - 1,
        }

    def output(self, now):
        return np.exp(-now.mean(np.log(self.markups()[:, 0]))) / now.prices.wage

    def consumption(self, now):
        spent = 2 * now.prices.entry * self.entry_cost * (self.entry_uses == "output")
        return self.output(now) * (1 - spent)

    def outcomes(self, now):
        return Outcomes(means={"prize": self.prize(now) / self.cost_of_entry(now.prices)})
