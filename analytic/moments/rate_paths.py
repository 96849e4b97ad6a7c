"""Event rates that change over time, and their cutting into steps of constant rates."""

import bisect
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from analytic.ladders.event_table import EventTable
from analytic.ladders.ladder import Floats, Ladder
from analytic.ladders.uniformization import Step
from analytic.moments.spans import Span
from analytic.moments.statistics import turnover_moments

_TOLERANCE = 1e-6  # The share of lines that one span may misplace.
_SHORTEST_SPAN = 1e-3  # Years.
# How far the mean line's rates may move in a year, per year, for one step to do, and for two.
# Either way turnover is then right to about 1e-7.
_NEARLY_CONSTANT = 1e-5
_SMOOTH = 1e-2


def interpolate(
    times: Floats | list[float],
    values: Floats,
    time: float,
    side: Literal["left", "right"] = "right",
) -> Floats:
    """A piecewise linear path at one time. Beyond the last knot it stays as it is there.

    Parameters
    ----------
    times : (N,) knots in order, in years. A repeated knot is a jump.
    values : (N, ...) the path at the knots.
    time : years; not before the first knot.
    side : at a jump, "right" gives the value just after it, and "left" the one just before.
    """
    search = bisect.bisect_right if side == "right" else bisect.bisect_left
    knot = search(times, time) - 1
    before = values[knot]
    if knot == len(times) - 1:
        return before.copy()
    along = (time - times[knot]) / (times[knot + 1] - times[knot])
    return before + along * (values[knot + 1] - before)


@dataclass(frozen=True, eq=False)
class RatePath:
    """A path as the engines and the exact moments see it. Time is in years from date 0.

    Attributes
    ----------
    times, rates : (N,) knots from 0 to `years` at least, and (N, S, K) events per year, linear in
        between. A repeated knot is a jump.
    tables : what is observed at dates 0, 1, ..., `years`.
    start, levels : (S,) the distribution and Home's mean productivity by state at date 0.
    forced : events that are made to happen, in order: the time, and (S, K) ones where they do.
    """

    times: Floats
    rates: Floats
    tables: Sequence[EventTable]
    start: Floats
    levels: Floats
    forced: Sequence[tuple[float, Floats]] = ()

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
        """`times` as a list, which is faster to search for one time after another."""
        return self.times.tolist()

    @cached_property
    def jumps(self) -> list[float]:
        """The times at which rates jump or events are forced."""
        repeated = self.times[1:][np.diff(self.times) == 0]
        return [*repeated.tolist(), *(time for time, _ in self.forced)]

    def rate_at(self, time: float, state: int, event: int) -> float:
        """One event's rate per year, at a time before the last knot."""
        return float(interpolate(self._knots, self.rates[:, state, event], time))

    def repeats(self, year: int) -> bool:
        """Whether a year has the constant rates, the ranks and the jobs of the one before."""
        first = np.searchsorted(self.times, year - 1, side="right") - 1
        last = np.searchsorted(self.times, year + 1)
        is_forced = any(year - 1 <= time < year + 1 for time, _ in self.forced)
        if is_forced or (self.rates[first : last + 1] != self.rates[first]).any():
            return False
        seen = [
            {
                (view.firm, name): values
                for view in table.viewpoints
                for name, values in {**view.on_top, "jobs": view.employment}.items()
            }
            for table in self.tables[year - 1 : year + 2]
        ]
        return all(
            one.keys() == other.keys() and all((one[name] == other[name]).all() for name in one)
            for one, other in itertools.pairwise(seen)
        )

    def range_of_rates(self, early: float, late: float) -> Floats:
        """(S, K) each rate's highest value less its lowest, between two times."""
        ends = [
            interpolate(self._knots, self.rates, early),
            interpolate(self._knots, self.rates, late, "left"),
        ]
        return np.ptp([*ends, *self.rates[(early < self.times) & (self.times < late)]], axis=0)

    def halves(self, early: float, late: float) -> Floats:
        """Constant (2, S, K) rates for each half of a span that act as the changing ones do.

        This is the fourth-order commutator-free Magnus method (Blanes and Moan 2006). For a span of
        h years from `early` to `late` with midpoint m, the halves have the rates

            mean ∓ 4 tilt / h²,   where mean = ∫ x(t) dt / h and tilt = ∫ (t - m) x(t) dt.

        They thus match the rates' mean and first moment in time. It is accurate only where rates
        are smooth.
        """
        cuts = np.clip(self.times, early, late)
        knots = np.flatnonzero(cuts[1:] > cuts[:-1])
        # Both integrals are linear in the rates at the knots on either side of each piece.
        length = cuts[knots + 1] - cuts[knots]
        middle = (cuts[knots + 1] + cuts[knots]) / 2
        between = self.times[knots + 1] - self.times[knots]
        along = (middle - self.times[knots]) / between
        whole = np.array([length, length * (middle - (early + late) / 2)])
        on_later = whole * along
        # The integral of (t - middle)² over a piece is length³ / 12.
        on_later[1] += length**3 / 12 / between
        mean, tilt = np.einsum("wn,nsk->wsk", whole - on_later, self.rates[knots]) + np.einsum(
            "wn,nsk->wsk", on_later, self.rates[knots + 1]
        )
        mean /= late - early
        # Clipping keeps both halves' rates from being negative.
        shift = np.clip(4 * tilt / (late - early) ** 2, -mean, mean)
        return np.array([mean - shift, mean + shift])


