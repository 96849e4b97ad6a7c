"""Event rates that change over time, and what infinitely many lines do under them."""

import bisect
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from analytic.ladders.chain import advance, generator
from analytic.ladders.event_table import EventTable
from analytic.ladders.ladder import FOREIGN, HOME, PREFIXES, Floats, Ladder
from analytic.moments.exact import jobs_kept, turnover_between
from analytic.moments.statistics import event_weights

_TOLERANCE = 1e-6  # The share of lines that one span may misplace.
_SHORTEST_SPAN = 1e-3  # Years.

Move = tuple[float, sparse.csr_array]
"""Years, and the transposed generator that holds during them."""


class Step(NamedTuple):
    """A stretch of time with constant (S, K) rates."""

    years: float
    rates: Floats


@dataclass(frozen=True, eq=False)
class Schedule:
    """A path as the engines see it. Time is in years from the start of the simulation.

    Attributes
    ----------
    times, rates : (N,) knots from 0 to `years` at least, and (N, S, K) events per year, linear in
        between. A repeated knot is a jump.
    tables : what is observed at dates 0, 1, ..., `years`.
    start, levels : (S,) the distribution and Home's mean productivity by state at date 0.
    """

    times: Floats
    rates: Floats
    tables: Sequence[EventTable]
    start: Floats
    levels: Floats

    @property
    def ladder(self) -> Ladder:
        """The states and events."""
        return self.tables[0].ladder

    @property
    def years(self) -> int:
        """The last date."""
        return len(self.tables) - 1

    @cached_property
    def _knots(self) -> list[float]:
        return self.times.tolist()

    def rate_at(self, time: float, state: int, event: int) -> float:
        """One event's rate per year, at a time before the last knot."""
        knot = bisect.bisect_right(self._knots, time) - 1
        early, late = self._knots[knot : knot + 2]
        before, after = self.rates[knot : knot + 2, state, event]
        return float(before + (time - early) / (late - early) * (after - before))

    def halves(self, early: float, late: float) -> Floats:
        """Constant (2, S, K) rates for each half of a span that act as the changing ones do.

        They match its mean rates and first moment in time, which is the fourth-order
        commutator-free Magnus method. It is accurate only where rates are smooth.
        """
        mean, tilt = np.zeros((2, *self.rates.shape[1:]))
        cuts = np.clip(self.times, early, late)
        for knot in np.flatnonzero(np.diff(cuts) > 0):
            length, middle = cuts[knot + 1] - cuts[knot], cuts[knot : knot + 2].mean()
            slope = (self.rates[knot + 1] - self.rates[knot]) / np.diff(self.times[knot : knot + 2])
            level = self.rates[knot] + slope * (middle - self.times[knot])
            mean += length * level
            tilt += length * level * (middle - (early + late) / 2) + slope * length**3 / 12
        mean /= late - early
        shift = np.clip(4 * tilt / (late - early) ** 2, -mean, mean)
        return np.array([mean - shift, mean + shift])


def constant_schedule(table: EventTable, start: Floats, levels: Floats, years: int) -> Schedule:
    """One table for `years` years."""
    rates = np.array([table.rates, table.rates])
    return Schedule(np.array([0.0, years]), rates, [table] * (years + 1), start, levels)


def _year_in_steps(schedule: Schedule, year: int, mass: Floats) -> list[Step]:
    """Steps of constant rates that carry `mass` through a year, split at every jump."""
    jumps = schedule.times[1:][np.diff(schedule.times) == 0]
    cuts = np.union1d([year, year + 1], np.clip(jumps, year, year + 1))
    steps: list[Step] = []
    for early, late in itertools.pairwise(cuts):
        more, mass = _refined(schedule, early, late, mass)
        steps += more
    return steps


