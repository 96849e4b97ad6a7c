"""The equilibrium conditions of the two-sector model, and the search for their root."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import root
from scipy.optimize.elementwise import find_root

from analytic.core.errors import SolveError, require_convergence
from analytic.equilibrium.economy import Economy
from analytic.ladders.game import TOLERANCE, Game, ResearchCost
from analytic.ladders.ladder import COUNTRIES, HOME, Event, Floats, Ladder
from analytic.models.two_sector.parameters import TwoSectorParameters
from analytic.models.two_sector.relaxation import relax, sector_distributions
from analytic.models.two_sector.wage_path import Statics, WagePath

# Pace, stride and steps of `relax`. Shorter strides calm a wage that flaps between two values.
_ROUNDS = ((0.5, 0.5, 2_000), (0.5, 0.1, 10_000), *[(0.2, 0.03, 30_000)] * 6)
_NO_ENTRY = 1e-6
REMEDY = "Try an incumbent_curvature nearer 2, a lower entry_cost or a smaller max_gap."


def build_ladder(parameters: TwoSectorParameters) -> Ladder:
    """Sector A's gaps and then sector B's. A step past the cap spills over to the laggard."""
    cap = parameters.max_gap
    gap = np.tile(np.arange(-cap, cap + 1), 2)
    up, down = np.arange(gap.size) + (gap < cap), np.arange(gap.size) - (gap > -cap)
    events = []
    for kind in ("incumbent", "entrant"):
        events += [
            Event(f"home_{kind}", up, "home", kind == "entrant", 1, gap == cap),
            Event(f"foreign_{kind}", down, "foreign", kind == "entrant", gap == -cap, 1),
        ]
    states = {"sector": np.repeat(["A", "B"], 2 * cap + 1), "gap": gap}
    return Ladder(states, events, parameters.step_size)


def by_sector(values: Floats) -> Floats:
    """(..., 2) sums over each sector's states, which are in the last axis."""
    return values.reshape(*values.shape[:-1], 2, -1).sum(axis=-1)


def both(home: Floats) -> Floats:
    """(S, 2) Home's outcome and Foreign's, which is Home's in the other sector at minus the gap."""
    return np.column_stack([home, home[::-1]])


@dataclass(frozen=True, eq=False)
class Candidate:
    """Values (S, 2) and entry rates (2,), with the static outcomes and rates that they imply."""

    values: Floats
    entry: Floats
    statics: Statics
    game: Game
    rates: Floats


