"""What infinitely many lines do between two dates. All of it is linear in the opening masses."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from analytic.ladders.chain import advance, generator
from analytic.ladders.event_table import EventTable
from analytic.ladders.ladder import FOREIGN, HOME, NOBODY, Floats, Integers, Ladder
from analytic.moments.statistics import event_weights

NEGLIGIBLE_MASS = 1e-13
_COLUMNS_AT_ONCE = 64


class Step(NamedTuple):
    """A stretch of time with constant (S, K) rates.

    A step that comes `at_once` takes no time, and its `rates` are the chances of each event.
    """

    years: float
    rates: Floats
    at_once: bool = False

    def carry(self, forward: sparse.csr_array, masses: Floats) -> Floats:
        """Masses after the step, given a transposed `generator` of its rates."""
        if self.at_once:
            return masses + forward @ masses
        return advance(forward, masses, self.years)


class Span:
    """The time between two dates, as steps of constant rates."""

    def __init__(self, ladder: Ladder, steps: Sequence[Step]) -> None:
        self._ladder = ladder
        self._steps = steps
        self._built: dict[tuple[int, int], list[sparse.csr_array]] = {}

    def _forward(self, *, ends: int = NOBODY, weighted_by: int = NOBODY) -> list[sparse.csr_array]:
        """Each step's transposed `generator`. Building one costs more than using it."""
        if (ends, weighted_by) not in self._built:
            self._built[ends, weighted_by] = [
                generator(self._ladder, step.rates, ends=ends, weighted_by=weighted_by).T.tocsr()
                for step in self._steps
            ]
        return self._built[ends, weighted_by]

    def _through(self, matrices: Sequence[sparse.csr_array], masses: Floats) -> Floats:
        for step, matrix in zip(self._steps, matrices, strict=True):
            masses = step.carry(matrix, masses)
        return masses

    def lines(self, opening: Floats) -> Floats:
        """(S,) shares of lines at the later date."""
        return self._through(self._forward(), opening)

    def quality(self, opening: Floats) -> Floats:
        """(S,) Home's productivity, summed over the lines in each state, at the later date."""
        return self._through(self._forward(weighted_by=HOME), opening)

    def lines_and_events(self, opening: Floats) -> tuple[Floats, dict[str, float]]:
        """`lines`, and the events per line on the way, which extra states add up."""
        size = self._ladder.size
        weights = event_weights(self._ladder)
        per_event = (np.array(list(weights.values())) * self._ladder.probability).sum(axis=3)
        matrices = []
        for step, forward in zip(self._steps, self._forward(), strict=True):
            counters = sparse.csr_array((per_event * step.rates).sum(axis=2))
            matrix = sparse.vstack([forward, counters], "csr")
            matrix.resize((size + len(weights),) * 2)
            matrices.append(matrix)
        moved = self._through(matrices, np.append(opening, np.zeros(len(weights))))
        return moved[:size], dict(zip(weights, moved[size:], strict=True))

    def turnover(self, before: EventTable, after: EventTable, opening: Floats) -> dict[str, float]:
        """The share of lines whose top firm is another one at the later date, by each ranking."""
        names = [name for name in before.rankings if name in after.rankings]
        # Whether Home's firm is on top. The first column follows it, whatever its rank.
        was, now = (
            np.column_stack([np.ones(len(opening), bool), *(table.rankings[n] for n in names)])
            for table in (before, after)
        )
        home_stays = self._through(self._forward(ends=HOME), opening[:, None] * was) * now
        foreign_stays = self._through(self._forward(ends=FOREIGN), opening[:, None] * ~was) * ~now
        changed = opening.sum() - (home_stays + foreign_stays).sum(axis=0)
        changed = np.where(changed > NEGLIGIBLE_MASS, changed, 0.0)
        return dict(zip(["leader_turnover", *names], changed.tolist(), strict=True))

    def jobs_kept(
        self, before: Floats, after: Floats, opening: Floats, within: Integers | None = None
    ) -> float:
        """The mean of the smaller of a Home firm's employment at the two dates; zero if it exits.

        Naming the states that lines stay `within` saves the work on all others.
        """
        lives = self._forward(ends=HOME)
        if within is not None:
            lives = [matrix[within][:, within] for matrix in lives]
            before, after, opening = before[within], after[within], opening[within]
        occupied = np.flatnonzero(opening > NEGLIGIBLE_MASS)
        kept = 0.0
        for first in range(0, len(occupied), _COLUMNS_AT_ONCE):
            states = occupied[first : first + _COLUMNS_AT_ONCE]
            cohorts = np.zeros((len(opening), len(states)))
            cohorts[states, np.arange(len(states))] = opening[states]
            kept += (self._through(lives, cohorts) * np.minimum.outer(after, before[states])).sum()
        return kept
