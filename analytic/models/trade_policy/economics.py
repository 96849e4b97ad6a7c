"""The trade policy model as a ladder game (section 2, appendix D.1).

Flows and values are per unit of a firm's own quality, and Home's mean quality is the trend.
"""

from collections.abc import Mapping
from functools import cached_property, lru_cache
from typing import ClassVar

import numpy as np

from analytic.declared.blocks import Flows, Outcomes
from analytic.declared.now import Now, Prices, game_of, rates_of
from analytic.declared.system import System
from analytic.equilibrium.economy import Economy
from analytic.ladders.event_table import EventTable, Firms
from analytic.ladders.game import Game, ResearchCost
from analytic.ladders.ladder import COUNTRIES, FOREIGN, HOME, PREFIXES, Event, Floats, Ladder
from analytic.models.trade_policy.markets import Markets, gaps, jump_chances, markets
from analytic.models.trade_policy.parameters import TradePolicyParameters
from analytic.solvers.model import LadderModel
from analytic.solvers.steady import solved_economy, steady_state
from tradeladder.core.errors import InputError
from tradeladder.core.storage import Record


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
        """Profits, and R&D costs of α x^γ / γ (eqs. 4, 5 and 15-17). Entrants get no subsidy.

        Parameters
        ----------
        prices : unused, since this model has no `unknowns`.

        Returns
        -------
        Those yearly flows, per unit of the firm's own quality.
        """
        costs = {}
        for country, prefix in zip(COUNTRIES, PREFIXES, strict=True):
            subsidies = {"incumbent": getattr(self, f"{prefix}subsidy"), "entrant": 0.0}
            for kind, subsidy in subsidies.items():
                curvature = getattr(self, f"{kind}_curvature")
                scale = getattr(self, f"{prefix}{kind}_cost") / curvature
                costs[f"{country}_{kind}"] = ResearchCost(scale, curvature, subsidy)
        return Flows(profits=self._markets.profits.copy(), costs=costs)

    def output(self, now: Now) -> Floats:
        """Each country's GDP (eqs. 18 and 19).

        Parameters
        ----------
        now : the economy at one date.

        Returns
        -------
        (2,) Home's and Foreign's yearly GDP, over Home's mean quality.
        """
        return now.total(self._markets.gdp)

    def consumption(self, now: Now) -> Floats:
        """GDP less R&D at its full cost (eq. 20).

        Parameters
        ----------
        now : the economy at one date.

        Returns
        -------
        (2,) Home's and Foreign's yearly consumption, over Home's mean quality.
        """
        return self.output(now) - now.total(now.research * self._markets.quality)

    def outcomes(self, now: Now) -> Outcomes:
        """Sales, markups and employment. A subclass's entries replace these, or add to them.

        Parameters
        ----------
        now : unused, since no price or choice of R&D moves these.

        Returns
        -------
        By state and firm: gross markups, and yearly sales and inputs per unit of own quality.
        """
        return Outcomes(firms=_firms(self))

    def _is_tuned(self) -> bool:
        """Whether the tuned kernels, which have this class's equations built in, may serve."""
        return False

    def _owners_spending(self, output: Floats, consumption: Floats) -> Floats:
        """The paper's interest rates follow the growth of GDP (appendix D.1)."""
        return output

    @cached_property
    def _markets(self) -> Markets:
        ladder = self._ladder
        if ladder.step_size != self.step_size or not np.array_equal(ladder.gap, gaps(self)):
            raise InputError(
                "`ladder` has other states or another step than max_gap and step_size give, and "
                "the inherited markets are solved from those two; change the parameters instead"
            )
        return markets(self)

    @cached_property
    def _game(self) -> Game:
        return System(self).game(np.empty(0))

    def _diagnostics(self, now: Now) -> Record:
        cutoffs = self._markets.cutoffs.tolist()
        return {"export_cutoff": cutoffs[HOME], "foreign_export_cutoff": cutoffs[FOREIGN]}

    def _event_table(self, now: Now, firms: Mapping[str, Floats]) -> EventTable | None:
        if self.closed or not self.scaled:  # A subclass's own units need the general table.
            return None
        # A subclass's `output` gives only the total, so each line's part moves in proportion.
        gdp = self._markets.gdp * (self.output(now) / now.total(self._markets.gdp))
        return _table(self, game_of(now), rates_of(now), _firms(self) | dict(firms), gdp)


def _firms(model: TradePolicyEconomics) -> dict[str, Floats]:
    """(S, 2) firms' outcomes. Employment is spending on variable inputs."""
    market, beta = model._markets, model.factor_share
    return {
        "domestic_sales": market.domestic.copy(),
        "export_sales": market.exports.copy(),
        "domestic_markup": np.full_like(market.domestic, 1 / (1 - beta)),
        "export_markup": np.full_like(market.domestic, 1 / (1 - beta)),
        "fringe_sales": np.zeros_like(market.domestic),
        "employment": (1 - beta) * (market.domestic + market.exports),
    }


def build_table(model: TradePolicyEconomics, rates: Floats, *_: object) -> EventTable:
    """The event table of the unchanged model, at the rates that its tuned kernels found."""
    return _table(model, model._game, rates, _firms(model), model._markets.gdp)


def _table(
    model: TradePolicyEconomics, game: Game, rates: Floats, columns: dict[str, Floats], gdp: Floats
) -> EventTable:
    """The event table, given (S, 2) outcomes of firms by name and GDP. R&D is at full cost."""
    market = model._markets
    rd = game.spending(rates)
    firms = Firms(**columns, rd=rd)
    flows = {
        "gdp": gdp,
        "wages": market.wages,
        "domestic_sales": firms.domestic_sales * market.quality,
        "exports": firms.export_sales * market.quality,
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
        "exporter": (firms.export_sales[:, HOME] > 0).astype(float),
        "foreign_exporter": (firms.export_sales[:, FOREIGN] > 0).astype(float),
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


def balanced_path(model: TradePolicyEconomics) -> Economy:
    """The balanced growth path, without warnings. One experiment asks for it several times."""
    # A subclass's methods may read more than its parameters, so its answer is not kept.
    return _remembered(model) if model._is_tuned() else solved_economy(steady_state(model))


@lru_cache(maxsize=64)
def _remembered(model: TradePolicyEconomics) -> Economy:
    return solved_economy(steady_state(model))


def uses_kernels(model: TradePolicyEconomics) -> bool:
    """Whether the tuned kernels solve a model. A subclass with other equations cannot use them."""
    return model._is_tuned()