class Conditions:
    """The HJB equations, free entry and labor market clearing as one system.

    The unknowns are Home's values, a number per sector and a position on the wage path. The
    number is the entry rate if positive, and otherwise an entrant's loss as a share of its cost,
    which turns free entry's corner into an equation.
    """

    def __init__(self, parameters: TwoSectorParameters) -> None:
        self.parameters = parameters
        self.ladder = build_ladder(parameters)
        self.path = WagePath(parameters, self.ladder)
        self.research_cost = ResearchCost(parameters.incumbent_cost, parameters.incumbent_curvature)

    @cached_property
    def _positions(self) -> Floats:
        p = self.parameters
        reach = 3 + abs(np.log(p.labor_ratio)) + p.max_gap * self.ladder.log_step
        return self.path.grid(reach, 500)

    @cached_property
    def _along_path(self) -> Statics:
        return self.path.at(self._positions)

    def unknowns_of(self, economy: Economy) -> Floats:
        """The vector of unknowns that a solved economy stands for."""
        masses, values = 2 * economy.distribution, economy.values[:, HOME]
        entry = self.home_rates(economy.table.rates)[1][:: self.ladder.size // 2]
        choice = np.where(entry > 0, entry, self.entry_surplus(values, masses))
        return np.concatenate([values, choice, self.clearing_position(masses[None])])

    def masses(self, rates: Floats) -> Floats:
        """(S,) the long-run distribution under (S, K) rates, summing to one in each sector."""
        return sector_distributions(rates[:, self.ladder.country == HOME].sum(axis=1))

    def candidate(self, unknowns: Floats) -> Candidate:
        """What a vector of unknowns stands for."""
        ladder = self.ladder
        values, entry = both(unknowns[:-3]), np.maximum(unknowns[-3:-1], 0)
        statics = self.path.at(np.asarray(unknowns[-1]))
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
        bills = np.einsum(
            "nks,pks->knp", *(a.reshape(len(a), 2, -1) for a in (masses, along.wage_bill))
        )
        demanded = bills[0] > bills[1] * self.parameters.labor_ratio * np.exp(along.log_wage)
        past = np.argmin(demanded, axis=1).clip(1)
        found = find_root(
            lambda position, row: self.excess_labor_demand(self.path.at(position), masses[row]),
            (self._positions[past - 1] - 1e-9, self._positions[past] + 1e-9),
            args=(np.arange(len(masses)),),
            tolerances={"xatol": 1e-13},
        )
        return found.x

    def residuals(self, unknowns: Floats) -> Floats:
        """Of Home's HJB equations, free entry in each sector, and the labor market."""
        if not np.isfinite(unknowns).all():
            return np.full_like(unknowns, np.nan)
        candidate = self.candidate(unknowns)
        masses = self.masses(candidate.rates)
        hjb = candidate.game.residual(candidate.values, self.parameters.discount_rate)[:, HOME]
        entry = self.entry_surplus(unknowns[:-3], masses) - np.minimum(unknowns[-3:-1], 0)
        return np.concatenate([hjb, entry, [self.excess_labor_demand(candidate.statics, masses)]])

    def _polish(self, unknowns: Floats) -> tuple[Floats, float]:
        """The root near `unknowns`, by Powell's hybrid method, and its largest residual."""
        if np.isfinite(unknowns).all():
            # A sector whose entry has died out starts on the corner's side of the kink.
            entry, surplus = unknowns[-3:-1], self.residuals(unknowns)[-3:-1]
            entry[:] = np.where((entry < _NO_ENTRY) & (surplus < 0), surplus, entry)
        # Solving for the move, offset by one, gives every difference quotient the same step.
        found = root(
            lambda shifted: self.residuals(unknowns + (shifted - 1)),
            np.ones_like(unknowns),
            options={"xtol": 1e-15, "maxfev": 12 * len(unknowns), "factor": 0.1},
        )
        return unknowns + (found.x - 1), float(np.abs(found.fun).max())

    def search(self) -> tuple[Candidate, int]:
        """An equilibrium, and the number of relaxation steps that led to it."""
        parameters, ladder, grid = self.parameters, self.ladder, self._positions
        along = self._along_path
        tables = (along.profit, along.wage_bill, parameters.labor_ratio * np.exp(along.log_wage))
        costs = (
            parameters.incumbent_cost,
            parameters.incumbent_curvature,
            parameters.entry_cost,
            parameters.discount_rate,
        )
        values, entry = np.full(ladder.size, parameters.entry_cost), np.full(2, 0.05)
        taken, residual = 0, np.inf
        for pace, stride, steps in _ROUNDS:
            row = relax(values, entry, tables, costs, pace, stride, steps)
            taken += steps
            position = np.interp(row, np.arange(len(grid)), grid)
            with np.errstate(all="ignore"):
                unknowns, residual = self._polish(np.concatenate([values, entry, [position]]))
            if residual <= TOLERANCE / 2:
                entry = unknowns[-3:-1]
                break
        if entry.max() < _NO_ENTRY:
            raise SolveError(
                "no equilibrium with entry: it dies out in both sectors, and a new firm is still "
                f"worth less than entry_cost = {parameters.entry_cost:g}. Without entry, "
                "lines with flat profits stop moving and the distribution of gaps is not "
                "determined. Try a lower entry_cost."
            )
        require_convergence("the search for entry and the wage", residual, TOLERANCE, REMEDY)
        return self.candidate(unknowns), taken
