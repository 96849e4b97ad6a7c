"""The two-sector model, declared. Equation numbers are those of the paper's June 2019 draft.

States run through sector A's gaps and then sector B's, so reversing an array swaps the countries.
Each sector has a unit mass of lines, so a country's total is twice the mean over lines.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from analytic.declared.blocks import Flows, Outcomes, Unknown
from analytic.declared.now import Now, Prices, game_of
from analytic.equilibrium.economy import Economy
from analytic.equilibrium.transition import StartLike, Transition
from analytic.ladders.event_table import EventTable
from analytic.ladders.game import ResearchCost
from analytic.ladders.ladder import COUNTRIES, FOREIGN, HOME, Event, Floats, Ladder
from analytic.models.two_sector.cournot import SPENDING, export_threshold
from analytic.models.two_sector.moments import MOMENTS, SECTORS, event_table
from analytic.models.two_sector.parameters import TwoSectorParameters
from analytic.models.two_sector.wage_path import Statics, WagePath
from analytic.solvers.model import LadderModel
from tradeladder.core.catalogue import Moment
from tradeladder.core.errors import InputError, SolveError
from tradeladder.core.parameters import Preset, Schedule
from tradeladder.core.storage import Record

_FOOTNOTE_17 = {
    "step_size": 0.1,
    "incumbent_cost": 2,
    "entry_cost": 1,
    "elasticity": 1.5,
    "trade_cost": 1.5,
    "export_cost": 0.1,
    "fringe_gap": 2,
    "labor_ratio": 2,
    "foreign_weight": 1,
    "fringe_weight": 1,  # Assumed: the footnote gives no weight for the fringe.
    "max_gap": 10,
}
_AS_PRINTED = (
    "With export_labor_as_printed, goods that melt in transit take no labor; set it to false for "
    "accounts that add up."
)


class TwoSector(TwoSectorParameters, LadderModel):
    """Two mirror-image countries, each with more labor in one of two sectors.

    A quality-ladder model with comparative advantage (Cavenaile, Roldan-Blanco and Schmitz 2019).
    Each line's two leaders play a Cournot game beside a competitive fringe, and pay a fixed cost to
    export. Entry is free. The state is the line's sector and the gap between its leaders, in steps.
    """

    model_name: ClassVar[str] = "two_sector"
    source: ClassVar[str] = "Cavenaile, Roldan-Blanco and Schmitz (June 2019 draft)"
    other_presets: ClassVar[Mapping[str, Preset]] = {
        "two_sector_example": Preset("The example of footnote 17", _FOOTNOTE_17)
    }
    own_moments: ClassVar[Sequence[Moment]] = MOMENTS

    unknowns: ClassVar[Mapping[str, Unknown]] = {
        "wage_position": Unknown(0.0),  # Gives the relative wage and who exports; see `WagePath`.
        "entry_a": Unknown(0.05, at_least=0),  # Home's entry rate in each sector, per year.
        "entry_b": Unknown(0.05, at_least=0),
    }
    # Many lines sit at the cap by design. A share of one would skip the check of the cap as well.
    crowded_cap: ClassVar[float] = 0.9999

    _by_tatonnement: ClassVar[bool] = True
    _unreported: ClassVar[Collection[str]] = ("wage_position", "entry_a", "entry_b")

    def ladder(self) -> Ladder:
        """Sector A's gaps and then sector B's. A step past the cap spills over to the laggard.

        Returns
        -------
        A `Ladder` with the coordinates `sector` and `gap`, and events for each country's incumbent
        and entrant.
        """
        cap = self.max_gap
        gap = np.tile(np.arange(-cap, cap + 1), SECTORS)
        up = np.arange(gap.size) + (gap < cap)
        down = np.arange(gap.size) - (gap > -cap)
        events = []
        for kind, entry in (("incumbent", False), ("entrant", True)):
            events += [
                Event(f"home_{kind}", up, "home", entry, home_steps=1, foreign_steps=gap == cap),
                Event(
                    f"foreign_{kind}",
                    down,
                    "foreign",
                    entry,
                    home_steps=gap == -cap,
                    foreign_steps=1,
                ),
            ]
        states = {"sector": np.repeat(["A", "B"], 2 * cap + 1), "gap": gap}
        return Ladder(states, events, self.step_size)

    def mirror(self) -> list[int]:
        """Foreign stands in the other sector, at the opposite gap, as Home does here."""
        return list(reversed(range(self._ladder.size)))

    def long_run_start(self) -> Floats:
        """No line changes sector, so equal masses at the start keep half of the lines in each.

        Returns
        -------
        (S,) equal shares of lines.
        """
        return np.full(self._ladder.size, 1 / self._ladder.size)

    def flows(self, prices: Prices) -> Flows:
        """Profits in both markets, net of the cost of exporting, and the costs of R&D and entry.

        Parameters
        ----------
        prices : `wage_position`, and Home's yearly entry rates `entry_a` and `entry_b`.

        Returns
        -------
        Yearly profits and costs as shares of one country's output, and yearly entry rates.
        """
        entry = np.array([prices.entry_a, prices.entry_b]).repeat(self._ladder.size // SECTORS)
        research = ResearchCost(self.incumbent_cost, self.incumbent_curvature)
        return Flows(
            profits=_both(self._statics(prices).profit),
            costs={f"{country}_incumbent": research for country in COUNTRIES},
            fixed_rates={"home_entrant": entry, "foreign_entrant": entry[::-1].copy()},
            entry_costs={f"{country}_entrant": self.entry_cost for country in COUNTRIES},
        )

    def conditions(self, now: Now) -> dict[str, float]:
        """Labor markets clear (26), and entry is free in each sector.

        Parameters
        ----------
        now : the economy at trial prices.

        Returns
        -------
        For `wage_position`, how far it is from where labor markets clear. For each entry rate, an
        entrant's expected value over its cost, less one.
        """
        if type(self).mirror is not TwoSector.mirror and not np.allclose(
            now.values[:, HOME], now.values[::-1, FOREIGN], rtol=1e-3
        ):
            raise InputError(
                "the countries differ, but the inherited conditions give Foreign the mirror image "
                "of Home's entry and wages; change both countries alike"
            )
        position, excess = now.prices.wage_position, self._excess_labor_demand(now)
        prize_a, prize_b = _by_sector(now, now.gain("home_entrant"))
        return {
            "wage_position": self._wage_path.distance_to_clearing(position, now.lines, excess),
            "entry_a": prize_a / self.entry_cost - 1,
            "entry_b": prize_b / self.entry_cost - 1,
        }

    def output(self, now: Now) -> float:
        """Spending is the unit, so real output is the inverse of the price index (9, 12, 17).

        Parameters
        ----------
        now : the economy at one date.

        Returns
        -------
        Either country's yearly output, over the trend.
        """
        wage_a, wage_b = self._wages(now)
        return np.exp(-now.mean(self._statics(now.prices).log_price)) / np.sqrt(wage_a * wage_b)

    def consumption(self, now: Now) -> float:
        """What R&D, entry and export costs leave of output (33, 34).

        Parameters
        ----------
        now : the economy at one date.

        Returns
        -------
        Either country's yearly consumption, over the trend.
        """
        costs = now.research[:, HOME] + self.export_cost * self._statics(now.prices).exporting
        return self.output(now) * (1 - SECTORS * now.mean(costs))

    def outcomes(self, now: Now) -> Outcomes:
        """Sales, markups and employment. Leaders that break even abroad export with a probability.

        Parameters
        ----------
        now : the economy at one date, in equilibrium.

        Returns
        -------
        By state and firm: sales as shares of one country's output, gross markups, and employment
        in units of a country's labor force. In `mixed_firms`, the marginal leaders export.
        """
        exporting = self._statics(now.prices).exporting
        return Outcomes(
            firms=self._firms(now, np.floor(exporting)),
            mixing=_both(exporting % 1).max(axis=1),
            mixed_firms=self._firms(now, np.ceil(exporting)),
        )

    def solve_path(
        self,
        schedule: Schedule,
        *,
        start: StartLike | None = None,
        step: float | None = None,
        **options: Any,
    ) -> Transition:
        """The transition under a schedule of parameters. Users call `solve_transition`.

        Parameters
        ----------
        schedule : pairs of a year and the parameters that hold from then on, starting at year 0.
        start, step, options : as in `solve_transition`.

        Returns
        -------
        The perfect-foresight path, with its `baseline`.
        """
        path = super().solve_path(schedule, start=start, step=step, **options)
        return replace(_reported(path), reference=_reported(path.baseline))

    @cached_property
    def _wage_path(self) -> WagePath:
        ladder, own = self._ladder, TwoSector.ladder(self)
        if ladder.step_size != own.step_size or not all(
            np.array_equal(ladder.states.get(name, ()), own.states[name]) for name in own.states
        ):
            raise InputError(
                "`ladder` has other states or another step than max_gap and step_size give, and "
                "the inherited markets are solved from those two; change the parameters instead"
            )
        return WagePath(self, ladder)

    def _statics(self, prices: Prices) -> Statics:
        return self._wage_path.at(prices.wage_position)

    def _wages(self, now: Now) -> tuple[float, float]:
        """Home's wage in each sector over its output, with a labor force of one."""
        bill_a, bill_b = _by_sector(now, self._statics(now.prices).wage_bill)
        labor_b = 1 / (1 + self.labor_ratio)
        return bill_a / (self.labor_ratio * labor_b), bill_b / labor_b

    def _excess_labor_demand(self, now: Now) -> float:
        """The log of sector A's relative demand for labor over its relative supply (26)."""
        wage_a, wage_b = self._wages(now)
        return float(np.log(wage_a / wage_b) - self._statics(now.prices).log_wage)

    def _firms(self, now: Now, exports: Floats) -> dict[str, Floats]:
        """(S, 2) outcomes by name, if Home's leaders export where (S,) `exports` is one."""
        market = self._wage_path.abroad(self._statics(now.prices).log_wage, exports)
        wage_bill = market.local.cost[::-1] + self._wage_path.export_labor * market.exporter.cost
        return {
            "domestic_sales": _both(SPENDING * market.local.share[::-1]),
            "export_sales": _both(SPENDING * market.exporter.share),
            "domestic_markup": _both(market.local.markup[::-1]),
            "export_markup": _both(market.exporter.markup),
            "fringe_sales": _both(SPENDING * market.fringe_share[::-1]),
            "employment": _both(wage_bill / np.repeat(self._wages(now), len(exports) // SECTORS)),
        }

    def _event_table(self, now: Now, firms: Mapping[str, Floats]) -> EventTable | None:
        if self.closed or self.scaled:  # A subclass's own units need the general table.
            return None
        return event_table(self, now, firms)

    def _implied_prices(self, prices: Prices) -> dict[str, float]:
        return {"relative_wage": float(np.exp(self._statics(prices).log_wage))}

    def _require_equilibrium(self, now: Now) -> None:
        if not game_of(now).fixed_rates.any():
            raise SolveError(
                "no equilibrium with entry: it dies out in both sectors, and a new firm is still "
                f"worth less than entry_cost = {self.entry_cost:g}. Without entry, "
                "lines with flat profits stop moving and the distribution of gaps is not "
                "determined. Try a lower entry_cost."
            )

    def _diagnostics(self, now: Now) -> Record:
        """Each condition's residual, σ*, and each sector's lowest exporting gap and its chance."""
        residuals = self.conditions(now)
        discount_rate = self.discount_rate + (getattr(self, "risk_aversion", 1) - 1) * now.growth
        found: dict[str, Any] = {
            "hjb_residual": game_of(now).error(now.values, discount_rate),
            "entry_residual": max(
                float(
                    abs(residuals[name]) if getattr(now.prices, name) else max(residuals[name], 0)
                )
                for name in ("entry_a", "entry_b")
            ),
            "labor_residual": abs(self._excess_labor_demand(now)),
            "export_threshold": export_threshold(self),
        }
        exporting = self._statics(now.prices).exporting.reshape(SECTORS, -1)
        for sector, chances in zip("ab", exporting, strict=True):
            first = np.argmax(chances > 0)
            gap, chance = int(self.states["gap"][first]), float(chances[first])
            found[f"first_exporting_gap_{sector}"] = gap if chance else None
            found[f"marginal_export_probability_{sector}"] = chance or None
        return found

    def _solve_near(self, solved: Economy) -> Economy:
        # A start nearby could lead to another of several equilibria than `solve` finds.
        return self.solve()


def _both(home: Floats) -> Floats:
    """(S, 2) Home's outcome and Foreign's, which is Home's in the other sector at minus the gap."""
    return np.array([home, home[::-1]]).T.copy()


def _by_sector(now: Now, by_state: Floats) -> Floats:
    """(2,) the mean of an (S,) array over each sector's lines."""
    return SECTORS * (now.lines * by_state).reshape(SECTORS, -1).sum(axis=1)


def _reported(path: Transition) -> Transition:
    """A path with the relative wage among its series, in place of the unknowns, and its note."""
    models: list[Any] = [model for _, model in path.schedule]
    # The second of two nodes at one date begins the next regime.
    regimes = np.cumsum(np.diff(path.times, prepend=-1) == 0)
    log_wage = [
        models[regime]._wage_path.log_wage(position)
        for regime, position in zip(regimes, path.series["wage_position"], strict=True)
    ]
    series = {name: one for name, one in path.series.items() if name not in TwoSector._unreported}
    notes = [_AS_PRINTED] if any(model.export_labor_as_printed for model in models) else []
    series["relative_wage"] = np.exp(log_wage)
    return replace(path, series=series, notes=[*path.notes, *notes])
