"""A model of your own, ready to run and to change. All its numbers are illustrative.

Two firms race up each product line's ladder, after Aghion, Harris, Howitt and Vickers (2001). The
leader prices at the follower's cost, workers either produce or do research, and the wage clears
their market. Flows are per year, as shares of output.

    tradeladder solve starter.py
    tradeladder transition starter.py --to subsidy=0.3
"""

import numpy as np

import tradeladder as tl
from tradeladder import parameter


class Starter(tl.LadderModel):
    model_name = "starter"
    closed = True  # Both firms are in one economy.

    # Each parameter has a default, a symbol, a meaning and a range.
    step_size: float = parameter(0.1, "λ", "net productivity gain of one step", gt=0, le=1)
    research_cost: float = parameter(1.5, "β", "workers needed for one success a year", gt=0)
    imitation: float = parameter(0.15, "h", "free catch-ups a year", ge=0, le=10)
    subsidy: float = parameter(0.0, "s", "share of R&D that the state pays", ge=-1, lt=1)
    discount_rate: float = parameter(0.03, "ρ", "time preference, per year", gt=0, le=1)
    risk_aversion: float = parameter(1.0, "ψ", "curvature of utility", gt=0, le=20)
    max_gap: int = parameter(25, "n", "most steps a firm can be ahead", ge=1, le=500)

    # What general equilibrium decides. For free entry, add Unknown(0.05, at_least=0).
    unknowns = {"wage_share": tl.Unknown(0.9, above=0)}

    # Labels and units for the unknowns, and for the moments that `outcomes` adds.
    own_moments = (
        tl.Moment("wage_share", "Wage share", "fraction", "payments to labor over output"),
        tl.Moment("mean_lead", "Mean lead", "steps", "mean distance between a line's two firms"),
    )

    def ladder(self) -> tl.Ladder:
        """The states of a product line, and where each event takes it."""
        lead = np.arange(self.max_gap + 1)  # The leader's, in steps. It is also each state's index.
        events = [
            # A success gains one step, unless the firm is as far ahead as it can be.
            tl.Event("leader_rd", lead + 1, "leader", leader_steps=1, active=lead < self.max_gap),
            # At a lead of 0, "leader" and "follower" are the two level firms. Either may go ahead.
            tl.Event("follower_rd", abs(lead - 1), "follower", follower_steps=1),
            # A follower that imitates draws level.
            tl.Event("copy", 0, "follower", follower_steps=lead, active=lead > 0),
        ]
        return tl.Ladder({"lead": lead}, events, self.step_size)

    def markups(self) -> np.ndarray:
        """A row for each state, and a column each for the leader and the follower."""
        return (1 + self.step_size) ** np.outer(self.states["lead"], [1, 0])

    def flows(self, prices: tl.Prices) -> tl.Flows:
        """What firms earn and pay at given prices. A rate x of success takes βx² workers."""
        cost = tl.ResearchCost(self.research_cost * prices.wage_share, 2, subsidy=self.subsidy)
        return tl.Flows(
            profits=1 - 1 / self.markups(),
            costs={"leader_rd": cost, "follower_rd": cost},
            fixed_rates={"copy": self.imitation},
        )

    def conditions(self, now: tl.Now) -> dict[str, float]:
        """A residual for each unknown. Here producers and researchers must add up to one."""
        producers = 1 / self.markups()[:, 0] / now.prices.wage_share
        researchers = now.research.sum(axis=1) / now.prices.wage_share
        return {"wage_share": now.mean(producers + researchers) - 1}

    def consumption(self, now: tl.Now) -> float:
        """Consumption over the frontier Q, the geometric mean of leaders' productivity.

        Prices are followers' costs, so the real wage is Q over the geometric mean markup.
        """
        real_wage = np.exp(-now.mean(np.log(self.markups()[:, 0])))
        return real_wage / now.prices.wage_share

    def outcomes(self, now: tl.Now) -> tl.Outcomes:
        """What panels and moments measure."""
        lead = self.states["lead"]
        sales = np.where(lead[:, None] > 0, [1, 0], 0.5)  # Level firms share the market.
        workers = sales / self.markups() / now.prices.wage_share
        return tl.Outcomes(
            firms={"sales": sales, "markup": self.markups(), "employment": workers},
            means={"mean_lead": lead},
        )
