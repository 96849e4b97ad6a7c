"""Transitions of the two-sector model, which the paper does not solve."""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import make_interp_spline
from scipy.linalg import expm

from analytic.equilibrium.driver import (
    PathSolver,
    refuse_huge_grid,
    require_symmetric,
    starting_point,
    widening_grid,
)
from analytic.equilibrium.transition import StartLike, Transition
from analytic.ladders.chain import generator
from analytic.ladders.event_table import EventTable
from analytic.ladders.ladder import Floats, Integers, states_at_cap
from analytic.models.two_sector.conditions import Conditions, SteadyUnknowns
from analytic.models.two_sector.dynamics import ResearchRule, Unknowns, mirrored, step_gain
from analytic.models.two_sector.equilibrium import build_table, solve
from analytic.models.two_sector.parameters import TwoSectorParameters
from analytic.models.two_sector.stacked import StackedSystem
from tradeladder.core.limits import MAX_NEWTON_CELLS
from tradeladder.core.parameters import Schedule
from tradeladder.core.storage import Record

_AS_PRINTED = (
    "With export_labor_as_printed, goods that melt in transit take no labor; set it to false for "
    "accounts that add up."
)
_conditions = lru_cache(maxsize=128)(Conditions)
_balanced = lru_cache(maxsize=4)(solve)


def _table(parameters: TwoSectorParameters, rates: Floats, distribution: Floats) -> EventTable:
    conditions = _conditions(parameters)
    masses = 2 * distribution  # These sum to one in each sector.
    statics = conditions.path.at(conditions.clearing_position(masses[None])[0])
    return build_table(conditions, statics, rates, masses)


def _result(
    schedule: Schedule,
    times: Floats,
    regime: Integers,
    rates: Floats,
    lines: Floats,
    diagnostics: Record,
) -> Transition:
    """Add wages and consumption, by (9), (12) and (17), to rates and shares of lines."""
    share, log_wage, log_price, growth = np.empty((4, len(times)))
    for index, (_, p) in enumerate(schedule):
        nodes = regime == index
        conditions = _conditions(p)
        masses = 2 * lines[nodes]
        statics = conditions.path.at(conditions.clearing_position(masses))
        research, entry = conditions.home_rates(rates[nodes])
        share[nodes] = 1 - conditions.spending(statics, masses, research, entry)
        log_wage[nodes] = statics.log_wage
        log_price[nodes] = np.log(conditions.wages(statics, masses)).mean(axis=1)
        log_price[nodes] += (lines[nodes] * statics.log_price).sum(axis=1)
        growth[nodes] = conditions.ladder.home_log_growth(lines[nodes], rates[nodes])
    # Output is the numeraire, so real output is productivity's trend over the price index.
    log_output = cumulative_trapezoid(growth, times, initial=0) - log_price
    last = schedule[-1][1]
    return Transition(
        last,
        schedule,
        _balanced(last),
        times,
        rates,
        lines,
        np.column_stack([log_output + np.log(share)] * 2),
        _table,
        diagnostics,
        series={"consumption_share": share, "relative_wage": np.exp(log_wage)},
        notes=[_AS_PRINTED] if any(p.export_labor_as_printed for _, p in schedule) else [],
    )


