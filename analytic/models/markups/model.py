"""The markups model (appendix B.1 to B.3), and the calibrations of Table C.1.

Each leader is some steps ahead of the fringes, which have one productivity in both countries. Flows
are per unit of one country's output, and each country's labor force is one.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from analytic.declared.bertrand import BertrandMarket, bertrand_market
from analytic.declared.blocks import Flows, Outcomes
from analytic.declared.now import Now, Prices, game_of, rates_of
from analytic.equilibrium.economy import Economy
from analytic.ladders.event_table import EventTable, Firms
from analytic.ladders.game import Game, ResearchCost
from analytic.ladders.ladder import (
    COUNTRIES,
    FOREIGN,
    HOME,
    Event,
    Floats,
    Integers,
    Ladder,
    with_step_size,
)
from analytic.moments.markets import market_moments, market_quantities
from analytic.solvers.model import LadderModel
from analytic.solvers.steady import GameSolver, balanced_growth_path
from tradeladder.core.catalogue import LADDER_MOMENTS, MARKET_MOMENTS, Moment, shared
from tradeladder.core.errors import InputError, unknown_name
from tradeladder.core.parameters import Preset, parameter

_METHODS: dict[str, GameSolver] = {
    "newton": Game.solve,
    "value_iteration": lambda game, discount_rate, _guess: game.iterate_values(discount_rate),
}

_CALIBRATED = (
    "step_size incumbent_cost entrant_cost elasticity trade_cost leader_weight leader_catch_up "
    "fringe_catch_up"
)


def _column(*values: float) -> dict[str, float]:
    """A column of Table C.1."""
    return dict(zip(_CALIBRATED.split(), values, strict=True))


_PRESETS = {
    "markups_lower_markup": Preset(
        "Table C.2, calibrated to a lower average markup",
        _column(0.0623, 0.607, 11.846, 15.6, 1.1874, 0.491, 0.332, 1.0),
    ),
    "markups_elasticity_7": Preset(
        "Table C.2, calibrated at an elasticity of 7",
        _column(0.091, 1.416, 30, 7, 1.324, 0.4878, 0.2031, 5.0),
    ),
    "markups_elasticity_16": Preset(
        "Table C.2, calibrated at an elasticity of 16",
        _column(0.084, 1.332, 20.248, 16, 1.242, 0.4953, 0.2544, 4.989),
    ),
    # The printed figures come out only if the cost decides who exports but is never paid.
    "markups_export_cost": Preset(
        "Table C.2, with a fixed cost of exporting",
        _column(0.0747, 1.576, 24.21, 8.505, 1.2752, 0.4944, 0.204, 7.706)
        | {"export_cost": 0.038, "deduct_export_cost": False},
    ),
}


class Markups(LadderModel):
    """Two symmetric countries whose leaders compete in prices and in R&D.

    A Schumpeterian model with step-by-step innovation (Cavenaile, Roldan-Blanco and Schmitz 2020).
    In each product line a Home and a Foreign leader play a Bertrand game against each other and a
    competitive fringe, under CES demand, so markups rise with market shares. The state is each
    leader's lead over the fringes, in steps of the quality ladder.
    """

    model_name: ClassVar[str] = "markups"
    source: ClassVar[str] = (
        "Cavenaile, Roldan-Blanco and Schmitz (2020), International Trade and Innovation "
        "Dynamics with Endogenous Markups"
    )
    other_presets: ClassVar[Mapping[str, Preset]] = _PRESETS
    own_moments: ClassVar[Sequence[Moment]] = (
        *LADDER_MOMENTS,
        *MARKET_MOMENTS,
        *shared("growth_as_printed", "fringe_employment_share"),
    )

    step_size: float = parameter(0.0869, "λ", "net productivity gain of one step", gt=0, le=10)
    incumbent_cost: float = parameter(1.37, "χ_i", "scale of incumbents' R&D cost", gt=0)
    entrant_cost: float = parameter(23.179, "χ_e", "scale of entrants' R&D cost", gt=0)
    incumbent_curvature: float = parameter(
        2.0, "ψ_i", "curvature of incumbents' R&D cost", assumed=True, gt=1
    )
    entrant_curvature: float = parameter(
        2.0, "ψ_e", "curvature of entrants' R&D cost", assumed=True, gt=1
    )
    elasticity: float = parameter(11.161, "η", "substitution within a line", gt=1, le=1000)
    trade_cost: float = parameter(1.2746, "τ", "gross iceberg cost", ge=1)
    leader_weight: float = parameter(
        0.4928, "ω_H", "demand weight of each leader; the fringe has the rest", gt=0, lt=0.5
    )
    leader_catch_up: float = parameter(
        0.2348, "ξ", "free steps a year for the lagging leader", ge=0, le=100
    )
    fringe_catch_up: float = parameter(5.446, "ζ", "steps a year for the fringes", ge=0, le=100)
    export_cost: float = parameter(0.0, "κ", "fixed cost of exporting, share of output", ge=0)
    deduct_export_cost: bool = parameter(
        True, "", "whether exporters pay the fixed cost, or it only decides who exports"
    )
    discount_rate: float = parameter(
        0.02, "ρ", "time preference, per year", assumed=True, gt=0, le=1
    )
    max_gap: int = parameter(25, "n_max", "most steps a leader can be ahead", ge=1, le=120)

    def solve(self, method: str = "newton") -> Economy:
        """Find the balanced growth path.

        Parameters
        ----------
        method : how firms' values are found: "newton", or the paper's slower "value_iteration".

        Returns
        -------
        An `Economy`, with flows and values per unit of one country's output.
        """
        if method not in _METHODS:
            raise InputError(unknown_name("method", method, _METHODS))
        return balanced_growth_path(self, _METHODS[method], method)

    def ladder(self) -> Ladder:
        """States are the two leaders' steps over the fringe."""
        return _ladder(self.max_gap, self.step_size)

    def mirror(self) -> Integers:
        """Foreign at (a, b) stands as Home does at (b, a)."""
        return self._swapped.copy()

    def at_cap(self) -> NDArray[np.bool_]:
        """Either leader is as far ahead of the fringe as it can be."""
        return np.maximum(self.states["home_lead"], self.states["foreign_lead"]) == self.max_gap

    def flows(self, prices: Prices) -> Flows:
        """Profits in both markets. Spending is the unit, so no price moves them.

        Parameters
        ----------
        prices : unused, since this model has no `unknowns`.

        Returns
        -------
        Yearly profits and R&D costs as shares of one country's output, and yearly catch-up rates.
        """
        home = self.states["home_lead"]
        foreign = self.states["foreign_lead"]
        profit = self._market.profit
        abroad = profit[self._swapped, FOREIGN] - self._export_cost_paid
        incumbent = ResearchCost(self.incumbent_cost, self.incumbent_curvature)
        entrant = ResearchCost(self.entrant_cost, self.entrant_curvature)
        return Flows(
            profits=self._both(profit[:, HOME] + abroad),
            costs={f"{country}_incumbent": incumbent for country in COUNTRIES}
            | {f"{country}_entrant": entrant for country in COUNTRIES},
            fixed_rates={
                "home_catch_up": self.leader_catch_up * (home < foreign),
                "foreign_catch_up": self.leader_catch_up * (foreign < home),
                "fringe_catch_up": self.fringe_catch_up * (home * foreign > 0),
            },
        )

    def output(self, now: Now) -> Floats:
        """The real wage over labor's share, which is the inverse of the aggregate markup.

        Parameters
        ----------
        now : the economy at one date.

        Returns
        -------
        Either country's yearly output, over the trend.
        """
        is_uneven = np.abs(now.lines - now.lines[self._swapped]).max() > 1e-3
        if is_uneven and type(self).mirror is not Markups.mirror and self.mirror() is None:
            raise InputError(
                "without a `mirror` the countries differ, but the inherited accounts give them "
                "one wage and one output; start from MarkupsTariffs, which solves for both"
            )
        return np.exp(now.mean(self._log_real_wage)) / now.mean(self._wage_bill)

    def consumption(self, now: Now) -> Floats:
        """What R&D and export costs leave of output.

        Parameters
        ----------
        now : the economy at one date.

        Returns
        -------
        Either country's yearly consumption, over the trend.
        """
        return self.output(now) * (1 - now.mean(now.research[:, HOME] + self._export_cost_paid))

    def outcomes(self, now: Now) -> Outcomes:
        """Sales, markups and employment. A subclass's entries replace these, or add to them.

        Parameters
        ----------
        now : the economy at one date, in equilibrium.

        Returns
        -------
        By state and firm: sales as shares of a market, gross markups, and employment in units of
        a country's labor force.
        """
        market = self._market
        return Outcomes(
            firms={
                "domestic_sales": self._both(market.share[:, HOME]),
                "export_sales": self._both(market.share[:, FOREIGN])[:, ::-1],
                "domestic_markup": self._both(market.markup[:, HOME]),
                "export_markup": self._both(market.markup[:, FOREIGN])[:, ::-1],
                "fringe_sales": self._both(market.fringe_share),
                "employment": self._both(self._leader_cost) / now.mean(self._wage_bill),
            }
        )

    @cached_property
    def _swapped(self) -> Integers:
        """(S,) the state with the two leads swapped, whether or not it is declared as a mirror."""
        return self.states["foreign_lead"] * (self.max_gap + 1) + self.states["home_lead"]

    @cached_property
    def _market(self) -> BertrandMarket:
        """The Home market in each state. The Foreign one is its mirror image."""
        return _home_market(
            self._ladder, self.trade_cost, self.leader_weight, self.elasticity, self.export_cost
        )

    @cached_property
    def _export_cost_paid(self) -> Floats:
        """(S,) what Home's leader pays to sell abroad."""
        exports = self._market.share[self._swapped, FOREIGN] > 0
        return self.export_cost * self.deduct_export_cost * exports

    @cached_property
    def _log_real_wage(self) -> Floats:
        """(S,) the log of the wage over the line's price index and Home's leader's productivity."""
        return -self._market.log_price - self._ladder.log_step * self.states["home_lead"]

    @cached_property
    def _leader_cost(self) -> Floats:
        """(S,) the wages that Home's leader pays, to serve both markets."""
        cost = self._market.share / self._market.markup
        return cost[:, HOME] + cost[self._swapped, FOREIGN]

    @cached_property
    def _wage_bill(self) -> Floats:
        """(S,) the wages that Home's leader and fringe pay."""
        return self._leader_cost + self._market.fringe_share

    def _both(self, home: Floats) -> Floats:
        """(S, 2) an outcome of Home's firm, and the same of Foreign's."""
        return np.column_stack([home, home[self._swapped]])

    def _event_table(self, now: Now, firms: Mapping[str, Floats]) -> EventTable | None:
        if self.closed or self.scaled:  # A subclass's own units need the general table.
            return None
        ladder = self._ladder
        rates = rates_of(now)
        columns: dict[str, Any] = dict(firms)
        if type(self).outcomes is not Markups.outcomes:
            columns = {**Markups.outcomes(self, now).firms, **firms}
        outcomes = Firms(**columns, rd=game_of(now).spending(rates))
        quantities = market_quantities(outcomes) | {
            "rd": now.research[:, HOME],
            "export_cost": self._export_cost_paid,
            "printed_growth": ladder.log_step * rates[:, ladder.country == HOME].sum(axis=1),
        }
        return EventTable(ladder, rates, outcomes, quantities, _formulas)


