"""The two-sector model away from balanced growth, as one system over all dates.

With c = C/Y and log utility, u = v/c obeys the stationary HJB equation with flows divided by c.
Values and the distribution live on a grid's nodes and move by the midpoint rule. Entry, c and the
wage are constant between nodes. Implicit steps would be calmer, but long ones can turn a decaying
root into a growing one.

Free entry does not contain the entry rates, so sweeping backward and forward cannot find them,
and Newton's method solves for everything at once.
"""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.linalg import norm
from scipy import sparse
from scipy.sparse.linalg import splu

from analytic.core.errors import require_convergence
from analytic.ladders.ladder import Floats, Integers
from analytic.models.two_sector.conditions import Conditions, by_sector
from analytic.models.two_sector.wage_path import Statics

TOLERANCE = 1e-10
_NUDGE = 1e-8
_SMALL_GAIN = 1e-5  # In years of output.
_REMEDY = "Try a smaller change, or a start nearer the balanced growth path."


def mirrored(sector_a: Floats) -> Floats:
    """Masses by state, from sector A's by gap."""
    return np.concatenate([sector_a, sector_a[..., ::-1]], axis=-1)


def step_gain(values: Floats) -> Floats:
    """What one step adds to Home's values; nothing at the cap."""
    by_gap = values.reshape(*values.shape[:-1], 2, -1)
    return np.diff(by_gap, axis=-1, append=by_gap[..., -1:]).reshape(values.shape)


def _smoothed_rate(regime: Conditions, gain: Floats) -> Floats:
    return regime.research_cost.best_rate(gain) * gain**2 / (gain**2 + _SMALL_GAIN**2)


