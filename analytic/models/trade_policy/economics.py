"""The trade policy model as a ladder game (section 2, appendix D.1).

Flows and values are per unit of a firm's own quality, and Home's mean quality is the trend.
"""

from collections.abc import Mapping
from functools import cached_property, lru_cache
from typing import Any, ClassVar

import numpy as np

from analytic.declared.answers import Flows
from analytic.declared.now import Now, Prices
from analytic.declared.system import System
from analytic.equilibrium.economy import Economy
from analytic.ladders.event_table import EventTable, Firms
from analytic.ladders.game import Game, ResearchCost
from analytic.ladders.ladder import COUNTRIES, FOREIGN, HOME, PREFIXES, Event, Floats, Ladder
from analytic.models.trade_policy.markets import Markets, gaps, jump_chances, markets
from analytic.models.trade_policy.parameters import TradePolicyParameters
from analytic.solvers.model import LadderModel
from analytic.solvers.steady import solved_economy, steady_state


class TradePolicyEconomics(TradePolicyParameters, LadderModel):
    """The model's declaration. `TradePolicy` adds its starts and its tuned transitions."""

    scaled: ClassVar[bool] = True
    # The cap drives this model's spillovers, so some mass belongs there: up to 1.5% in the paper's
    # calibrations, and 4.5% under its best subsidy.
    crowded_cap: ClassVar[float] = 0.05

    def ladder(self) -> Ladder:
        """The ladder of Home's lead. An innovation at the cap spills over and lifts both firms."""
        cap = self.max_gap
        gap = gaps(self)
        events = []
        for kind in ("incumbent", "entrant"):
            for country, sign in zip(COUNTRIES, (1, -1), strict=True):
                lead = sign * gap[:, None]
                reached = np.maximum(gap[1:], lead + 1)
                home_steps, foreign_steps = (reached - lead, lead == cap)[::sign]
                events.append(
                    Event(
                        f"{country}_{kind}",
                        to=cap + sign * np.minimum(reached, cap),
                        country="home" if sign == 1 else "foreign",
                        entry=kind == "entrant",
                        home_steps=home_steps,
                        foreign_steps=foreign_steps,
                        probability=jump_chances(self)[None],
                    )
                )
        return Ladder({"gap": gap}, events, self.step_size)

    def flows(self, prices: Prices) -> Flows:
        """Profits, and R&D costs of α x^γ / γ (eqs. 4, 5 and 15-17). Entrants get no subsidy."""
        costs = {}
        for country, prefix in zip(COUNTRIES, PREFIXES, strict=True):
            subsidies = {"incumbent": getattr(self, f"{prefix}subsidy"), "entrant": 0.0}
            for kind, subsidy in subsidies.items():
                curvature = getattr(self, f"{kind}_curvature")
                scale = getattr(self, f"{prefix}{kind}_cost") / curvature
                costs[f"{country}_{kind}"] = ResearchCost(scale, curvature, subsidy)
        return Flows(profits=self._markets.profits, costs=costs)

    def output(self, now: Now) -> Floats:
        """Each country's GDP (eqs. 18 and 19)."""
        return now.total(self._markets.gdp)

    def consumption(self, now: Now) -> Floats:
        """GDP less R&D at its full cost (eq. 20)."""
        return self.output(now) - now.total(now.research * self._markets.quality)

    @cached_property
    def _markets(self) -> Markets:
        return markets(self)

    @cached_property
    def _game(self) -> Game:
        return System(self).game(np.empty(0))

    def _diagnostics(self) -> dict[str, Any]:
        cutoffs = self._markets.cutoffs.tolist()
        return {"export_cutoff": cutoffs[HOME], "foreign_export_cutoff": cutoffs[FOREIGN]}

    def _event_table(self, now: Now) -> EventTable:
        return build_table(self, now._rates)


def build_table(model: TradePolicyEconomics, rates: Floats, *_: Any) -> EventTable:
    """The event table. R&D is at full cost, and employment is spending on variable inputs."""
    game = model._game
    market = model._markets
    beta = model.factor_share
    rd = game.spending(rates)
    markup = np.full_like(rd, 1 / (1 - beta))
    inputs = (1 - beta) * (market.domestic + market.exports)
    firms = Firms(market.domestic, market.exports, markup, markup, np.zeros_like(rd), inputs, rd)
    flows = {
        "gdp": market.gdp,
        "wages": market.wages,
        "domestic_sales": market.domestic * market.quality,
        "exports": market.exports * market.quality,
        "incumbent_rd": rd * market.quality,
        "entrant_rd": game.spending(rates, entrants=True) * market.quality,
    }
    scaled = {
        prefix + name: flow[:, country]
        for country, prefix in enumerate(PREFIXES)
        for name, flow in flows.items()
    }
    counts = {
        "gap": game.ladder.gap.astype(float),
        "exporter": (market.exports[:, HOME] > 0).astype(float),
        "foreign_exporter": (market.exports[:, FOREIGN] > 0).astype(float),
    }
    return EventTable(game.ladder, rates, firms, scaled | counts, _formulas, frozenset(scaled))


def _formulas(mean: Mapping[str, Floats]) -> dict[str, Floats]:
    moments = {"mean_gap": mean["gap"], "relative_gdp": mean["gdp"] / mean["foreign_gdp"]}
    for own, rival in (PREFIXES, PREFIXES[::-1]):
        gdp = mean[f"{own}gdp"]
        imports = mean[f"{rival}exports"]
        exports = mean[f"{own}exports"]
        domestic = mean[f"{own}domestic_sales"]
        moments |= {
            f"{own}rd_share": (mean[f"{own}incumbent_rd"] + mean[f"{own}entrant_rd"]) / gdp,
            f"{own}incumbent_rd_share": mean[f"{own}incumbent_rd"] / gdp,
            f"{own}export_share": exports / (exports + domestic),
            f"{own}exports_to_gdp": exports / gdp,
            # A line has one seller in each market, so its import share is zero or one.
            f"{own}import_share": mean[f"{rival}exporter"],
            f"{own}imports_to_spending": imports / (imports + domestic),
            f"{own}exporter_share": mean[f"{own}exporter"],
            f"{own}wage_share": mean[f"{own}wages"] / gdp,
        }
    return moments


@lru_cache(maxsize=64)
def balanced_path(model: TradePolicyEconomics) -> Economy:
    """The balanced growth path, without warnings. One experiment asks for it several times."""
    return solved_economy(steady_state(model))
