"""The two engines behind one interface: histories of lines, and statistics of blocks of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from abm.engines import kernels, sampling
from abm.engines.histories import Histories
from abm.engines.simpy_engine import LineEvent, simpy_histories
from abm.engines.tally import yearly_statistics
from abm.workers.threads import on_threads
from analytic.ladders.event_table import EventTable
from analytic.ladders.ladder import HOME, PREFIXES, Floats, Integers
from analytic.moments.statistics import event_weights

_LONG_BLOCK_LINE_YEARS = 1e6


class Block(NamedTuple):
    """Consecutive lines of one replication."""

    replication: int
    lines: range


@dataclass(frozen=True, eq=False)
class Engine:
    """What to simulate. `start` is the distribution at date 0, `levels` Home's productivity."""

    table: EventTable
    start: Floats
    levels: Floats
    years: int
    seed: int

    def histories(self, block: Block) -> Histories:
        """Every event of a block."""
        raise NotImplementedError

    def tally(self, block: Block) -> tuple[dict[str, float], Integers]:
        """A block's statistics, as sums over its lines, and its lines by state at the end."""
        raise NotImplementedError

    def tally_all(self, blocks: Sequence[Block]) -> dict[str, np.ndarray]:
        """`tally` for several blocks: statistics by block, and `last_states` in all."""
        sums, last_states = zip(*map(self.tally, blocks), strict=True)
        by_block = {name: np.array([one[name] for one in sums]) for name in sums[0]}
        return by_block | {"last_states": np.sum(last_states, axis=0)}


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

    def tally(self, block: Block) -> tuple[dict[str, float], Integers]:
        histories = self.histories(block, announce=True)
        statistics = yearly_statistics(histories, [self.table] * (self.years + 1), self.levels)
        last = np.bincount(histories.observe().state[:, -1], minlength=self.table.ladder.size)
        return {name: values.mean(axis=1).sum() for name, values in statistics.items()}, last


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

    @cached_property
    def _observables(self) -> tuple[np.ndarray, Floats, Floats, Floats]:
        table = self.table
        ranks = sum(on_top << bit for bit, on_top in enumerate(table.rankings.values()))
        factor = table.ladder.level_factor[..., HOME].ravel()[self._sampler.outcome]
        jobs = np.ascontiguousarray(table.employment, float)
        return np.asarray(ranks, np.uint8), jobs, self.levels, factor if table.scaled else jobs[:0]

    @cached_property
    def _weights(self) -> dict[str, tuple[list[str], Floats]]:
        """For each of the kernel's counts, the statistics it feeds and its weight in each."""
        table, years, outcome = self.table, self.years, self._sampler.outcome
        code = np.arange(kernels.PAIR_CODES)
        earlier, home_entry, foreign_entry = code >> 4, code >> 2 & 1, code >> 3 & 1
        pairs = {"leader_turnover": home_entry / years}
        for bit, name in enumerate(table.rankings):
            was_top, is_top = earlier >> bit & 1, code >> bit & 1
            pairs[name] = (np.where(is_top, home_entry, foreign_entry) | was_top ^ is_top) / years
        stocks = {name: values / (years + 1) for name, values in table.quantities.items()}
        events = event_weights(table.ladder)
        groups = {
            "pairs": pairs,
            "events": {name: weight.ravel()[outcome] / years for name, weight in events.items()},
            "lines": {name: values for name, values in stocks.items() if name not in table.scaled},
            "levels": {name: values for name, values in stocks.items() if name in table.scaled},
        }
        return {
            count: (list(group), np.array(list(group.values())).T.copy())
            for count, group in groups.items()
            if group
        }

    def _count(self, block: Block) -> Any:
        key = sampling.stream_key(self.seed, block.replication)
        first, end = block.lines.start, block.lines.stop
        return kernels.count_block(
            self._sampler, self._cumulative, key, first, end, self.years, *self._observables
        )

    def _count_interruptibly(self, block: Block) -> Any:
        """A kernel does not hear Ctrl-C, so a long one runs on a thread that can be left behind."""
        if len(block.lines) * self.years < _LONG_BLOCK_LINE_YEARS:
            return self._count(block)
        return dict(on_threads(self._count, {0: block}, 1))[0]

    def tally(self, block: Block) -> tuple[dict[str, float], Integers]:
        table, years = self.table, self.years
        lines, levels, events, pairs, created = self._count_interruptibly(block)
        counts = {"pairs": pairs, "events": events, "lines": lines[0], "levels": levels[0]}
        sums: dict[str, float] = {}
        for count, (names, weights) in self._weights.items():
            sums.update(zip(names, kernels.weigh(counts[count], weights), strict=True))
        if table.scaled:
            for prefix, level in zip(PREFIXES, table.ladder.relative_level, strict=True):
                _, first, last = (levels * level).sum(axis=1)
                sums |= {f"{prefix}first_level": first, f"{prefix}last_level": last}
        else:
            total, first, last = (lines * table.employment).sum(axis=1)
            sums["jobs"] = (total - (first + last) / 2) / years
            sums |= {"jobs_added": (last - first) / years, "jobs_created": created / years}
        return sums, lines[2]