class Dynamics:
    """The equations of N intervals, each `spans` years long and under one of the `regimes`.

    Unknowns are (N, W). A row holds u at its interval's start, the two sectors' entry as in
    `Conditions`, c, the position on the wage path, and sector A's masses at the interval's end.
    """

    def __init__(
        self,
        regimes: Sequence[Conditions],
        regime: Integers,
        spans: Floats,
        first: Floats,
        resting: Floats,
    ) -> None:
        """`first` are sector A's masses at the start, and `resting` the row at the end."""
        self._parts = [(one, np.flatnonzero(regime == index)) for index, one in enumerate(regimes)]
        self._spans, self._ends = spans[:, None], (first, resting[: 2 * len(first)])
        self._gaps, self._size = len(first), 2 * len(first)
        last_gain = resting[self._size + 2] * step_gain(self._ends[1])
        best = regimes[-1].research_cost.best_rate(last_gain)
        self._given_back = best - _smoothed_rate(regimes[-1], last_gain)
        self._cuts = np.cumsum([self._gaps, self._size, 2, 1, 1, self._gaps])
        self._width = self._size + 4 + self._gaps

    def research(self, regime: Conditions, gain: Floats) -> Floats:
        """Incumbents' rates, smoothed where a step is worth next to nothing.

        With a curvature over two the best rate is infinitely steep at a gain of zero, which is
        where flat profits put it. What smoothing takes from the last rates is given back.
        """
        return _smoothed_rate(regime, gain) + self._given_back

    def _windows(self, unknowns: Floats) -> Floats:
        """All that each interval's equations contain: its row, and both neighbors' nearer parts."""
        flat = np.concatenate([self._ends[0], unknowns.ravel(), self._ends[1]])
        return sliding_window_view(flat, self._cuts[-1] + self._size)[:: self._width]

    def _statics(self, windows: Floats) -> list[Statics]:
        return [one.path.at(windows[rows, self._cuts[3]]) for one, rows in self._parts]

    def _equations(self, windows: Floats, statics: Sequence[Statics] | None = None) -> Floats:
        parts = zip(self._parts, statics or self._statics(windows), strict=True)
        return np.concatenate(
            [
                self._under(one, fixed, windows[rows], self._spans[rows])
                for (one, rows), fixed in parts
            ]
        )

    def _under(
        self, regime: Conditions, statics: Statics, windows: Floats, years: Floats
    ) -> Floats:
        p = regime.parameters
        first, u_first, choice, share, _, last, u_last = np.split(windows, self._cuts, axis=1)
        u, lines = (u_first + u_last) / 2, (first + last) / 2
        masses, gain, entry = mirrored(lines), step_gain(u), np.maximum(choice, 0)
        research, entrants = self.research(regime, share * gain), entry.repeat(self._gaps, axis=1)
        rd, up = regime.research_cost(research), research + entrants
        down = up[:, ::-1]
        hjb = (statics.profit - rd) / share + research * gain - down * np.roll(gain, 1, axis=1)
        hjb -= (p.discount_rate + entrants) * u
        rising = lines[:, :-1] * up[:, : self._gaps - 1] - lines[:, 1:] * down[:, 1 : self._gaps]
        inflow = -np.diff(rising, axis=1, prepend=0, append=0)

        # The sectors' prizes are compared at the node, which pins down how entry is split between
        # them. Their common level is that of the middle, where c belongs.
        prize, later = (
            by_sector(mirrored(at) * (value + step_gain(value)))
            for at, value in ((first, u_first), (last, u_last))
        )
        weights = (entry + 1e-4) / (entry + 1e-4).sum(axis=1, keepdims=True)
        prize = prize + (weights * (later - prize)).sum(axis=1, keepdims=True) / 2
        spent = regime.spending(statics, masses, research, entrants)
        equations = [
            (u_first - u_last - years * hjb) / (1 + years),
            share * prize / p.entry_cost - 1 - np.minimum(choice, 0),
            share[:, 0] + spent - 1,
            regime.excess_labor_demand(statics, masses),
            (last - first - years * inflow) / (1 + years),
        ]
        return np.column_stack(equations)

    def _jacobian(self, unknowns: Floats) -> sparse.csc_array:
        """By differences. One nudge serves the same column of every interval."""
        windows = self._windows(unknowns).copy()
        statics, entries = self._statics(windows), []
        base = self._equations(windows, statics)
        for column in range(windows.shape[1]):
            windows[:, column] += _NUDGE
            moved = self._equations(windows, None if column == self._cuts[3] else statics) - base
            windows[:, column] = self._windows(unknowns)[:, column]
            interval, row = np.nonzero(moved)
            offset = interval * self._width
            entries.append((moved[interval, row] / _NUDGE, offset + row, offset + column))
        slopes, rows, columns = (np.concatenate(part) for part in zip(*entries, strict=True))
        return sparse.csc_array((slopes, (rows, columns)))[:, self._gaps :][:, : unknowns.size]

    def _residuals(self, unknowns: Floats) -> Floats:
        return self._equations(self._windows(unknowns)).ravel()

    def _cleared(self, unknowns: Floats) -> Floats:
        """With the wage solved for exactly, since Newton's steps stumble over its path's kinks."""
        first, *_, last, _ = np.split(self._windows(unknowns), self._cuts, axis=1)
        masses, cleared = mirrored((first + last) / 2), unknowns.copy()
        for one, rows in self._parts:
            cleared[rows, self._size + 3] = one.clearing_position(masses[rows])
        return cleared

    def _newton(self, unknowns: Floats, target: Floats, tolerance: float) -> Floats | None:
        """Unknowns whose residuals are `target`; None if the steps stop making progress."""
        excess = self._residuals(unknowns) - target
        for _ in range(40):
            if np.abs(excess).max() <= tolerance:
                return unknowns
            try:
                solve = splu(self._jacobian(unknowns)).solve
            except RuntimeError:  # The matrix is singular.
                return None
            move = solve(excess).reshape(unknowns.shape)
            size = norm(excess)
            for damping in 0.5 ** np.arange(8):
                trial = self._cleared(unknowns - damping * move)
                excess = self._residuals(trial) - target
                if norm(excess) < size or norm(solve(excess)) < norm(move):
                    break
            else:
                return None
            unknowns = trial
        return None

    def solve(self, guess: Floats) -> tuple[Floats, float]:
        """The unknowns and their residual. If need be, the guess's errors shrink in stages."""
        with np.errstate(all="ignore"):
            guess = self._cleared(guess)
            errors, left, stride = self._residuals(guess), 1.0, 1.0
            while left > 0 and stride > 1 / 100:
                aim = max(left - stride, 0.0)
                found = self._newton(guess, aim * errors, 1e-6 if aim else TOLERANCE)
                if found is None:
                    stride = min(stride, left) / 2
                else:
                    guess, left, stride = found, aim, 2 * stride
            residual = float(np.abs(self._residuals(guess)).max())
        require_convergence("the search for the path of entry", residual, TOLERANCE, _REMEDY)
        return guess, residual
