"""What happened in some product lines, and what one sees of it once a year."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from analytic.ladders.ladder import FOREIGN, Floats, Integers, Ladder
from tradeladder.core.compiled import kernel


@dataclass(frozen=True, eq=False)
class Histories:
    """Every event of some consecutive lines, each line's in order of time.

    Attributes
    ----------
    start : (lines,) states at date 0.
    line, time, outcome : for each event, its line (from 0), its time in years (below `years`)
        and its flat index into the ladder's (S, K, J) arrays.
    """

    ladder: Ladder
    years: int
    start: Integers
    line: Integers
    time: Floats
    outcome: Integers

    @classmethod
    def joined(cls, parts: Sequence["Histories"]) -> "Histories":
        """The histories of consecutive groups of lines, as one."""
        firsts = np.cumsum([0, *(len(part.start) for part in parts[:-1])])
        return cls(
            parts[0].ladder,
            parts[0].years,
            np.concatenate([part.start for part in parts]),
            np.concatenate([part.line + first for part, first in zip(parts, firsts, strict=True)]),
            np.concatenate([part.time for part in parts]),
            np.concatenate([part.outcome for part in parts]),
        )

    def by_line(self) -> "Histories":
        """The same events, ordered by line and then by time."""
        order = np.argsort(self.line, kind="stable")
        events = (self.line[order], self.time[order], self.outcome[order])
        return Histories(self.ladder, self.years, self.start, *events)

    @cached_property
    def event(self) -> Integers:
        """Each event's index among the ladder's events."""
        return np.unravel_index(self.outcome, self.ladder.target.shape)[1]

    @cached_property
    def _cell(self) -> Integers:
        """Each event's flat (line, date), for the first date that shows it."""
        return self.line * (self.years + 1) + self.time.astype(np.int64) + 1

    def yearly_sum(self, weights: Floats | Integers) -> Floats:
        """(lines, dates) sums of a weight per event over the year up to each date."""
        shape = (len(self.start), self.years + 1)
        return np.bincount(self._cell, weights, shape[0] * shape[1]).reshape(shape).astype(float)

    def observe(self) -> "Observations":
        """The lines at dates 0, 1, ..., `years`. An event at time t first shows at floor(t) + 1."""
        ladder, shape = self.ladder, (len(self.start), self.years + 1)
        seen = (
            # The fields of `Observations`. A state of -1 marks a year without an event.
            np.full(shape, -1, np.int64),
            np.zeros((*shape, 2)),
            np.zeros((*shape, 2), np.int64),
            np.full((*shape, 2), np.nan),
        )
        seen[0][:, 0] = self.start
        replaced = np.broadcast_to(ladder.replaces[:, None], ladder.target.shape).flatten()
        moves = (ladder.target.ravel(), ladder.steps.reshape(-1, 2), replaced)
        _observe(moves, self.line, self.time, self.outcome, seen)
        return Observations(*seen)


@kernel
def _observe(
    moves: tuple[Integers, Integers, Integers],
    line: Integers,
    time: Floats,
    outcome: Integers,
    seen: tuple[Integers, Floats, Integers, Floats],
) -> None:
    """Write each event at the first date that shows it, and then carry all that forward."""
    target, gains, replaced = moves
    state, steps, entries, birth = seen
    for n in range(len(line)):
        i, date, happened = line[n], int(time[n]) + 1, outcome[n]
        state[i, date] = target[happened]
        for country in range(2):
            steps[i, date, country] += gains[happened, country]
        if replaced[happened] >= 0:
            entries[i, date, replaced[happened]] += 1
            birth[i, date, replaced[happened]] = time[n]
    for i in range(len(state)):
        for date in range(1, state.shape[1]):
            moved, before = state[i, date], state[i, date - 1]
            state[i, date] = before if moved < 0 else moved
            for country in range(2):
                if entries[i, date, country] == 0:
                    birth[i, date, country] = birth[i, date - 1, country]
                steps[i, date, country] += steps[i, date - 1, country]
                entries[i, date, country] += entries[i, date - 1, country]


@dataclass(frozen=True, eq=False)
class Observations:
    """Yearly observations.

    Attributes
    ----------
    state : (lines, dates).
    steps : (lines, dates, 2) steps that each country's productivity has taken since date 0.
    entries : (lines, dates, 2) entries since date 0, which number the firms of a line.
    birth : (lines, dates, 2) the firm's date of entry; NaN for one that was there at date 0.
    """

    state: Integers
    steps: Floats
    entries: Integers
    birth: Floats

    def productivity(self, ladder: Ladder, levels: Floats, start: Integers | None = None) -> Floats:
        """(lines, dates, 2) productivity, if Home's is `levels` (by state) at date 0.

        `start` gives the states of date 0, if that is not the first date observed.
        """
        start = self.state[:, 0] if start is None else start
        steps = self.steps.astype(float)
        # Foreign starts `gap` steps behind Home.
        steps[..., FOREIGN] -= ladder.gap[start, None]
        return levels[start, None, None] * np.exp(ladder.log_step * steps)
