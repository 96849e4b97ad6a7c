"""Peters (2020), Heterogeneous Markups, Growth, and Endogenous Misallocation.

Firms own many products, as in Klette and Kortum (2004). A line has one producer, whose markup is
its lead over the last one. Parameters are those of the author's calibration. Flows are shares of
output. Try

    tradeladder run peters.py --lines 30000 --years 20 --out run
    tradeladder dynamics run --by products
    tradeladder transition peters.py --to entry_productivity=3.367
"""

import numpy as np

import tradeladder as tl
from tradeladder import parameter


class Peters(tl.LadderModel):
    model_name = "peters"
    source = "Peters (2020)"
    closed = True

    discount_rate: float = parameter(0.05, "ρ", "per year", gt=0, le=1)
    step_size: float = parameter(0.0381431457, "λ-1", "net gain of one step", gt=0, le=1)
    own_productivity: float = parameter(8.8954716733, "φI", "in own innovation", gt=0)
    expansion_productivity: float = parameter(1.0765179644, "φx", "in expansion", gt=0)
    entry_productivity: float = parameter(2.5899531242, "φz", "entries a year per worker", gt=0)
    max_gap: int = parameter(120, "n", "most steps a producer can be ahead", ge=2, le=1000)

    unknowns = {"wage_share": tl.Unknown(0.95, above=0), "entry": tl.Unknown(0.03, at_least=0)}
    own_moments = [
        tl.Moment("wage_share", "Wage share", "fraction", "wages over output, ω"),
        tl.Moment("entry", "Entry per line", "per year", "entrants per line, z"),
        tl.Moment("own_innovation", "Own innovation", "per year", "steps per product, I"),
    ]

    def ladder(self) -> tl.Ladder:
        # The leader is the producer. The follower's place is empty, and only keeps the productivity
        # of the last producer. A state's index is its lead less one.
        lead = np.arange(1, self.max_gap + 1)
        events = [
            tl.Event("own", to=lead, country="leader", leader_steps=1, active=lead < self.max_gap),
            tl.Event("expansion", 0, "leader", expansion=True, leader_steps=1, follower_steps=lead),
            tl.Event("entrant", 0, "leader", entry=True, leader_steps=1, follower_steps=lead),
        ]
        return tl.Ladder({"lead": lead}, events, self.step_size, occupied=[True, False])

    def markups(self) -> np.ndarray:
        """(S,) the producer prices at the last one's cost."""
        return (1 + self.step_size) ** self.states["lead"]

    def flows(self, prices: tl.Prices) -> tl.Flows:
        wage = prices.wage_share
        return tl.Flows(
            profits=1 - 1 / self.markups(),
            costs={
                "own": tl.ResearchCost(wage / (self.own_productivity * self.markups())),
                "expansion": tl.ResearchCost(wage / self.expansion_productivity),
            },
            fixed_rates={"entrant": prices.entry},
            entry_costs={"entrant": wage / self.entry_productivity},
        )

    def conditions(self, now: tl.Now) -> dict[str, float]:
        """Researchers and production workers add up to the labor force, and entry is free."""
        wage = now.prices.wage_share
        return {
            "wage_share": now.mean(now.research.sum(axis=1) + 1 / self.markups()) / wage - 1,
            "entry": now.mean(now.gain("entrant")) * self.entry_productivity / wage - 1,
        }

    def consumption(self, now: tl.Now) -> float:
        """All of output, over producers' mean productivity Q."""
        return np.exp(-now.mean(np.log(self.markups()))) / now.prices.wage_share

    def outcomes(self, now: tl.Now) -> tl.Outcomes:
        workers = 1 / self.markups() / now.prices.wage_share
        return tl.Outcomes(
            firms={"sales": 1, "markup": self.markups(), "employment": workers},
            means={"own_innovation": now.rate("own")},
        )
