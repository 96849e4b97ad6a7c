"""The exact number of multi-product firms along a path of rates, for a continuum of lines.

A firm is a branching process, as in `firms.py`, but here its rates change. Let u_T(t, s, c) be the
probability that a product in state s and place c at time t, or any that descends from it by
expansion, is still its firm's at date T. Backward from u_T(T) = 1,

    -du/dt = Σ_k x_k(s) (E_k[u after the event, or 0 if lost] - u) + Σ_k b_k(s, c) (1 - u) ū_k.

Here x_k is the line's rate of event k, b_k the product's rate of winning a line by it, and ū_k the
mean of u over the products that it has just handed over. The firms of date T are the entrants of
all earlier times that have survived: F(T) = ∫ Σ_k (entries by k at t) ū_k(t) dt.
"""

import itertools
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp

from analytic.ladders.event_table import EventTable
from analytic.ladders.ladder import FOREIGN, HOME, Floats, Ladder, forward_drift, losses
from analytic.moments.firms import FirmProcess
from analytic.moments.rate_paths import RatePath, interpolate

_PRECISION = {"rtol": 1e-7, "atol": 1e-10}


class Expansion(NamedTuple):
    """`EventTable.expansion` over time: (N, S, K, 2) `rates`, linear between the (N,) `knots`."""

    rates: Floats
    knots: Floats


class _Survival:
    """The backward equation on a ladder.

    Its unknown has a column for each date. The rows are u for each of the P occupied places, and
    then the surviving entrants per line of each country.
    """

    def __init__(self, ladder: Ladder, closed: bool) -> None:
        self._ladder = ladder
        self.state, self.place = np.nonzero(ladder.occupied)
        size, events = len(self.state), len(ladder.names)
        row_of = np.zeros((ladder.size, 2), np.int64)
        row_of[self.state, self.place] = np.arange(size)

        # (K P, P): from u to its expectation after each event.
        is_kept = ~losses(ladder)[self.state, :, :, self.place]
        chance = ladder.probability[self.state] * is_kept
        p, k, j = np.nonzero(chance)
        after = row_of[ladder.target[self.state[p], k, j], self.place[p]]
        self._kept = sparse.csr_array(
            (chance[p, k, j], (k * size + p, after)), (events * size, size)
        )

        # Each outcome that hands a product over, and the place in which that product lands.
        self._won = np.nonzero(ladder.probability * (ladder.replaces >= 0)[:, None])
        k = self._won[1]
        self._lands = k * size + row_of[ladder.target[self._won], ladder.replaces[k]]
        self._enters = (ladder.replaces == np.arange(2)[:, None]) & ~ladder.expands
        self._may_win = (closed | (self.place[:, None] == ladder.replaces)) & ladder.expands

    def _handed_over(self, lines: Floats, rates: Floats) -> Floats:
        """(K, P) products per line and year that each event hands over, by where they land."""
        s, k, _ = self._won
        flows = lines[s] * rates[s, k] * self._ladder.probability[self._won]
        shape = (rates.shape[1], len(self.state))
        return np.bincount(self._lands, flows, shape[0] * shape[1]).reshape(shape).astype(float)

    def entries(self, lines: Floats, rates: Floats) -> Floats:
        """(2,) new firms per line and year, by country."""
        return self._enters @ (lines @ rates)

    def _moved(self, u: Floats, rates: Floats) -> Floats:
        """The equation's first sum."""
        own = rates[self.state]
        after = (self._kept @ u).reshape(-1, *u.shape)
        return np.einsum("pk,kpd->pd", own, after) - own.sum(axis=1)[:, None] * u

    def _gained(self, u: Floats, lines: Floats, rates: Floats, expansion: Floats) -> Floats:
        """(P, dates) Σ_k b_k ū_k. The lines that are won go to products in proportion to b."""
        weights, products = expansion[self.state, :, self.place], lines[self.state]
        weights = np.where(products @ weights > 0, weights, self._may_win)
        total = products @ weights
        return weights / np.where(total > 0, total, 1.0) @ (self._handed_over(lines, rates) @ u)

    def drift(self, unknown: Floats, lines: Floats, rates: Floats, expansion: Floats) -> Floats:
        """The unknown's change per year, going back in time."""
        u = unknown[:-2]
        change = self._moved(u, rates) + (1 - u) * self._gained(u, lines, rates, expansion)
        return np.vstack([change, self._enters @ self._handed_over(lines, rates) @ u])

    def before_forced(self, unknown: Floats, lines: Floats, chances: Floats) -> Floats:
        """The unknown just before events that are forced with these (S, K) chances."""
        if (lines @ chances)[self._ladder.expands].any():
            return unknown * np.nan  # Lines are then won one after another in no time at all.
        return unknown + self.drift(unknown, lines, chances, np.zeros((*chances.shape, 2)))


