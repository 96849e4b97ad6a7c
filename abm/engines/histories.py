"""What happened in some product lines, and what one sees of it once a year."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from analytic.ladders.ladder import FOREIGN, HOME, Floats, Integers, Ladder


@dataclass(frozen=True, eq=False)
class Histories:
    """Every event of some consecutive lines, ordered by line and then by time.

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

    def _latest(self, events: Integers) -> Integers:
        """(lines, dates) the last of these events before each date, or -1."""
        latest = np.full(len(self.start) * (self.years + 1), -1)
        np.maximum.at(latest, self._cell[events], events)
        return np.maximum.accumulate(latest.reshape(len(self.start), -1), axis=1)

    def observe(self) -> "Observations":
        """The lines at dates 0, 1, ..., `years`."""
        ladder = self.ladder
        latest = self._latest(np.arange(len(self.time)))
        arrived = np.append(ladder.target.ravel()[self.outcome], 0)
        steps = ladder.steps.reshape(-1, 2)[self.outcome]
        by_country = []
        for country in (HOME, FOREIGN):
            entry = ladder.replaces[self.event] == country
            by_country.append(
                (
                    self.yearly_sum(steps[:, country]).cumsum(axis=1),
                    self.yearly_sum(entry).cumsum(axis=1).astype(np.int64),
                    np.append(self.time, np.nan)[self._latest(np.flatnonzero(entry))],
                )
            )
        return Observations(
            np.where(latest < 0, self.start[:, None], arrived[latest]),
            *(np.stack(pair, axis=-1) for pair in zip(*by_country, strict=True)),
        )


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
        behind = np.column_stack([np.zeros(len(start)), ladder.gap[start]])
        return levels[start, None, None] * np.exp(ladder.log_step * (self.steps - behind[:, None]))
