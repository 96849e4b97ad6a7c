"""Exact laws of firms that own many products, on a balanced growth path.

In a continuum of lines a firm never meets itself, so its products live independently: each moves
through the states, is lost, and wins others. A firm is thus a multi-type branching process, where
a product's type is its line's state and its place in it. Let w(a) be the chance, by type, that a
firm of one product still has some a years later. It solves the backward equation

    dw/da = Q w + (1 - w) × (E D w),    w(0) = 1,

where Q is the generator killed at the product's loss, E has a product's rate of each expansion,
and D the chance that a success wins a product of each type. If entrants arrive at the rates b per
line, there are b'w(a) firms of age a, and F = ∫ b'w(a) da in all. Other starts count other firms:
w(0) = 1 for some types alone gives those with such a product, and w(0) = 1 - ζ gives E[1 - ζ^n],
the generating function of the number of products n.

Where every product wins others at one rate x and is lost at one rate x + z, these are the formulas
of Klette and Kortum (2004), which are then used as they stand.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from analytic.ladders.event_table import EventTable
from analytic.ladders.ladder import FOREIGN, HOME, Floats, losses

_TOLERANCE = 1e-9  # Of one step, in the chance of being alive.
_STAGES = 6  # The order of a step.
_EXTINCT = 1e-14  # A chance of being alive that adds nothing to the number of firms.
_OLDEST = 1e9  # Years. If firms outlive this, their number has no stationary value.
Numbers = NDArray[Any]  # Real or complex.


class FirmProcess:
    """One country's firms as a branching process, or all of a closed economy's.

    Parameters
    ----------
    table : one that `has_owners`.
    lines : (S,) its invariant distribution.
    country : HOME or FOREIGN.

    Attributes
    ----------
    products, entries : products per line, and entrants per line and year.
    """

    def __init__(self, table: EventTable, lines: Floats, country: int = HOME) -> None:
        ladder = table.ladder
        assert table.expansion is not None
        self._held = ladder.occupied & (table.closed | (np.arange(2) == country))
        state, place = np.nonzero(self._held)
        types, events = len(state), len(ladder.names)
        type_of = np.zeros(self._held.shape, int)
        type_of[state, place] = np.arange(types)

        rates, is_lost = table.outcome_rates[state], losses(ladder)[state, :, :, place]
        moves = (rates > 0) & ~is_lost
        after = type_of[ladder.target[state], place[:, None, None]]
        kept = sparse.csc_array(
            (rates[moves], (np.nonzero(moves)[0], after[moves])), (types, types)
        )
        self._killed = kept - sparse.diags_array(rates.sum(axis=(1, 2)), shape=kept.shape)

        # (K, types) products won a year at each event, and how many successes it takes.
        won = np.zeros((events, *self._held.shape))
        for k in np.flatnonzero(ladder.replaces >= 0):
            flows = lines[:, None] * table.outcome_rates[:, k]
            np.add.at(won[k, :, ladder.replaces[k]], ladder.target[:, k], flows)
        won, successes = won[:, state, place], lines @ table.expansion.sum(axis=2)
        is_used = successes > 0
        self._landing = won[is_used] / successes[is_used, None]
        self._expansion = table.expansion[state, :, place][:, is_used]
        self._births = won[~ladder.expands].sum(axis=0)
        self._masses = lines[state]
        self.products, self.entries = float(self._masses.sum()), float(self._births.sum())

        gained = self._expansion @ self._landing.sum(axis=1)
        lost = (rates * is_lost).sum(axis=(1, 2))
        self._gain_rate = float(self._masses @ gained / self.products) if self.products else 0.0
        self._is_uniform = types > 0 and max(np.ptp(gained), np.ptp(lost)) <= 1e-13 * lost.max()
        self._solver = lru_cache(maxsize=4 * _STAGES)(self._implicit_solver)

    def firms(self, having: NDArray[np.bool_] | None = None) -> float:
        """Firms per line; or those with a product where the (S, 2) `having` is true.

        It is NaN if firms expand and some are infinitely old, as when nobody enters: a few firms
        then come to own everything, and their number never settles.
        """
        counted = np.ones(self._held.shape) if having is None else having.astype(float)
        return float(self.surviving(counted[..., None]).item())

    def surviving(self, chances: Floats) -> Floats:
        """(C,) firms per line that last to C later dates, given each product's (S, 2, C) chance."""
        start = chances[self._held]
        if not (self._gain_rate and start.any()):
            return self._masses @ start
        return self._follow(start, [np.inf])[1][0] * self.entries

    def survival(self, ages: Sequence[float]) -> Floats:
        """The chance that an entrant reaches each age, in years. NaN if nobody enters."""
        return self._follow(np.ones((len(self._masses), 1)), ages)[0][:, 0]

    def younger(self, ages: Sequence[float]) -> Floats:
        """Firms per line that are younger than each age."""
        if not self.entries:
            return np.zeros(len(ages))
        return self.entries * self._follow(np.ones((len(self._masses), 1)), ages)[1][:, 0]

    def sizes(self, largest: int) -> Floats:
        """The share of firms with 1, 2, ..., `largest` products."""
        n = np.arange(1, largest + 1)
        if np.isnan(firms := self.firms() or np.nan):
            return np.full(largest, np.nan)
        if not self._gain_rate:
            return 1.0 * (n == 1)
        if self._is_uniform:  # The logarithmic distribution.
            x, z = self._gain_rate, self.entries / self.products
            return (x / (x + z)) ** n / (n * np.log1p(x / z))
        # The generating function's coefficients, by the Fourier transform on a circle. Its radius
        # damps the larger sizes that alias onto these, and magnifies errors a hundredfold at most.
        points = 4 * largest + 4
        radius = 1e-9 ** (1 / points)
        circle = radius * np.exp(-2j * np.pi * np.arange(points // 2 + 1) / points)
        years = self._follow(np.tile(1 - circle, (len(self._masses), 1)), [np.inf])[1][0]
        shares = np.fft.irfft(1 - self.entries * years / firms, points)[n] / radius**n
        return np.maximum(shares, 0)

    def _follow(self, start: Numbers, ages: Sequence[float]) -> tuple[Numbers, Numbers]:
        """An entrant's w(a) and its integral from 0 to a, as (ages, C), from (types, C) w(0)."""
        if not self.entries:
            undefined = np.full((len(ages), start.shape[1]), np.nan)
            return undefined, undefined
        if not (self._is_uniform and (start == start[0]).all()):
            return self._integrated(start, ages)
        x, z = self._gain_rate, self.entries / self.products
        age = np.array(ages, float)[:, None]
        single = -start[0] * np.expm1(-z * age) / z  # The integral, if firms did not expand.
        alive = start[0] * np.exp(-z * age) / (1 + x * single)
        return alive, np.log1p(x * single) / x if x else single

    def _integrated(self, start: Numbers, ages: Sequence[float]) -> tuple[Numbers, Numbers]:
        """`_follow`, in steps that double while they are accurate and halve when they are not."""
        entrant = self._births / self.entries
        weights = entrant + self._masses / self.products
        state = np.vstack([start, np.zeros_like(start[0])])  # w, and then the integral.
        alive, years = np.zeros((2, len(ages), start.shape[1]), start.dtype)
        now, longest = 0.0, 0.125
        for position in np.argsort(ages):
            age = min(ages[position], _OLDEST)
            while now < age and (weights @ abs(state[:-1])).max() > _EXTINCT:
                span = min(longest, age - now)
                trial, errors = self._step(state, span)
                error = max((weights @ errors[:-1]).max(), errors[-1].max() / (1 + now))
                if not error <= _TOLERANCE:
                    longest = span / 2
                    continue
                state, now = trial, age if span == age - now else now + span
                if error < _TOLERANCE / 30 and span == longest:
                    longest *= 2
            alive[position] = entrant @ state[:-1]
            years[position] = state[-1] if now < _OLDEST else np.nan
        return alive, years

    def _step(self, state: Numbers, span: float) -> tuple[Numbers, Floats]:
        """The state `span` years on, and its error, by extrapolating linearly implicit Euler steps.

        See Hairer and Wanner (1996), section IV.9. The part of the equation that is linear in w is
        stiff, and is taken implicitly. The rest fades as firms die, so steps can grow with age.
        """
        entrant = self._births / self.entries
        row: list[Numbers] = []
        for parts in range(1, _STAGES + 1):
            # Extrapolation magnifies rounding, so it works on changes, which are small.
            h, w, change = span / parts, state[:-1], np.zeros_like(state)
            solve = self._solver(h)
            for _ in range(parts):
                winning = self._expansion @ (self._landing @ w)
                change[:-1] += solve(self._killed @ w + (1 - w) * winning)
                w = state[:-1] + change[:-1]
                change[-1] += h * (entrant @ w)
            # Neville's scheme, towards a step of zero.
            earlier, row = row, [change]
            for order, rough in enumerate(earlier, 1):
                row.append(row[-1] + (row[-1] - rough) * (parts - order) / order)
        return state + row[-1], abs(row[-1] - row[-2])

    def _implicit_solver(self, h: float) -> Callable[[Numbers], Numbers]:
        """Applies (I/h - Q - E D)⁻¹. E D is dense but of low rank, so by Woodbury's identity."""
        matrix = sparse.diags_array(np.full(len(self._masses), 1 / h)) - self._killed
        factors = splu(sparse.csc_array(matrix))
        spread = factors.solve(self._expansion) if self._expansion.size else self._expansion
        spread = spread @ np.linalg.inv(np.eye(len(self._landing)) - self._landing @ spread)

        def solve(right: Numbers) -> Numbers:
            # Real and imaginary parts are solved as columns of their own.
            found = factors.solve(np.ascontiguousarray(right).view(float))
            found = found + spread @ (self._landing @ found)
            return np.ascontiguousarray(found).view(right.dtype)

        return solve


def firm_moments(table: EventTable, lines: Floats) -> dict[str, float]:
    """The moments that count firms and have an exact law, given (S,) invariant shares of lines.

    Those that are undefined are left out. Job flows always are: they net a firm's gains against its
    losses, which takes a simulation.
    """
    home = FirmProcess(table, lines)
    firms = home.firms() or np.nan
    moments = dict.fromkeys(
        ["entry_rate", "exit_rate", "foreign_entry_rate"], _entry_rate(home, firms)
    )
    moments["yearly_entry_rate"] = home.entries and home.younger([1]).item() / firms
    moments["products_per_firm"] = home.products / firms
    if not home.products:
        moments = {}
    if not table.closed:
        foreign = FirmProcess(table, lines, FOREIGN)
        moments["foreign_entry_rate"] = _entry_rate(foreign, foreign.firms() or np.nan)
        if table.firms.market_size.any() and table.mixing is None:
            moments["exporter_share"] = home.firms(table.firms.export_sales > 0) / firms
    return {name: float(value) for name, value in moments.items() if np.isfinite(value)}


def _entry_rate(process: FirmProcess, firms: float) -> float:
    """Entries per firm and year. Without any it is zero, however many firms there are."""
    if not process.products:
        return np.nan
    return process.entries / firms if process.entries else 0.0