class TwoSectorPaths(PathSolver):
    """Solves on one grid after another, each time from the last solution for that schedule."""

    crowded_cap = 1.0  # The cap is part of this model.

    def __init__(self, before: TwoSectorParameters, start: StartLike | None) -> None:
        economy = _balanced(before)
        self.at_cap = states_at_cap(economy.ladder)
        self._start = economy.distribution
        self._solved: dict[tuple[object, ...], Callable[[Floats], Floats]] = {}
        if point := starting_point(economy, start):
            require_symmetric(before, point.lines, np.arange(economy.ladder.size)[::-1])
            self._start = point.lines
        else:
            self.resting = _result(
                [(0.0, before)],
                times=np.zeros(1),
                regime=np.zeros(1, int),
                rates=economy.table.rates[None],
                lines=self._start[None],
                diagnostics={},
            )

    def solve(
        self, schedule: Schedule, step: float, years: float, rough: Transition | None
    ) -> Transition:
        last = schedule[-1][1]
        times, in_force = widening_grid([date for date, _ in schedule], step, years)
        refuse_huge_grid(len(times), len(self._start), MAX_NEWTON_CELLS)
        # A change of parameters has two nodes at one date, and no interval between them.
        dates, date_of_node = np.unique(times, return_inverse=True)
        regime_of_node = np.array(in_force)
        regime_of_interval = regime_of_node[:-1][np.diff(times) > 0]

        regimes = [_conditions(p) for _, p in schedule]
        resting = _resting_point(last)
        start_masses = _sector_a(self._start)
        if tuple(schedule) in self._solved:
            guess = self._solved[tuple(schedule)](dates)
        else:
            guess = _first_guess(last, resting, start_masses, dates)
        system = StackedSystem(regimes, regime_of_interval, np.diff(dates), start_masses, resting)
        packed, residual = system.solve(guess)
        found = Unknowns.of(packed)
        self._solved[tuple(schedule)] = partial(_regridded, dates, found, start_masses)

        values = np.vstack([found.values, resting.values])[date_of_node]
        choices = np.hstack([found.entry_choice, found.consumption_share]).clip(0)
        middles = (dates[1:] + dates[:-1]) / 2
        rates = np.empty((len(times), *_balanced(last).table.rates.shape))
        for index, regime in enumerate(regimes):
            nodes = regime_of_node == index
            inside = regime_of_interval == index
            entry, share = _choices_at(times[nodes], middles[inside], choices[inside])
            rates[nodes] = _event_rates(regime, system.research_rule, values[nodes], entry, share)
        masses = mirrored(np.vstack([start_masses, found.masses]).clip(0))[date_of_node]
        lines = masses / masses.sum(axis=1, keepdims=True)
        return _result(schedule, times, regime_of_node, rates, lines, {"residual": residual})


def _sector_a(distribution: Floats) -> Floats:
    """Sector A's masses by gap, which sum to one."""
    return 2 * distribution[: len(distribution) // 2]


def _choices_at(times: Floats, middles: Floats, choices: Floats) -> list[Floats]:
    """Entry rates (N, 2) and c (N, 1) at nodes, from those in the middles of one regime."""
    line = make_interp_spline(middles, choices, k=min(len(choices) - 1, 1))
    return np.split(line(times).clip(0), [2], axis=1)


def _event_rates(
    regime: Conditions, rule: ResearchRule, values: Floats, entry: Floats, share: Floats
) -> Floats:
    """(N, S, K) rates. Foreign's are Home's in the mirrored state."""
    ladder = regime.ladder
    home = {
        "incumbent": rule(regime, share * step_gain(values)),
        "entrant": entry.repeat(ladder.size // 2, axis=1),
    }
    rates = np.empty((*values.shape, len(ladder.names)))
    for kind, rate in home.items():
        rates[..., ladder.event(f"home_{kind}")] = rate
        rates[..., ladder.event(f"foreign_{kind}")] = rate[:, ::-1]
    return rates


def _resting_point(parameters: TwoSectorParameters) -> Unknowns:
    """The balanced growth path, as the unknowns of one interval."""
    economy = _balanced(parameters)
    conditions = _conditions(parameters)
    steady = SteadyUnknowns.of(conditions.unknowns_of(economy))
    statics = conditions.path.at(steady.wage_position[0])
    research, entry = conditions.home_rates(economy.table.rates)
    share = 1 - conditions.spending(statics, 2 * economy.distribution, research, entry)
    return Unknowns(
        values=steady.values / share,
        entry_choice=steady.entry_choice,
        consumption_share=np.atleast_1d(share),
        wage_position=steady.wage_position,
        masses=_sector_a(economy.distribution),
    )


def _first_guess(
    parameters: TwoSectorParameters, resting: Unknowns, start_masses: Floats, dates: Floats
) -> Floats:
    """Lines move from the start, and all else is as on the balanced growth path."""
    final = _balanced(parameters)
    gaps = len(start_masses)
    forward = generator(final.ladder, final.table.rates).T.toarray()[:gaps, :gaps]
    guess = np.tile(resting.packed(), (len(dates) - 1, 1))
    Unknowns.of(guess).masses[:] = expm(forward * dates[1:, None, None]) @ start_masses
    return guess


def _regridded(known: Floats, found: Unknowns, start_masses: Floats, dates: Floats) -> Floats:
    """Unknowns `found` on the grid `known`, moved to the grid `dates` and packed."""
    by_start = make_interp_spline(known[:-1], found.packed(), k=1)
    guess: Floats = by_start(dates[:-1].clip(max=known[-2]))
    # Masses alone belong to an interval's end.
    masses = make_interp_spline(known, np.vstack([start_masses, found.masses]), k=1)
    Unknowns.of(guess).masses[:] = masses(dates[1:].clip(max=known[-1]))
    return guess
