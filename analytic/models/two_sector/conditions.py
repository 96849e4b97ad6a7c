"""The equilibrium conditions of the two-sector model, and the search for their root."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import root
from scipy.optimize.elementwise import find_root

from analytic.equilibrium.economy import Economy
from analytic.ladders.game import TOLERANCE, Game, ResearchCost
from analytic.ladders.ladder import COUNTRIES, HOME, Event, Floats, Ladder
from analytic.models.two_sector.parameters import TwoSectorParameters
from analytic.models.two_sector.relaxation import (
    Costs,
    PathTables,
    Round,
    relax,
    sector_distributions,
)
from analytic.models.two_sector.wage_path import Statics, WagePath
from tradeladder.core.errors import SolveError, require_convergence

# Shorter strides calm a wage that flaps between two values.
_ROUNDS = (
    Round(pace=0.5, stride=0.5, steps=2_000),
    Round(pace=0.5, stride=0.1, steps=10_000),
    *[Round(pace=0.2, stride=0.03, steps=30_000)] * 6,
)
_NO_ENTRY = 1e-6
REMEDY = "Try an incumbent_curvature nearer 2, a lower entry_cost or a smaller max_gap."


def build_ladder(parameters: TwoSectorParameters) -> Ladder:
    """Sector A's gaps and then sector B's. A step past the cap spills over to the laggard."""
    cap = parameters.max_gap
    gap = np.tile(np.arange(-cap, cap + 1), 2)
    up = np.arange(gap.size) + (gap < cap)
    down = np.arange(gap.size) - (gap > -cap)
    events = []
    for kind in ("incumbent", "entrant"):
        entry = kind == "entrant"
        events += [
            Event(f"home_{kind}", up, "home", entry, home_steps=1, foreign_steps=gap == cap),
            Event(
                f"foreign_{kind}", down, "foreign", entry, home_steps=gap == -cap, foreign_steps=1
            ),
        ]
    states = {"sector": np.repeat(["A", "B"], 2 * cap + 1), "gap": gap}
    return Ladder(states, events, parameters.step_size)


def by_sector(values: Floats) -> Floats:
    """(..., 2) sums over each sector's states, which are in the last axis."""
    return values.reshape(*values.shape[:-1], 2, -1).sum(axis=-1)


def both(home: Floats) -> Floats:
    """(S, 2) Home's outcome and Foreign's, which is Home's in the other sector at minus the gap."""
    return np.column_stack([home, home[::-1]])


class SteadyUnknowns(NamedTuple):
    """What is solved for on a balanced growth path.

    Attributes
    ----------
    values : (S,) of Home's firms.
    entry_choice : (2,) each sector's entry rate if positive, and otherwise an entrant's loss as a
        share of its cost. This turns free entry's corner into an equation.
    wage_position : (1,) the position on the `WagePath`.
    """

    values: Floats
    entry_choice: Floats
    wage_position: Floats

    @classmethod
    def of(cls, packed: Floats) -> Self:
        """Views of the parts of a `packed` vector, so writing to a part changes the vector."""
        return cls(packed[:-3], packed[-3:-1], packed[-1:])

    def packed(self) -> Floats:
        """The parts as one vector."""
        return np.concatenate(self)


@dataclass(frozen=True, eq=False)
class Candidate:
    """Values (S, 2) and entry rates (2,), with the static outcomes and rates that they imply."""

    values: Floats
    entry: Floats
    statics: Statics
    game: Game
    rates: Floats


