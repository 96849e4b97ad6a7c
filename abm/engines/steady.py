"""Lines at constant rates, on the compiled or the SimPy engine, behind one interface."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from abm.engines import alias_tables as sampling
from abm.engines import kernels
from abm.engines.counting import Counter
from abm.engines.histories import Histories
from abm.engines.owners import Owners, rules_of
from abm.engines.simpy_engine import LineEvent, simpy_histories
from abm.engines.tally import yearly_statistics
from analytic.ladders.event_table import EventTable
from analytic.ladders.ladder import Floats, Integers
from tradeladder.core.workers.threads import on_threads

_LONG_BLOCK_LINE_YEARS = 1e6
# For owners, a year is cut into stretches of about so many events, or half as many as lines.
_EVENTS_AT_ONCE = 500_000
_STRETCHES_AT_ONCE, _LINES_AT_ONCE = 5, 12_288


class Block(NamedTuple):
    """Consecutive lines of one replication."""

    replication: int
    lines: range


@dataclass(frozen=True, eq=False)
class Engine:
    """Simulates lines at an event table's constant rates.

    Attributes
    ----------
    start : (S,) the distribution of lines at date 0.
    levels : (S,) Home's productivity by state then.
    years : lines are observed at dates 0, 1, ..., `years`.
    seed : with a line's replication and number, it decides all of the line's draws.
    """

    table: EventTable
    start: Floats
    levels: Floats
    years: int
    seed: int

    def histories(self, block: Block) -> Histories:
        """Every event of a block."""
        raise NotImplementedError

    def tally_all(self, blocks: Sequence[Block]) -> dict[str, np.ndarray]:
        """Statistics by block, as sums over its lines, and all lines by state as `last_states`."""
        raise NotImplementedError

    def owners_by_date(
        self, replication: int, lines: int, invariant: Floats | None, economies: int = 1
    ) -> Iterator[Owners]:
        """One `Owners` of a replication's `lines`, yielded at each date. See `Owners.at_start`."""
        histories = self.histories(Block(replication, range(lines)))
        owners = Owners.at_start(
            self.table, histories.start, self.seed, replication, invariant, economies
        )
        for _ in owners.by_year(histories, self.table.expansion):
            yield owners


@dataclass(frozen=True, eq=False)
class SimpyEngine(Engine):
    """Firms as processes. `on_event` hears of each event once, when moments are measured."""

    on_event: Callable[[LineEvent], object] | None = None

    def histories(self, block: Block, *, announce: bool = False) -> Histories:
        return simpy_histories(
            self.table.ladder,
            self.table.rates,
            self.start,
            seed=self.seed,
            replication=block.replication,
            lines=block.lines,
            years=self.years,
            on_event=self.on_event if announce else None,
        )

    def tally_all(self, blocks: Sequence[Block]) -> dict[str, np.ndarray]:
        sums, last_states = zip(*map(self._tally, blocks), strict=True)
        by_block = {name: np.array([one[name] for one in sums]) for name in sums[0]}
        return by_block | {"last_states": np.sum(last_states, axis=0)}

    def _tally(self, block: Block) -> tuple[dict[str, float], Integers]:
        histories = self.histories(block, announce=True)
        statistics = yearly_statistics(histories, [self.table] * (self.years + 1), self.levels)
        last = np.bincount(histories.observe().state[:, -1], minlength=self.table.ladder.size)
        return {name: values.mean(axis=1).sum() for name, values in statistics.items()}, last


class _Log:
    """The `wanted` events of all lines in a stretch of time, and the lines' `state` at its end."""

    def __init__(self, sampler: kernels.Sampler, wanted: np.ndarray, lines: int, room: int) -> None:
        self._sampler, self._wanted = sampler, wanted
        self._rows: Any = np.empty(room, np.int64), np.empty(room), np.empty(room, np.int64)
        self._count = 0
        self.state = np.empty(lines, np.int32)

    def add(self, spells: Sequence[np.ndarray], lines: slice, until: float) -> None:
        """Move some of the `kernels.first_spells` on to the end of the stretch."""
        own: Any = tuple(values[lines] for values in spells)
        first = self._count
        while True:
            self._count, is_done = kernels.log_until(
                self._sampler, own, until, self._wanted, self._rows, self._count
            )
            if is_done:
                break
            self._rows = tuple(np.resize(one, 2 * self._count + 4096) for one in self._rows)
        self._rows[0][first : self._count] += lines.start
        self.state[lines] = own[0]

    def take(self) -> tuple[Integers, Floats, Integers]:
        """Each event's line, time and outcome. The next `add` overwrites them."""
        count, self._count = self._count, 0
        line, time, outcome = self._rows
        return line[:count], time[:count], outcome[:count]


