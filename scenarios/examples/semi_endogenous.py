"""Semi-endogenous growth: Acemoglu and Akcigit (2012), where ideas get harder to find.

Every project takes D times as many workers. D rises with the frontier and falls with population:

    d ln D/dt = difficulty × growth - population_growth.

D cannot jump, so a subsidy speeds up growth for decades, though not for ever. Everything is per
head, and flows are shares of output. Try

    tradeladder transition semi_endogenous.py --to subsidy=0.3
"""

import numpy as np

import tradeladder as tl
from tradeladder import parameter


class SemiEndogenous(tl.LadderModel):
    model_name = "semi_endogenous"
    source = "Acemoglu and Akcigit (2012), with ideas that get harder to find"
    closed = True

    difficulty: float = parameter(1.0, "β", "elasticity of D to the frontier", gt=0)
    population_growth: float = parameter(0.01851036, "g_L", "per year", gt=0, le=1)
    discount_rate: float = parameter(
        12 * (1.05 ** (1 / 12) - 1), "ρ", "per year, net of population growth", gt=0, le=1
    )
    step_size: float = parameter(0.05, "λ-1", "net productivity gain of one step", gt=0, le=1)
    research_elasticity: float = parameter(0.35, "γ", "of success to R&D labor", gt=0, lt=1)
    research_productivity: float = parameter(1.2, "B", "in R&D", gt=0)
    jump_chance: float = parameter(1.0, "φ", "that a follower's success draws level", ge=0, le=1)
    leapfrog_productivity: float = parameter(0.0, "f", "in leapfrogging, relative to B", ge=0)
    license_fee: float = parameter(0.0, "ζ", "for leapfrogging, in years of output", ge=0)
    expiry: tuple[float, ...] = parameter(
        (0.0,) * 5, "η", "expiries a year at leads of 1, 2, ...; the last holds beyond", ge=0
    )
    subsidy: float = parameter(0.0, "s", "share of R&D that the state pays", ge=-1, lt=1)
    max_gap: int = parameter(40, "n", "most steps a firm can be ahead", ge=1, le=1000)

    unknowns = {
        "wage_share": tl.Unknown(0.9, above=0),
        "research_difficulty": tl.Unknown(1.0, above=0, stock=True),  # D.
    }
    own_moments = (
        tl.Moment("wage_share", "Wage share", "fraction", "payments to labor over output"),
        tl.Moment("research_difficulty", "Difficulty of research", "ratio", "D, per head"),
        tl.Moment("mean_lead", "Mean lead", "steps", "mean distance between a line's two firms"),
    )

    def ladder(self) -> tl.Ladder:
        lead = np.arange(self.max_gap + 1)  # It is also each state's index.
        # A follower's success gains one step, or draws level. From level, it leads by one.
        steps = np.column_stack([np.ones_like(lead), np.maximum(lead, 1)])
        after = abs(lead[:, None] - steps)
        chances = [[1 - self.jump_chance, self.jump_chance]]
        behind = lead > 0
        can_leapfrog = behind & (self.leapfrog_productivity > 0)
        events = [
            tl.Event("innovation", lead + 1, "leader", leader_steps=1, active=lead < self.max_gap),
            tl.Event("catch_up", after, "follower", follower_steps=steps, probability=chances),
            tl.Event("leapfrog", 1, "follower", follower_steps=lead + 1, active=can_leapfrog),
            tl.Event("expiry", 0, follower_steps=lead, active=behind),
        ]
        return tl.Ladder({"lead": lead}, events, self.step_size)

    def markups(self) -> np.ndarray:
        """(leader, follower) by lead. The leader prices at the follower's cost."""
        return (1 + self.step_size) ** np.outer(self.states["lead"], [1, 0])

    def research_cost(self, prices: tl.Prices, productivity: float) -> tl.ResearchCost:
        """A rate x of success takes D (x / productivity)^(1/γ) workers."""
        power = 1 / self.research_elasticity
        workers = prices.research_difficulty / productivity**power
        return tl.ResearchCost(prices.wage_share * workers, power, self.subsidy)

    def flows(self, prices: tl.Prices) -> tl.Flows:
        cost = self.research_cost(prices, self.research_productivity)
        # With f = 0 nobody can leapfrog, and any cost will do.
        leapfrogging = (self.leapfrog_productivity or 1) * self.research_productivity
        return tl.Flows(
            profits=1 - 1 / self.markups(),
            costs={
                "innovation": cost,
                "catch_up": cost,
                "leapfrog": self.research_cost(prices, leapfrogging),
            },
            fixed_rates={"expiry": np.take(self.expiry, self.states["lead"] - 1, mode="clip")},
            payments={"leapfrog": self.license_fee},
        )

    def conditions(self, now: tl.Now) -> dict[str, float]:
        """Researchers and production workers add up to the labor force, and D follows its law."""
        wage_bill = now.research.sum(axis=1) + 1 / self.markups()[:, 0]
        log_change = self.difficulty * now.growth - self.population_growth
        return {
            "wage_share": now.mean(wage_bill) / now.prices.wage_share - 1,
            "research_difficulty": now.prices.research_difficulty * log_change,  # dD/dt.
        }

    def consumption(self, now: tl.Now) -> float:
        """All of output, over the frontier: Y/Q = λ^(-mean lead) / ω."""
        return (1 + self.step_size) ** -now.mean(self.states["lead"]) / now.prices.wage_share

    def outcomes(self, now: tl.Now) -> tl.Outcomes:
        lead = self.states["lead"]
        sales = np.where(lead[:, None] > 0, [1, 0], 0.5)
        workers = sales / self.markups() / now.prices.wage_share
        return tl.Outcomes(
            firms={"sales": sales, "markup": self.markups(), "employment": workers},
            means={"mean_lead": lead},
        )