class Conditions:
    """The HJB equations, free entry and labor market clearing, in packed `SteadyUnknowns`."""

    def __init__(self, parameters: TwoSectorParameters) -> None:
        self.parameters = parameters
        self.ladder = build_ladder(parameters)
        self.path = WagePath(parameters, self.ladder)
        self.research_cost = ResearchCost(parameters.incumbent_cost, parameters.incumbent_curvature)

    @cached_property
    def _positions(self) -> Floats:
        """A grid on the wage path, wide enough for the wages that labor and gaps can cause."""
        p = self.parameters
        reach = 3 + abs(np.log(p.labor_ratio)) + p.max_gap * self.ladder.log_step
        return self.path.grid(reach, 500)

    @cached_property
    def _along_path(self) -> Statics:
        return self.path.at(self._positions)

    def unknowns_of(self, economy: Economy) -> Floats:
        """The vector of unknowns that a solved economy stands for."""
        masses = 2 * economy.distribution  # These sum to one in each sector.
        values = economy.values[:, HOME]
        _, entry_by_state = self.home_rates(economy.table.rates)
        entry = entry_by_state[:: self.ladder.size // 2]
        choice = np.where(entry > 0, entry, self.entry_surplus(values, masses))
        return SteadyUnknowns(values, choice, self.clearing_position(masses[None])).packed()

    def masses(self, rates: Floats) -> Floats:
        """(S,) the long-run distribution under (S, K) rates, summing to one in each sector."""
        return sector_distributions(rates[:, self.ladder.country == HOME].sum(axis=1))

    def candidate(self, unknowns: Floats) -> Candidate:
        """What a vector of unknowns stands for."""
        ladder = self.ladder
        parts = SteadyUnknowns.of(unknowns)
        values = both(parts.values)
        entry = np.maximum(parts.entry_choice, 0)
        statics = self.path.at(parts.wage_position.reshape(()))
        fixed = np.zeros((ladder.size, len(ladder.names)))
        entrants = [ladder.event(f"{country}_entrant") for country in COUNTRIES]
        fixed[:, entrants] = both(entry.repeat(ladder.size // 2))
        costs = {f"{country}_incumbent": self.research_cost for country in COUNTRIES}
        game = Game(ladder, both(statics.profit), costs, fixed)
        return Candidate(values, entry, statics, game, game.rates(values))

    def entry_surplus(self, values: Floats, masses: Floats) -> Floats:
        """(2,) an entrant's value over its cost, less one. `masses` sum to one in each sector."""
        landing = self.ladder.target[:, self.ladder.event("home_entrant"), 0]
        return by_sector(masses * values[landing]) / self.parameters.entry_cost - 1

    def spending(self, statics: Statics, masses: Floats, research: Floats, entry: Floats) -> Floats:
        """The share of output that R&D and exporting take (33, 34), given Home's rates by state."""
        p = self.parameters
        costs = (
            self.research_cost(research) + p.entry_cost * entry + p.export_cost * statics.exporting
        )
        return (masses * costs).sum(axis=-1)

    def home_rates(self, rates: Floats) -> tuple[Floats, Floats]:
        """Those of Home's incumbents and of its entrants, from (..., S, K) rates."""
        event = self.ladder.event
        return rates[..., event("home_incumbent")], rates[..., event("home_entrant")]

    def wages(self, statics: Statics, masses: Floats) -> Floats:
        """(..., 2) Home's wage in each sector over its output, with a labor force of one."""
        ratio = self.parameters.labor_ratio
        return by_sector(masses * statics.wage_bill) * (1 + ratio) / [ratio, 1]

    def excess_labor_demand(self, statics: Statics, masses: Floats) -> Floats:
        """The log of relative labor demand in sector A over relative supply (26)."""
        wages = self.wages(statics, masses)
        return np.log(wages[..., 0] / wages[..., 1]) - statics.log_wage

    def clearing_position(self, masses: Floats) -> Floats:
        """Where on the wage path labor markets clear, for each row of (N, S) `masses`."""
        along = self._along_path
        # Wage bills by row and position on the grid bracket each root.
        bill_a, bill_b = np.einsum(
            "nks,pks->knp",
            masses.reshape(len(masses), 2, -1),
            along.wage_bill.reshape(len(along.wage_bill), 2, -1),
        )
        in_excess = bill_a > bill_b * self.parameters.labor_ratio * np.exp(along.log_wage)
        past = np.argmin(in_excess, axis=1).clip(1)
        found = find_root(
            lambda position, row: self.excess_labor_demand(self.path.at(position), masses[row]),
            (self._positions[past - 1] - 1e-9, self._positions[past] + 1e-9),
            args=(np.arange(len(masses)),),
            tolerances={"xatol": 1e-13},
        )
        return found.x

    def hjb_equation(self, candidate: Candidate) -> Floats:
        """(S,) errors in Home's values. Foreign's are their mirror image."""
        return candidate.game.residual(candidate.values, self.parameters.discount_rate)[:, HOME]

    def free_entry(self, parts: SteadyUnknowns, masses: Floats) -> Floats:
        """(2,) zero if entrants break even, or if nobody enters and `entry_choice` is the loss."""
        return self.entry_surplus(parts.values, masses) - np.minimum(parts.entry_choice, 0)

    def residuals(self, unknowns: Floats) -> Floats:
        """Each condition's errors, in the place of the unknowns that it determines."""
        if not np.isfinite(unknowns).all():
            return np.full_like(unknowns, np.nan)
        candidate = self.candidate(unknowns)
        masses = self.masses(candidate.rates)
        return SteadyUnknowns(
            values=self.hjb_equation(candidate),
            entry_choice=self.free_entry(SteadyUnknowns.of(unknowns), masses),
            wage_position=np.atleast_1d(self.excess_labor_demand(candidate.statics, masses)),
        ).packed()

    def _polish(self, unknowns: Floats) -> tuple[Floats, float]:
        """The root near `unknowns`, by Powell's hybrid method, and its largest residual."""
        if np.isfinite(unknowns).all():
            # A sector whose entry has died out starts on the corner's side of the kink.
            entry = SteadyUnknowns.of(unknowns).entry_choice
            surplus = SteadyUnknowns.of(self.residuals(unknowns)).entry_choice
            entry[:] = np.where((entry < _NO_ENTRY) & (surplus < 0), surplus, entry)
        # Solving for the move, offset by one, gives every difference quotient the same step.
        found = root(
            lambda shifted: self.residuals(unknowns + (shifted - 1)),
            np.ones_like(unknowns),
            options={"xtol": 1e-15, "maxfev": 12 * len(unknowns), "factor": 0.1},
        )
        return unknowns + (found.x - 1), float(np.abs(found.fun).max())

    def search(self) -> tuple[Candidate, int]:
        """An equilibrium, and the number of relaxation steps that led to it.

        Relaxation comes near from afar, and Powell's method finishes. If that fails, relaxation
        goes on from where it stopped, with more care.
        """
        p = self.parameters
        along = self._along_path
        tables = PathTables(along.profit, along.wage_bill, p.labor_ratio * np.exp(along.log_wage))
        costs = Costs(p.incumbent_cost, p.incumbent_curvature, p.entry_cost, p.discount_rate)
        values = np.full(self.ladder.size, p.entry_cost)  # As free entry has them on average.
        entry = np.full(2, 0.05)
        steps = 0
        for plan in _ROUNDS:
            row = relax(values, entry, tables, costs, plan)
            steps += plan.steps
            position = np.interp([row], np.arange(len(self._positions)), self._positions)
            with np.errstate(all="ignore"):
                unknowns, residual = self._polish(SteadyUnknowns(values, entry, position).packed())
            if residual <= TOLERANCE / 2:
                entry = SteadyUnknowns.of(unknowns).entry_choice
                break
        if entry.max() < _NO_ENTRY:
            raise SolveError(
                "no equilibrium with entry: it dies out in both sectors, and a new firm is still "
                f"worth less than entry_cost = {p.entry_cost:g}. Without entry, "
                "lines with flat profits stop moving and the distribution of gaps is not "
                "determined. Try a lower entry_cost."
            )
        require_convergence("the search for entry and the wage", residual, TOLERANCE, REMEDY)
        return self.candidate(unknowns), steps