class CompiledEngine(Engine):
    """Counts as it goes, so memory grows with neither lines nor years."""

    @cached_property
    def _sampler(self) -> kernels.Sampler:
        return sampling.forward_sampler(self.table)

    @cached_property
    def _cumulative(self) -> Floats:
        return sampling.cumulative(self.start)

    def histories(self, block: Block) -> Histories:
        key, lines = sampling.stream_key(self.seed, block.replication), block.lines
        recorded = kernels.record_lines(
            self._sampler, self._cumulative, key, lines.start, lines.stop, self.years
        )
        return Histories(self.table.ladder, self.years, *recorded)

    def owners_by_date(
        self, replication: int, lines: int, invariant: Floats | None, economies: int = 1
    ) -> Iterator[Owners]:
        """As in `Engine`, but only a few years' events are in memory at a time."""
        table, sampler = self.table, self._sampler
        key = sampling.stream_key(self.seed, replication)
        spells = kernels.first_spells(sampler, self._cumulative, key, lines)
        owners = Owners.at_start(table, spells[0], self.seed, replication, invariant, economies)
        yield owners

        rules, given = rules_of(table.ladder, table.closed, table.expansion)
        wanted = rules.matters[sampler.outcome]
        by_state = (table.outcome_rates.ravel() * rules.matters).reshape(len(self.start), -1)
        events = lines * self.start @ by_state.sum(axis=1)
        parts = 1 + int(events / max(_EVENTS_AT_ONCE, lines / 2))
        room = int(1.1 * events / parts) + 2048
        logs = [_Log(sampler, wanted, lines, room) for _ in range(_STRETCHES_AT_ONCE)]
        for first in range(0, self.years * parts, len(logs)):
            ends = [n / parts for n in range(first + 1, self.years * parts + 1)[: len(logs)]]
            # A group of lines goes through several stretches while it is in the cache.
            for line in range(0, lines, _LINES_AT_ONCE):
                for log, until in zip(logs, ends, strict=False):
                    log.add(spells, slice(line, line + _LINES_AT_ONCE), until)
            for log, until in zip(logs, ends, strict=False):
                owners.move_by(rules, given, *log.take())
                owners.state[:] = log.state  # The log left out events that change only the state.
                if until.is_integer():
                    yield owners

    @cached_property
    def _counters(self) -> list[Counter]:
        return [
            Counter(self.table, view, self._sampler, self._cumulative, self.levels, self.years)
            for view in self.table.viewpoints
        ]

    def _count(self, blocks: Sequence[Block]) -> tuple[Floats, Floats]:
        """The mean over viewpoints. Each draws the same lines again, which spares the kernel."""
        keys = [sampling.stream_key(self.seed, block.replication) for block in blocks]
        lines = [block.lines for block in blocks]
        sums, last_states = zip(*(one.count(keys, lines) for one in self._counters), strict=True)
        return np.mean(sums, axis=0), last_states[0]

    def tally_all(self, blocks: Sequence[Block]) -> dict[str, np.ndarray]:
        if len(blocks[0].lines) * self.years < _LONG_BLOCK_LINE_YEARS:
            sums, last_states = self._count(blocks)
        else:
            # A kernel does not hear Ctrl-C, so a long one runs on a thread that can be left behind.
            alone = {number: [block] for number, block in enumerate(blocks)}
            parts = [part for _, part in on_threads(self._count, alone, 1)]
            sums = np.concatenate([part[0] for part in parts])
            last_states = np.sum([part[1] for part in parts], axis=0)
        by_block = dict(zip(self._counters[0].names, sums.T, strict=True))
        return by_block | {"last_states": last_states.astype(np.int64)}
