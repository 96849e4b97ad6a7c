"""Newton's method on the conditions of `dynamics.py` at all dates together.

Free entry does not contain the entry rates, so sweeping backward and forward cannot find them.
"""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.linalg import norm
from scipy import sparse
from scipy.sparse.linalg import splu

from analytic.ladders.ladder import Floats, Integers
from analytic.models.two_sector.conditions import Conditions
from analytic.models.two_sector.dynamics import (
    CONDITIONS,
    Interval,
    ResearchRule,
    Unknowns,
    mirrored,
)
from analytic.models.two_sector.wage_path import Statics
from tradeladder.core.errors import require_convergence

TOLERANCE = 1e-10
_STAGE_TOLERANCE = 1e-6  # A stage on the way only has to start the next one.
_SHORTEST_STAGE = 0.01
_NEWTON_STEPS = 40
_DAMPINGS = 0.5 ** np.arange(8)
_DIFFERENCE_STEP = 1e-8
_REMEDY = "Try a smaller change, or a start nearer the balanced growth path."


class StackedSystem:
    """The equations of N intervals. Its unknowns are a row of packed `Unknowns` for each.

    An interval's equations contain only its *window*: the masses that end the row before, its own
    row, and the values that start the row after.

    Parameters
    ----------
    regimes, in_force : the sets of parameters, and (N,) which one holds in each interval.
    spans : (N,) the intervals' lengths, in years.
    start_masses : sector A's at the first date.
    resting : the balanced growth path, whose values hold at the last date.
    """

    def __init__(
        self,
        regimes: Sequence[Conditions],
        in_force: Integers,
        spans: Floats,
        start_masses: Floats,
        resting: Unknowns,
    ) -> None:
        self.research_rule = ResearchRule(regimes[-1], resting)
        self._regimes = [(one, np.flatnonzero(in_force == k)) for k, one in enumerate(regimes)]
        self._spans = spans[:, None]
        self._start_masses = start_masses
        self._end_values = resting.values
        self._gaps = len(start_masses)
        self._row_width = len(resting.packed())
        self._window_width = self._gaps + self._row_width + len(resting.values)
        _, columns, _ = self._parts(np.arange(self._window_width, dtype=float))
        self._wage_column = int(columns.wage_position[0])

    def solve(self, guess: Floats) -> tuple[Floats, float]:
        """The unknowns and their residual.

        If Newton's method fails from the guess, it aims at a share of the guess's errors in place
        of zero, and that share shrinks in stages (a Newton homotopy).
        """
        with np.errstate(all="ignore"):
            unknowns = self._with_clearing_wage(guess)
            errors = self._residuals(unknowns)
            share_left = 1.0
            stage = 1.0
            while share_left > 0 and stage > _SHORTEST_STAGE:
                aim = max(share_left - stage, 0.0)
                found = self._newton(unknowns, aim * errors, _STAGE_TOLERANCE if aim else TOLERANCE)
                if found is None:
                    stage = min(stage, share_left) / 2
                else:
                    unknowns = found
                    share_left = aim
                    stage *= 2
            residual = float(np.abs(self._residuals(unknowns)).max())
        require_convergence("the search for the path of entry", residual, TOLERANCE, _REMEDY)
        return unknowns, residual

    def _newton(self, unknowns: Floats, target: Floats, tolerance: float) -> Floats | None:
        """Unknowns whose residuals are `target`; None if the steps stop making progress."""
        residuals = self._residuals(unknowns) - target
        for _ in range(_NEWTON_STEPS):
            if np.abs(residuals).max() <= tolerance:
                return unknowns
            try:
                solve = splu(self._jacobian(unknowns)).solve
            except RuntimeError:  # The matrix is singular.
                return None
            move = solve(residuals).reshape(unknowns.shape)
            size = norm(residuals)
            for damping in _DAMPINGS:
                trial = self._with_clearing_wage(unknowns - damping * move)
                residuals = self._residuals(trial) - target
                # A shorter next move is progress too, and does not depend on the equations' scales.
                if norm(residuals) < size or norm(solve(residuals)) < norm(move):
                    break
            else:
                return None
            unknowns = trial
        return None

    def _with_clearing_wage(self, unknowns: Floats) -> Floats:
        """With the wage solved for exactly, since Newton's steps stumble over its path's kinks."""
        start_masses, own, _ = self._parts(self._windows(unknowns))
        masses = mirrored((start_masses + own.masses) / 2)
        cleared = unknowns.copy()
        positions = Unknowns.of(cleared).wage_position
        for regime, rows in self._regimes:
            positions[rows, 0] = regime.clearing_position(masses[rows])
        return cleared

    def _windows(self, unknowns: Floats) -> Floats:
        """Each interval's window, as a read-only row."""
        flat = np.concatenate([self._start_masses, unknowns.ravel(), self._end_values])
        return sliding_window_view(flat, self._window_width)[:: self._row_width]

    def _parts(self, windows: Floats) -> tuple[Floats, Unknowns, Floats]:
        """The masses at the start, the interval's own unknowns, and the values at the end."""
        row_ends = self._gaps + self._row_width
        own = Unknowns.of(windows[..., self._gaps : row_ends])
        return windows[..., : self._gaps], own, windows[..., row_ends:]

    def _statics(self, windows: Floats) -> list[Statics]:
        return [regime.path.at(windows[rows, self._wage_column]) for regime, rows in self._regimes]

    def _equations(self, windows: Floats, statics: Sequence[Statics]) -> Floats:
        """Every condition's errors, with a row for each interval."""
        errors = []
        for (regime, rows), outcomes in zip(self._regimes, statics, strict=True):
            parts = self._parts(windows[rows])
            now = Interval(regime, outcomes, self.research_rule, self._spans[rows], *parts)
            errors.append(np.column_stack([condition(now) for condition in CONDITIONS]))
        return np.concatenate(errors)

    def _residuals(self, unknowns: Floats) -> Floats:
        windows = self._windows(unknowns)
        return self._equations(windows, self._statics(windows)).ravel()

    def _jacobian(self, unknowns: Floats) -> sparse.csc_array:
        """By forward differences. One step serves the same column of every window."""
        windows = self._windows(unknowns)
        statics = self._statics(windows)
        base = self._equations(windows, statics)
        perturbed = windows.copy()
        entries = []
        for column in range(self._window_width):
            perturbed[:, column] += _DIFFERENCE_STEP
            # Solving the markets is slow, and only the wage moves them.
            outcomes = self._statics(perturbed) if column == self._wage_column else statics
            moved = self._equations(perturbed, outcomes) - base
            perturbed[:, column] = windows[:, column]
            interval, row = np.nonzero(moved)
            offset = interval * self._row_width
            entries.append((moved[interval, row] / _DIFFERENCE_STEP, offset + row, offset + column))
        derivatives, rows, columns = (np.concatenate(part) for part in zip(*entries, strict=True))
        # The first masses and the last values are given, so their columns go.
        matrix = sparse.csc_array((derivatives, (rows, columns)))
        return matrix[:, self._gaps :][:, : unknowns.size]
