"""A model of your own, ready to run and to change. All its numbers are illustrative.

Two firms race up each product line's ladder, after Aghion, Harris, Howitt and Vickers (2001). The
library calls them Home's and Foreign's. A leader prices at its rival's cost, workers either produce
or do research, and the wage clears their market. Flows are per year, as shares of output.

    tradeladder solve starter.py
    tradeladder transition starter.py --to subsidy=0.3
"""

import numpy as np

import tradeladder as tl
from tradeladder import parameter


class Starter(tl.LadderModel):
    model_name = "starter"
    closed = True  # Both firms are in one economy. Remove this for two countries that trade.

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
        gap = np.arange(-self.max_gap, self.max_gap + 1)  # Home's lead, in steps.
        state = np.arange(len(gap))
        level = self.max_gap  # The state in which the gap is zero.
        events = [
            # A success gains one step, unless the firm is as far ahead as it can be.
            tl.Event("home_rd", state + 1, "home", home_steps=1, active=gap < self.max_gap),
            tl.Event(
                "foreign_rd", state - 1, "foreign", foreign_steps=1, active=gap > -self.max_gap
            ),
            # A laggard that imitates draws level.
            tl.Event("home_copy", level, "home", home_steps=-gap, active=gap < 0),
            tl.Event("foreign_copy", level, "foreign", foreign_steps=gap, active=gap > 0),
        ]
        return tl.Ladder({"gap": gap}, events, self.step_size)

    def markups(self) -> np.ndarray:
        """A row for each state, and a column for each firm."""
        leads = np.column_stack([self.states["gap"], -self.states["gap"]])
        return (1 + self.step_size) ** np.maximum(leads, 0)

    def flows(self, prices: tl.Prices) -> tl.Flows:
        """What firms earn and pay at given prices. A rate x of success takes βx² workers."""
        cost = tl.ResearchCost(self.research_cost * prices.wage_share, 2, subsidy=self.subsidy)
        return tl.Flows(
            profits=1 - 1 / self.markups(),
            costs={"home_rd": cost, "foreign_rd": cost},
            fixed_rates={"home_copy": self.imitation, "foreign_copy": self.imitation},
        )

    def conditions(self, now: tl.Now) -> dict[str, float]:
        """A residual for each unknown. Here producers and researchers must add up to one."""
        producers = 1 / self.markups().max(axis=1) / now.prices.wage_share
        researchers = now.research.sum(axis=1) / now.prices.wage_share
        return {"wage_share": now.mean(producers + researchers) - 1}

    def consumption(self, now: tl.Now) -> float:
        """Consumption over the trend, which is the geometric mean of Home's productivity.

        Prices are laggards' costs, so the real wage is laggards' mean productivity.
        """
        real_wage = np.exp(-now.mean(np.log(self.markups()[:, 0])))
        return real_wage / now.prices.wage_share

    def outcomes(self, now: tl.Now) -> tl.Outcomes:
        """What panels and moments measure."""
        gap = self.states["gap"]
        sales = np.column_stack([1 + np.sign(gap), 1 - np.sign(gap)]) / 2
        workers = sales / self.markups() / now.prices.wage_share
        return tl.Outcomes(
            firms={"sales": sales, "markup": self.markups(), "employment": workers},
            means={"mean_lead": np.abs(gap)},
        )