def _solved(drift: Callable[[float, Floats], Floats], first: Floats, *span: float) -> Any:
    """SciPy's solution of an ODE whose unknown has any shape, and is flat in the result."""

    def flat(time: float, values: Floats) -> Floats:
        return drift(time, values.reshape(first.shape)).ravel()

    is_forward = span[0] < span[1]
    keep = None if is_forward else span[1:]
    return solve_ivp(flat, span, first.ravel(), t_eval=keep, dense_output=is_forward, **_PRECISION)


def _earlier(drift: Callable[[float, Floats], Floats], unknown: Floats, *span: float) -> Floats:
    """The unknown at the start of a span, from that at its end. Columns of NaN stay so."""
    known = ~np.isnan(unknown[0])
    earlier = unknown.copy()
    if known.any():
        solution = _solved(lambda *at: -drift(*at), unknown[:, known], *span[::-1])
        earlier[:, known] = solution.y.reshape(len(unknown), -1)
    return earlier


class FirmCounts(NamedTuple):
    """Firms per line, as (2, dates) by country. In a closed economy both rows have all firms.

    Attributes
    ----------
    firms : NaN after a forced expansion, or if the past has no stationary number of firms.
    new : those of them that entered in the year up to the date, and not before date 0.
    entries : all entries since date 0.
    products : the products of all firms.
    """

    firms: Floats
    new: Floats
    entries: Floats
    products: Floats


def firms_along(
    path: RatePath,
    expansion: Expansion,
    past: EventTable,
    invariant: Floats | None,
    dates: Floats,
    marks: Floats,
) -> FirmCounts:
    """The firms that hold a marked product at some dates, such as any product or an export.

    Parameters
    ----------
    path, expansion : the rates of lines and of products, from date 0 on.
    past, invariant : the table before date 0, and its (S,) invariant distribution. Without that,
        each product is a firm of its own at date 0.
    dates : (D,) in years. Each is observed just before the events that are forced at it.
    marks : (D, S, 2) ones for the products that count at each date.
    """
    ladder = path.ladder
    survival = _Survival(ladder, past.closed)
    year_before = np.maximum(dates - 1, 0)
    cuts = np.unique([0, *dates, *year_before, *(t for t in path.jumps if t < dates.max())])

    def at(knots: Floats, values: Floats, time: float, late: float) -> Floats:
        return interpolate(knots, values, time, "left" if time >= late else "right")

    def forward(now: Floats, rates: Floats) -> Floats:
        lines = now[:-2]
        return np.append(forward_drift(ladder, lines, rates), survival.entries(lines, rates))

    def forward_until(late: float, time: float, now: Floats) -> Floats:
        return forward(now, at(path.times, path.rates, time, late))

    # Forward: the shares of lines, followed by each country's entries so far.
    now, entries, pieces = np.append(path.start, [0, 0]), np.zeros((2, len(dates))), []
    products = np.tile((path.start @ ladder.occupied)[:, None], len(dates))
    for early, late in itertools.pairwise(cuts):
        forced = []
        for chances in (chances for time, chances in path.forced if time == early):
            forced.append((now[:-2], chances))
            now = now + forward(now, chances)
        solution = _solved(partial(forward_until, late), now, early, late)
        now = solution.y[:, -1]
        entries[:, dates == late] = now[-2:, None]
        products[:, dates == late] = (now[:-2] @ ladder.occupied)[:, None]
        pieces.append((early, late, forced, solution.sol))

    unknown = np.vstack([marks[:, survival.state, survival.place].T, np.zeros((2, len(dates)))])
    new = np.zeros((2, len(dates)))
    for early, late, forced, lines_at in reversed(pieces):

        def drift(time: float, now: Floats, late: float = late, lines: Any = lines_at) -> Floats:
            rates = at(path.times, path.rates, time, late)
            winning = at(expansion.knots, expansion.rates, time, late)
            return survival.drift(now, lines(time)[:-2], rates, winning)

        later = dates >= late
        moved = _earlier(drift, unknown[:, later], early, late)
        for lines, chances in reversed(forced):
            moved = survival.before_forced(moved, lines, chances)
        unknown[:, later] = moved
        new[:, year_before == early] = unknown[-2:, year_before == early]

    # The firms of date 0 that last are added to the entrants that do.
    chances = np.zeros((ladder.size, 2, len(dates)))
    chances[survival.state, survival.place] = np.nan_to_num(unknown[:-2])
    if invariant is None:
        old = np.einsum("s,scd->cd", path.start, chances)
    else:
        old = np.zeros((2, len(dates)))
        for country in [HOME] if past.closed else [HOME, FOREIGN]:
            old[country] = FirmProcess(past, invariant, country).surviving(chances)
    counts = unknown[-2:] + old, new, entries, products
    return FirmCounts(*(np.tile(one.sum(axis=0), (2, 1)) if past.closed else one for one in counts))