def constant_path(table: EventTable, start: Floats, levels: Floats, years: int) -> RatePath:
    """One table for `years` years."""
    rates = np.array([table.rates, table.rates])
    return RatePath(np.array([0.0, years]), rates, [table] * (years + 1), start, levels)


def year_in_steps(path: RatePath, year: int, mass: Floats) -> list[Step]:
    """Steps of constant rates that carry `mass` through a year, split at every jump."""
    cuts = sorted({year, year + 1, *(time for time in path.jumps if year < time < year + 1)})
    steps: list[Step] = []
    for early, late in itertools.pairwise(cuts):
        instants = [Step(0.0, one, at_once=True) for time, one in path.forced if time == early]
        more, mass = _refined(path, early, late, Span(path.ladder, instants).lines(mass))
        steps += instants + more
    return steps


def _refined(path: RatePath, early: float, late: float, mass: Floats) -> tuple[list[Step], Floats]:
    """Steps for a span, halved until that changes nothing, and the distribution after them."""

    def steps_between(*cuts: float) -> list[Step]:
        spans = itertools.pairwise(cuts)
        return [Step((b - a) / 2, rates) for a, b in spans for rates in path.halves(a, b)]

    if path.range_of_rates(early, late).sum(axis=1).max() * (late - early) < _TOLERANCE:
        single = [Step(late - early, path.halves(early, late).mean(axis=0))]
        return single, Span(path.ladder, single).lines(mass)
    middle = (early + late) / 2
    coarse = steps_between(early, late)
    later = Span(path.ladder, coarse).lines(mass)
    if late - early < _SHORTEST_SPAN:
        return coarse, later
    fine = steps_between(early, middle, late)
    if np.abs(Span(path.ladder, fine).lines(mass) - later).sum() < _TOLERANCE:
        return coarse, later
    first, mass = _refined(path, early, middle, mass)
    second, mass = _refined(path, middle, late, mass)
    return first + second, mass


def first_year_turnover(path: RatePath) -> dict[str, float]:
    """`Span.turnover` between dates 0 and 1, in as few steps as the rates allow."""
    movement = path.start @ np.ptp(path.rates, axis=0).sum(axis=1)
    has_jump = (np.diff(path.times) == 0).any()
    if has_jump or movement > _SMOOTH:
        steps = year_in_steps(path, 0, path.start)
    elif movement > _NEARLY_CONSTANT:
        steps = [Step(0.5, rates) for rates in path.halves(0, 1)]
    else:
        steps = [Step(1.0, path.halves(0, 1).mean(axis=0))]
    before, after = path.tables[:2]
    return turnover_moments(before, Span(path.ladder, steps).turnover(before, after, path.start))