def _refined(
    schedule: Schedule, early: float, late: float, mass: Floats
) -> tuple[list[Step], Floats]:
    """Steps for a span, halved until halving changes nothing, and the distribution after them."""

    def steps_between(*cuts: float) -> list[Step]:
        spans = itertools.pairwise(cuts)
        return [Step((b - a) / 2, rates) for a, b in spans for rates in schedule.halves(a, b)]

    middle, ladder = (early + late) / 2, schedule.ladder
    coarse, fine = steps_between(early, late), steps_between(early, middle, late)
    change = np.ptp([step.rates for step in fine], axis=0).sum(axis=1).max() * (late - early)
    later = _through(_forward(ladder, coarse), mass)
    if change < _TOLERANCE or late - early < _SHORTEST_SPAN:
        return coarse, later
    if np.abs(_through(_forward(ladder, fine), mass) - later).sum() < _TOLERANCE:
        return coarse, later
    first, mass = _refined(schedule, early, middle, mass)
    second, mass = _refined(schedule, middle, late, mass)
    return first + second, mass


def _through(moves: Sequence[Move], masses: Floats) -> Floats:
    for years, matrix in moves:
        masses = advance(matrix, masses, years)
    return masses


def _forward(ladder: Ladder, steps: Sequence[Step], **options: int) -> list[Move]:
    return [(years, generator(ladder, rates, **options).T.tocsr()) for years, rates in steps]


def _count_events(
    ladder: Ladder, steps: Sequence[Step], mass: Floats
) -> tuple[Floats, dict[str, float]]:
    """The distribution a year on, and the year's events, which extra states add up."""
    weights = event_weights(ladder)
    per_event = (np.array(list(weights.values())) * ladder.probability).sum(axis=3)
    moves = []
    for (years, forward), (_, rates) in zip(_forward(ladder, steps), steps, strict=True):
        matrix = sparse.vstack([forward, sparse.csr_array((per_event * rates).sum(axis=2))], "csr")
        matrix.resize((ladder.size + len(weights),) * 2)
        moves.append((years, matrix))
    moved = _through(moves, np.append(mass, np.zeros(len(weights))))
    return moved[: ladder.size], dict(zip(weights, moved[ladder.size :], strict=True))


def _compare_dates(
    before: EventTable, after: EventTable, steps: Sequence[Step], mass: Floats, later: Floats
) -> dict[str, float]:
    """Turnover and job flows between two dates, from the firms that live through the year."""
    ladder = before.ladder
    lives = [_forward(ladder, steps, ends=country) for country in (HOME, FOREIGN)]

    def survivors(country: int, firms: Floats) -> Floats:
        return _through(lives[country], firms)

    flows = turnover_between(before, after, mass, survivors)
    if before.scaled:
        return flows
    kept = jobs_kept(before.employment, after.employment, mass, survivors)
    old, new = float(mass @ before.employment), float(later @ after.employment)
    return flows | {"jobs": (old + new) / 2, "jobs_added": new - old, "jobs_created": new - kept}


def expected_statistics(schedule: Schedule) -> dict[str, Floats]:
    """Means per line of stocks at each date and of flows in each year.

    A scaled table's stocks include each country's productivity, as `level` and `foreign_level`.
    """
    ladder, tables = schedule.ladder, schedule.tables
    masses, weighted, flows = [schedule.start], [schedule.start * schedule.levels], []
    for year in range(schedule.years):
        steps = _year_in_steps(schedule, year, masses[-1])
        later, events = _count_events(ladder, steps, masses[-1])
        before, after = tables[year : year + 2]
        flows.append(events | _compare_dates(before, after, steps, masses[-1], later))
        masses.append(later)
        if before.scaled:
            weighted.append(_through(_forward(ladder, steps, weighted_by=HOME), weighted[-1]))
    always = [name for name in flows[0] if all(name in flow for flow in flows)]
    statistics = {name: np.array([flow[name] for flow in flows]) for name in always}
    for name in tables[0].quantities:
        weights = weighted if name in tables[0].scaled else masses
        statistics[name] = np.einsum("ts,ts->t", weights, [t.quantities[name] for t in tables])
    if tables[0].scaled:
        for prefix, level in zip(PREFIXES, ladder.relative_level, strict=True):
            statistics[f"{prefix}level"] = np.array(weighted) @ level
    return statistics
