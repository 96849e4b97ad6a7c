"""Event rates that change over time, and what infinitely many lines do under them."""

import bisect
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from analytic.chain import advance, generator
from analytic.event_table import EventTable
from analytic.exact import jobs_kept, turnover_between
from analytic.ladder import FOREIGN, HOME, PREFIXES, Floats, Ladder
from analytic.statistics import event_weights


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

    def half_years(self, year: int) -> tuple[Floats, Floats]:
        """Constant (S, K) rates for each half of a year that act as the changing ones do.

        They match the year's mean rates and first moment in time, which is the fourth-order
        commutator-free Magnus method.
        """
        mean, tilt = np.zeros((2, *self.rates.shape[1:]))
        cuts = np.clip(self.times, year, year + 1)
        for knot in np.flatnonzero(np.diff(cuts) > 0):
            length, middle = cuts[knot + 1] - cuts[knot], cuts[knot : knot + 2].mean()
            slope = (self.rates[knot + 1] - self.rates[knot]) / np.diff(self.times[knot : knot + 2])
            level = self.rates[knot] + slope * (middle - self.times[knot])
            mean += length * level
            tilt += length * level * (middle - year - 0.5) + slope * length**3 / 12
        shift = np.clip(4 * tilt, -mean, mean)
        return mean - shift, mean + shift


def _through_year(matrices: Sequence[sparse.csr_array], masses: Floats) -> Floats:
    for matrix in matrices:
        masses = advance(matrix, masses, 0.5)
    return masses


def _forward(ladder: Ladder, halves: Sequence[Floats], **options: int) -> list[sparse.csr_array]:
    return [generator(ladder, rates, **options).T.tocsr() for rates in halves]


def _count_events(
    ladder: Ladder, halves: Sequence[Floats], mass: Floats
) -> tuple[Floats, dict[str, float]]:
    """The distribution a year on, and the year's events, which extra states add up."""
    weights = event_weights(ladder)
    per_event = (np.array(list(weights.values())) * ladder.probability).sum(axis=3)
    matrices = []
    for forward, rates in zip(_forward(ladder, halves), halves, strict=True):
        matrix = sparse.vstack([forward, sparse.csr_array((per_event * rates).sum(axis=2))], "csr")
        matrix.resize((ladder.size + len(weights),) * 2)
        matrices.append(matrix)
    moved = _through_year(matrices, np.append(mass, np.zeros(len(weights))))
    return moved[: ladder.size], dict(zip(weights, moved[ladder.size :], strict=True))


def _compare_dates(
    before: EventTable, after: EventTable, halves: Sequence[Floats], mass: Floats, later: Floats
) -> dict[str, float]:
    """Turnover and job flows between two dates, from the firms that live through the year."""
    ladder = before.ladder
    lives = [_forward(ladder, halves, ends=country) for country in (HOME, FOREIGN)]

    def survivors(country: int, firms: Floats) -> Floats:
        return _through_year(lives[country], firms)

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
        halves = schedule.half_years(year)
        later, events = _count_events(ladder, halves, masses[-1])
        before, after = tables[year : year + 2]
        flows.append(events | _compare_dates(before, after, halves, masses[-1], later))
        masses.append(later)
        if before.scaled:
            weighted.append(_through_year(_forward(ladder, halves, weighted_by=HOME), weighted[-1]))
    always = [name for name in flows[0] if all(name in flow for flow in flows)]
    statistics = {name: np.array([flow[name] for flow in flows]) for name in always}
    for name in tables[0].quantities:
        weights = weighted if name in tables[0].scaled else masses
        statistics[name] = np.einsum("ts,ts->t", weights, [t.quantities[name] for t in tables])
    if tables[0].scaled:
        for prefix, level in zip(PREFIXES, ladder.relative_level, strict=True):
            statistics[f"{prefix}level"] = np.array(weighted) @ level
    return statistics
