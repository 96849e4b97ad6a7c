"""Small models in which both firms sell, enter and leapfrog, and can differ."""

import numpy as np

import tradeladder as tl
from tradeladder import parameter

SIDES = ("home", "foreign")


class Unequal(tl.LadderModel):
    """A closed economy whose firms differ in costs, entry and caps. `swapped` renames them."""

    closed = True

    swapped: bool = parameter(False, "w", "whether the first firm is called Foreign")
    discount_rate: float = parameter(0.1, "ρ", "per year", gt=0, le=1)
    risk_aversion: float = parameter(2.0, "ψ", "curvature of utility", gt=0, le=20)
    step_size: float = parameter(0.1, "λ", "net gain of one step", gt=0, le=1)
    cost: float = parameter(1.0, "β", "of the first firm's R&D", gt=0)

    def lead(self):
        """(S,) the first firm's lead. States keep their order under either name."""
        return np.arange(-3, 5)

    def named(self, by_firm):
        """Columns for the first and the second firm, as Home's and Foreign's."""
        return by_firm[:, ::-1] if self.swapped else by_firm

    @property
    def sides(self):
        return SIDES[::-1] if self.swapped else SIDES

    def events(self):
        lead, events = self.lead(), []
        for number, (side, sign) in enumerate(zip(self.sides, (1, -1), strict=True)):
            room = lead.max() - lead if sign > 0 else lead - lead.min()
            for kind, steps, active in (
                ("rd", np.ones_like(lead), room >= 1),
                ("entrant", np.full_like(lead, 2), room >= 2),
                ("copy", -sign * lead, sign * lead < 0),
            ):
                to = np.arange(len(lead)) + sign * steps
                gains = {f"{side}_steps": steps}
                entry = kind == "entrant"
                events.append(tl.Event(f"{kind}{number}", to, side, entry, active=active, **gains))
        return events

    def ladder(self):
        gap = -self.lead() if self.swapped else self.lead()
        return tl.Ladder({"gap": gap}, self.events(), self.step_size)

    def shares(self):
        """(S, 2) of the market. The firms tie when the first is one step ahead."""
        return self.named(0.5 + 0.1 * np.outer(self.lead() - 1, [1, -1]))

    def flows(self, prices):
        return tl.Flows(
            profits=self.shares() ** 2 / 2,
            costs={"rd0": tl.ResearchCost(self.cost, 2), "rd1": tl.ResearchCost(0.6, 2)},
            fixed_rates={"entrant0": 0.08, "entrant1": 0.03, "copy0": 0.3, "copy1": 0.2},
        )

    def sales(self):
        return self.shares()

    def outcomes(self, now):
        markup = 1 / (1 - self.shares() / 2)
        jobs = self.sales() / markup
        return tl.Outcomes(firms={"sales": self.sales(), "markup": markup, "employment": jobs})


class UnequalScaled(Unequal):
    """Flows are per unit of a firm's own productivity, and the market grows with the frontier."""

    scaled = True

    def sales(self):
        lags = np.outer(self.states["gap"], [-1, 1]).clip(0)
        return self.shares() * (1 + self.step_size) ** lags


class Traders(Unequal):
    """Two countries with a fringe and a duty, whose firms both sell in both markets."""

    closed = False

    def outcomes(self, now):
        sales, markup = self.sales(), 1 / (1 - self.shares() / 2)
        firms = {
            "domestic_sales": sales,
            "export_sales": 0.8 * sales,
            "duty": 0.3 * sales,
            "fringe_sales": 0.25,
            "domestic_markup": markup,
            "export_markup": markup**0.5,
            "employment": sales / markup,
        }
        return tl.Outcomes(firms=firms)


class TradersScaled(Traders):
    """Both firms sell the same per unit of their own productivity."""

    scaled = True

    def sales(self):
        return np.ones((len(self.lead()), 2))
