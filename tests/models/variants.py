"""Models that no feature was built for: a subclass of each shipped one, and odd closed ones."""

from dataclasses import replace

import numpy as np
from released_starter import Starter as LabelledStarter

import tradeladder as tl
from scenarios.examples.akcigit_ates import AkcigitAtes
from scenarios.examples.liu_mian_sufi import LiuMianSufi
from scenarios.examples.starter import Starter
from tradeladder import parameter


def _taxed(flows, rate):
    return replace(flows, profits=(1 - rate) * np.asarray(flows.profits))


class TaxedTradePolicy(tl.TradePolicy):
    levy: float = parameter(0.0, "t", "tax on profits", ge=0, lt=1)

    def flows(self, prices):
        return _taxed(super().flows(prices), self.levy)


class TaxedMarkupsTariffs(tl.MarkupsTariffs):
    levy: float = parameter(0.0, "t", "tax on profits", ge=0, lt=1)

    def flows(self, prices):
        return _taxed(super().flows(prices), self.levy)


class MeasuredMarkups(tl.Markups):
    def outcomes(self, now):
        return tl.Outcomes(means={"mean_lead": np.abs(self.states["gap"])})


class NarrowTwoSector(tl.TwoSector):
    """Its solvers take no other override."""

    def joint_faults(self):
        return [*super().joint_faults(), *(["too costly"] if self.trade_cost > 3 else [])]


class NarrowCreativeDestruction(tl.CreativeDestruction):
    """Likewise."""

    def joint_faults(self):
        return [*super().joint_faults(), *(["too high"] if self.tariff > 3 else [])]


class ThriftyStarter(Starter):
    waste: float = parameter(0.1, "w", "output lost per unit of R&D", ge=0)

    def consumption(self, now):
        return super().consumption(now) * (1 - self.waste * now.mean(now.research.sum(axis=1)))


class TaxedAkcigitAtes(AkcigitAtes):
    levy: float = parameter(0.1, "t", "a further tax on profits", ge=0, lt=1)

    def flows(self, prices):
        return _taxed(super().flows(prices), self.levy)


class TaxedLiuMianSufi(LiuMianSufi):
    levy: float = parameter(0.1, "t", "tax on profits", ge=0, lt=1)

    def flows(self, prices):
        return _taxed(super().flows(prices), self.levy)


class UnequalFirms(LabelledStarter):
    """A closed economy in which one firm of each line imitates faster."""

    firms_differ = True
    handicap: float = parameter(0.6, "k", "the second firm's imitation over the first's", gt=0)

    def flows(self, prices):
        rates = {"home_copy": self.imitation, "foreign_copy": self.handicap * self.imitation}
        return replace(super().flows(prices), fixed_rates=rates)


class ScaledClosed(tl.LadderModel):
    """Both firms of a line sell, in proportion to their productivity, and entrants replace them."""

    closed = True
    scaled = True

    discount_rate: float = parameter(0.03, "ρ", "time preference", gt=0)
    research_cost: float = parameter(8.0, "β", "scale of R&D costs", gt=0)
    entry: float = parameter(0.04, "e", "entrants a year", ge=0)
    imitation: float = parameter(0.2, "h", "catch-ups a year", ge=0)
    max_gap: int = parameter(16, "n", "most steps a firm can be ahead", ge=1)

    def ladder(self):
        gap = np.arange(-self.max_gap, self.max_gap + 1)
        events = []
        for side, sign in (("home", 1), ("foreign", -1)):
            lead = sign * gap
            for kind, steps, active in (
                ("rd", 1, lead < self.max_gap),
                ("entrant", 1, lead < self.max_gap),
                ("copy", -lead, lead < 0),
            ):
                to = self.max_gap + gap + sign * steps
                gains = {f"{side}_steps": steps}
                entry = kind == "entrant"
                events.append(tl.Event(f"{side}_{kind}", to, side, entry, **gains, active=active))
        return tl.Ladder({"gap": gap}, events, 0.08)

    def markups(self):
        return 1.2 + 0.1 * np.tanh(np.outer(self.states["gap"], [1, -1]) / 2)

    def productivities(self):
        """Per unit of Home's."""
        return 1.08 ** np.outer(self.states["gap"], [0, -1])

    def flows(self, prices):
        cost = tl.ResearchCost(self.research_cost, 2)
        rates = {"entrant": self.entry, "copy": self.imitation}
        return tl.Flows(
            profits=1 - 1 / self.markups(),
            costs={"home_rd": cost, "foreign_rd": cost},
            fixed_rates={f"{s}_{k}": v for s in ("home", "foreign") for k, v in rates.items()},
        )

    def consumption(self, now):
        return now.total((self.productivities() * (1 - now.research)).sum(axis=1))

    def outcomes(self, now):
        markups = self.markups()
        return tl.Outcomes(firms={"sales": 1.0, "markup": markups, "employment": 1 / markups})
