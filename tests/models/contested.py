"""Two unlike countries whose firms own many products. Either may hold a line, and then alone."""

import numpy as np

import tradeladder as tl
from tradeladder import parameter

SIDES = (("home", 1), ("foreign", -1))


class Contested(tl.LadderModel):
    crowded_cap = 1

    discount_rate: float = parameter(0.05, "ρ", "per year", gt=0)
    step_size: float = parameter(0.15, "λ-1", "net gain of one step", gt=0)
    own_cost: float = parameter(1.0, "a", "of own innovation", gt=0)
    expansion_cost: float = parameter(3.0, "b", "of Home's expansion", gt=0)
    foreign_expansion_cost: float = parameter(4.0, "b*", "of Foreign's expansion", gt=0)
    advantage: float = parameter(0.4, "η", "elasticity of expansion's cost to the lead", ge=0)
    entry_cost: float = parameter(6.0, "c", "of entry", gt=0)
    subsidy: float = parameter(0.1, "s", "share of expansion's cost", lt=1)
    max_gap: int = parameter(3, "n", "most steps a producer can be ahead", ge=2)

    def ladder(self):
        gap = np.delete(np.arange(-self.max_gap, self.max_gap + 1), self.max_gap)
        events = []
        for country, sign in SIDES:
            lead = sign * gap
            own = dict(zip(("home_steps", "foreign_steps"), (1, 0)[::sign], strict=True))
            to = np.arange(len(gap)) + sign
            can_rise = (lead > 0) & (lead < self.max_gap)
            events.append(tl.Event(f"{country}_own", to, country, active=can_rise, **own))
            steps = (1 + np.maximum(-lead, 0), np.maximum(lead, 0))[::sign]
            won = dict(zip(own, steps, strict=True)) | {"to": np.argmax(lead == 1)}
            events.append(tl.Event(f"{country}_entrant", country=country, entry=True, **won))
            # The largest lead of the other country's is safe from expansion.
            won |= {"active": lead > -self.max_gap, "expansion": True}
            events.append(tl.Event(f"{country}_expansion", country=country, **won))
        occupied = np.column_stack([gap > 0, gap < 0])
        return tl.Ladder({"gap": gap}, events, self.step_size, occupied)

    def markups(self):
        return (1 + self.step_size) ** abs(self.states["gap"])

    def flows(self, prices):
        ease = abs(self.states["gap"]) ** self.advantage
        costs = {}
        for country, cost in (
            ("home", self.expansion_cost),
            ("foreign", self.foreign_expansion_cost),
        ):
            costs[f"{country}_own"] = tl.ResearchCost(self.own_cost)
            costs[f"{country}_entrant"] = tl.ResearchCost(self.entry_cost)
            costs[f"{country}_expansion"] = tl.ResearchCost(cost / ease, 2, self.subsidy)
        return tl.Flows(profits=1 - 1 / self.markups(), costs=costs)

    def consumption(self, now):
        return 1 - now.mean(now.research).sum() / 2

    def outcomes(self, now):
        exports = 0.5 * (abs(self.states["gap"]) > 1)
        markups = dict.fromkeys(["domestic_markup", "export_markup"], self.markups())
        sales = {"domestic_sales": 0.5, "export_sales": exports}
        return tl.Outcomes(firms=sales | markups | {"employment": (0.5 + exports) / self.markups()})
