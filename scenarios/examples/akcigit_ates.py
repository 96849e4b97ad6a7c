"""Akcigit and Ates (2023), What Happened to US Business Dynamism?

A closed economy: the two firms of a line are the library's Home and Foreign. Parameters are those
of Chikis, Goldberg and López-Salido's replication. Flows are shares of output. Try

    tradeladder transition akcigit_ates.py --to imitation=0.0139
"""

import numpy as np

import tradeladder as tl
from tradeladder import parameter

SIDES = ("home", "foreign")


class AkcigitAtes(tl.LadderModel):
    model_name = "akcigit_ates"
    source = "Akcigit and Ates (2023)"
    closed = True

    discount_rate: float = parameter(12 * (1.05 ** (1 / 12) - 1), "ρ", "per year", gt=0, le=1)
    risk_aversion: float = parameter(1.0, "ψ", "curvature of utility", gt=0, le=20)
    step_size: float = parameter(0.044, "λ-1", "net productivity gain of one step", gt=0, le=1)
    research_elasticity: float = parameter(0.35, "γ", "of success to R&D labor", gt=0, lt=1)
    incumbent_productivity: float = parameter((7.179 * 0.35) ** -0.35, "B", "in R&D", gt=0)
    entrant_productivity: float = parameter((0.075 * 0.35) ** -0.35, "B_e", "in R&D", gt=0)
    jump_chance: float = parameter(0.0423, "φ", "that a laggard's success draws level", ge=0, le=1)
    imitation: float = parameter(0.0278, "δ", "free catch-ups a year", ge=0)
    profit_tax: float = parameter(0.3, "t", "share of profits", ge=0, lt=1)
    subsidy: float = parameter(0.05, "s", "share of incumbents' R&D", ge=-1, lt=1)
    max_gap: int = parameter(125, "n", "most steps a firm can be ahead", ge=1, le=1000)

    unknowns = {"wage_share": tl.Unknown(0.9, above=0)}

    def ladder(self) -> tl.Ladder:
        gap = np.arange(-self.max_gap, self.max_gap + 1)
        events = []
        for country, sign in (("home", 1), ("foreign", -1)):
            lead = sign * gap
            # A success gains one step, or with some chance takes a laggard level.
            success = np.column_stack([np.ones_like(lead), np.maximum(-lead, 1)])
            chances = np.array([[1 - self.jump_chance, self.jump_chance]])
            for kind, steps, chance, active in (
                ("incumbent", success, chances, lead < self.max_gap),
                ("entrant", success, chances, lead <= 0),
                ("imitation", -lead[:, None], 1.0, lead < 0),
            ):
                to = (self.max_gap + gap)[:, None] + sign * steps
                home, foreign = (steps, 0)[::sign]
                name, entry = f"{country}_{kind}", kind == "entrant"
                events.append(tl.Event(name, to, country, entry, home, foreign, chance, active))
        return tl.Ladder({"gap": gap}, events, self.step_size)

    def markups(self) -> np.ndarray:
        """(S, 2) a leader prices at its rival's cost."""
        return (1 + self.step_size) ** np.outer(self.states["gap"], [1, -1]).clip(0)

    def flows(self, prices: tl.Prices) -> tl.Flows:
        power = 1 / self.research_elasticity
        incumbent = prices.wage_share / self.incumbent_productivity**power
        entrant = prices.wage_share / self.entrant_productivity**power
        # A level line's one entrant replaces either firm: each side gets half its rate and cost.
        entrant *= np.where(self.states["gap"] == 0, 2 ** (power - 1), 1)
        return tl.Flows(
            profits=(1 - self.profit_tax) * (1 - 1 / self.markups()),
            costs={f"{c}_incumbent": tl.ResearchCost(incumbent, power, self.subsidy) for c in SIDES}
            | {f"{c}_entrant": tl.ResearchCost(entrant, power) for c in SIDES},
            fixed_rates={f"{c}_imitation": self.imitation for c in SIDES},
        )

    def conditions(self, now: tl.Now) -> dict[str, float]:
        """Researchers and production workers add up to the labor force."""
        wage_bill = now.research.sum(axis=1) + 1 / self.markups().max(axis=1)
        return {"wage_share": now.mean(wage_bill) / now.prices.wage_share - 1}

    def consumption(self, now: tl.Now) -> float:
        """All of output: laggards' mean productivity, over the wage's share."""
        return np.exp(-now.mean(np.log(self.markups()[:, 0]))) / now.prices.wage_share

    def outcomes(self, now: tl.Now) -> tl.Outcomes:
        sales = (1 + np.outer(np.sign(self.states["gap"]), [1, -1])) / 2
        workers = sales / self.markups() / now.prices.wage_share
        return tl.Outcomes(
            firms={"sales": sales, "markup": self.markups(), "employment": workers},
            means={"mean_lead": np.abs(self.states["gap"])},
        )