def _formulas(mean: Mapping[str, Floats]) -> dict[str, Floats]:
    return {
        "growth_as_printed": mean["printed_growth"],
        "rd_share": mean["rd"],
        **market_moments(mean),
    }


# Most parameters change neither the ladder nor the market, so searches reuse the last few.


@lru_cache(maxsize=8)
def _ladder(cap: int, step_size: float) -> Ladder:
    return with_step_size(_ladder_of_any_step(cap), step_size)


@lru_cache(maxsize=8)
def _ladder_of_any_step(cap: int) -> Ladder:
    home, foreign = np.divmod(np.arange((cap + 1) ** 2), cap + 1)

    def state(home: Integers, foreign: Integers) -> Integers:
        return np.minimum(home, cap) * (cap + 1) + np.minimum(foreign, cap)

    # At the cap an innovation leaves the state alone, so it lifts every firm.
    home_up = state(home + 1, foreign)
    foreign_up = state(home, foreign + 1)
    events = []
    for kind in ("incumbent", "entrant", "catch_up"):
        entry = kind == "entrant"
        events += [
            Event(f"home_{kind}", home_up, "home", entry, 1, home == cap),
            Event(f"foreign_{kind}", foreign_up, "foreign", entry, foreign == cap, 1),
        ]
    behind = np.minimum(home, foreign) >= 1
    events.append(Event("fringe_catch_up", state(home - behind, foreign - behind)))
    states = {"gap": home - foreign, "home_lead": home, "foreign_lead": foreign}
    return Ladder(states, events, 1.0)


@lru_cache(maxsize=8)
def _home_market(
    ladder: Ladder, trade_cost: float, weight: float, elasticity: float, export_cost: float
) -> BertrandMarket:
    leads = np.column_stack([ladder.states["home_lead"], ladder.states["foreign_lead"]])
    log_costs = np.log([1, trade_cost]) - ladder.log_step * leads
    market = bertrand_market(log_costs, weight, elasticity)
    stays_home = market.profit[:, FOREIGN] < export_cost
    if not stays_home.any():
        return market
    log_costs[stays_home, FOREIGN] = np.inf
    return bertrand_market(log_costs, weight, elasticity)
