"""Transitions of the two-sector model, which the paper does not solve."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import make_interp_spline
from scipy.linalg import expm

from analytic.core.limits import MAX_NEWTON_CELLS
from analytic.core.parameters import Schedule
from analytic.equilibrium.driver import (
    PathSolver,
    refuse_huge_grid,
    require_symmetric,
    starting_point,
    widening_grid,
)
from analytic.equilibrium.transition import Transition
from analytic.ladders.chain import generator
from analytic.ladders.event_table import EventTable
from analytic.ladders.ladder import Floats, Integers
from analytic.models.two_sector.conditions import Conditions
from analytic.models.two_sector.dynamics import Dynamics, mirrored, step_gain
from analytic.models.two_sector.equilibrium import build_table, solve
from analytic.models.two_sector.parameters import TwoSectorParameters

_AS_PRINTED = (
    "With export_labor_as_printed, goods that melt in transit take no labor; set it to false for "
    "accounts that add up."
)
_conditions = lru_cache(maxsize=128)(Conditions)
_balanced = lru_cache(maxsize=4)(solve)


def _table(parameters: TwoSectorParameters, rates: Floats, distribution: Floats) -> EventTable:
    conditions, masses = _conditions(parameters), 2 * distribution
    statics = conditions.path.at(conditions.clearing_position(masses[None])[0])
    return build_table(conditions, statics, rates, masses)


def _result(
    schedule: Schedule,
    times: Floats,
    regime: Integers,
    rates: Floats,
    lines: Floats,
    diagnostics: dict[str, Any],
) -> Transition:
    """Add wages and consumption, by (9), (12) and (17), to rates and shares of lines."""
    share, log_wage, log_price, growth = np.empty((4, len(times)))
    for index, (_, p) in enumerate(schedule):
        nodes, conditions = regime == index, _conditions(p)
        ladder, masses = conditions.ladder, 2 * lines[nodes]
        statics = conditions.path.at(conditions.clearing_position(masses))
        share[nodes] = 1 - conditions.spending(
            statics, masses, *conditions.home_rates(rates[nodes])
        )
        log_wage[nodes] = statics.log_wage
        log_price[nodes] = np.log(conditions.wages(statics, masses)).mean(axis=1)
        log_price[nodes] += (lines[nodes] * statics.log_price).sum(axis=1)
        growth[nodes] = ladder.home_log_growth(lines[nodes], rates[nodes])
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

    def __init__(self, before: TwoSectorParameters, start: Any) -> None:
        economy = _balanced(before)
        self.at_cap = economy.ladder._at_ends
        self._start = economy.distribution
        self._solved: dict[tuple[Any, ...], Callable[[Floats], Floats]] = {}
        if point := starting_point(economy, start):
            require_symmetric(before, point.lines, np.arange(economy.ladder.size)[::-1])
            self._start = point.lines
        else:
            one_node = (np.zeros(1), np.zeros(1, int), economy.table.rates[None], self._start[None])
            self.resting = _result([(0.0, before)], *one_node, {})

    def solve(
        self, schedule: Schedule, step: float, years: float, rough: Transition | None
    ) -> Transition:
        start = self._start
        final, regimes = _balanced(schedule[-1][1]), [_conditions(p) for _, p in schedule]
        times, in_force = widening_grid([date for date, _ in schedule], step, years)
        regime, size, gaps = np.array(in_force), len(start), len(start) // 2
        refuse_huge_grid(len(times), size, MAX_NEWTON_CELLS)
        dates, at_date = np.unique(times, return_inverse=True)
        middles, between = (dates[1:] + dates[:-1]) / 2, regime[:-1][np.diff(times) > 0]

        resting = _resting_point(schedule[-1][1])
        if tuple(schedule) in self._solved:
            guess = self._solved[tuple(schedule)](dates)
        else:
            guess = _first_guess(schedule[-1][1], resting, start, dates)
        ends = (2 * start[:gaps], resting[:size])
        system = Dynamics(regimes, between, np.diff(dates), ends[0], resting)
        found, residual = system.solve(guess)
        self._solved[tuple(schedule)] = partial(_regridded, dates, found, ends[0])

        values = np.vstack([found[:, :size], ends[1]])[at_date]
        masses = mirrored(np.vstack([ends[0], found[:, -gaps:]]).clip(0))[at_date]
        rates = np.empty((len(times), *final.table.rates.shape))
        for index, one in enumerate(regimes):
            nodes, inside = regime == index, between == index
            choices = found[inside, size : size + 3].clip(0)
            line = make_interp_spline(middles[inside], choices, k=min(len(choices) - 1, 1))
            entry, share = np.split(line(times[nodes]).clip(0), [2], axis=1)
            research = system.research(one, share * step_gain(values[nodes]))
            for kind, rate in (("incumbent", research), ("entrant", entry.repeat(gaps, axis=1))):
                rates[nodes, :, one.ladder.event(f"home_{kind}")] = rate
                rates[nodes, :, one.ladder.event(f"foreign_{kind}")] = rate[:, ::-1]
        lines = masses / masses.sum(axis=1, keepdims=True)
        return _result(schedule, times, regime, rates, lines, {"residual": residual})


def _resting_point(parameters: TwoSectorParameters) -> Floats:
    """The balanced growth path as a row of `Dynamics`' unknowns."""
    economy, conditions = _balanced(parameters), _conditions(parameters)
    masses = 2 * economy.distribution
    values, choice, position = np.split(conditions.unknowns_of(economy), [-3, -1])
    research, entrants = conditions.home_rates(economy.table.rates)
    share = 1 - conditions.spending(conditions.path.at(position[0]), masses, research, entrants)
    return np.concatenate([values / share, choice, [share], position, masses[: len(masses) // 2]])


def _first_guess(
    parameters: TwoSectorParameters, resting: Floats, start: Floats, dates: Floats
) -> Floats:
    """Lines move from `start`, and all else is as on the balanced growth path."""
    final, gaps = _balanced(parameters), len(start) // 2
    forward = generator(final.ladder, final.table.rates).T.toarray()[:gaps, :gaps]
    guess = np.tile(resting, (len(dates) - 1, 1))
    guess[:, -gaps:] = expm(forward * dates[1:, None, None]) @ (2 * start[:gaps])
    return guess


def _regridded(known: Floats, unknowns: Floats, first: Floats, dates: Floats) -> Floats:
    """Unknowns on the grid `known`, moved to the grid `dates`."""
    gaps = len(first)
    masses = make_interp_spline(known, np.vstack([first, unknowns[:, -gaps:]]), k=1)
    others = make_interp_spline(known[:-1], unknowns[:, :-gaps], k=1)
    return np.hstack(
        [others(dates[:-1].clip(max=known[-2])), masses(dates[1:].clip(max=known[-1]))]
    )
