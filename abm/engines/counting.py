"""An event table as the counting kernel wants it, and the statistics that its counts add up to."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from abm.engines import kernels
from abm.engines.kernels import U, Words
from analytic.core.compiled import aligned_zeros
from analytic.ladders.event_table import EventTable
from analytic.ladders.ladder import FOREIGN, HOME, PREFIXES, Floats, Integers, Ladder
from analytic.moments.statistics import event_weights


class Counter:
    """Counts blocks of lines that start from a `cumulative` distribution with Home's `levels`."""

    def __init__(
        self,
        table: EventTable,
        sampler: kernels.Sampler,
        cumulative: Floats,
        levels: Floats,
        years: int,
    ) -> None:
        ladder = table.ladder
        example, kind = outcome_kinds(ladder)
        arrivals = _packed_arrivals(table)
        choices = (
            arrivals[sampler.target]
            | sampler.entry.astype(U) << kernels.ENTRY
            | kind[sampler.outcome].astype(U) << kernels.KIND
        )
        quantiles = np.arange(kernels.GUIDE_CELLS) / kernels.GUIDE_CELLS
        self._counting = kernels.Counting(
            bits=sampler.bits,
            slots=np.column_stack([sampler.threshold, choices.reshape(-1, 2)]),
            by_state=np.column_stack([sampler.mean_wait, table.employment]),
            cumulative=cumulative,
            guide=np.searchsorted(cumulative, quantiles),
            packed_first=arrivals,
            levels=np.array(levels if table.scaled else [], float),
            level_factor=ladder.level_factor.reshape(-1, 2)[example, HOME],
        )
        self._years = years
        self.names, self._weights = _weights(table, example, years)

    def count(self, keys: Sequence[np.uint64], blocks: Sequence[range]) -> tuple[Floats, Floats]:
        """(blocks, `names`) sums over each block's lines, and lines by state at the last date."""
        spans = np.array([(lines.start, lines.stop) for lines in blocks])
        lanes = aligned_zeros((1,), kernels.LANE_FIELDS)
        return kernels.count_blocks(
            self._counting, lanes, np.array(keys, U), spans, self._years, self._weights
        )


@lru_cache(maxsize=8)  # Models share their ladders.
def outcome_kinds(ladder: Ladder) -> tuple[Integers, Integers]:
    """One flat outcome of each kind, and each outcome's kind: its event and the steps it adds."""
    steps = ladder.steps - ladder.steps.min()
    base = steps.max() + 1
    event = np.arange(len(ladder.names))[:, None]
    codes = (event * base + steps[..., HOME]) * base + steps[..., FOREIGN]
    return np.unique(codes.ravel(), return_index=True, return_inverse=True)[1:]


def _packed_arrivals(table: EventTable) -> Words:
    """(S,) the fields of a packed choice that depend only on the state it leads to."""
    packed = np.arange(table.ladder.size, dtype=U)
    for bit, on_top in enumerate(table.rankings.values()):
        packed |= on_top.astype(U) << (kernels.RANKS + U(bit))
    return packed


def _weights(table: EventTable, example: Integers, years: int) -> tuple[list[str], Floats]:
    """The statistics, which are means over years or dates, and each count's weight in each."""
    ladder, size = table.ladder, table.ladder.size
    stocks_from = kernels.CHANGES + len(example)

    def by_state(count: int) -> slice:
        return slice(stocks_from + count * size, stocks_from + (count + 1) * size)

    # Each term is a statistic, the counts that feed it, and their weights.
    terms: list[tuple[str, int | slice, Floats | float]] = [
        (name, count, 1 / years) for count, name in enumerate(["leader_turnover", *table.rankings])
    ]
    for name, weight in event_weights(ladder).items():
        terms.append((name, slice(kernels.CHANGES, stocks_from), weight.ravel()[example] / years))
    for name, values in table.quantities.items():
        seen = kernels.LEVELS_SEEN if name in table.scaled else kernels.LINES_SEEN
        terms.append((name, by_state(seen), values / (years + 1)))
    if table.scaled:
        for prefix, level in zip(PREFIXES, ladder.relative_level, strict=True):
            terms.append((f"{prefix}first_level", by_state(kernels.FIRST_LEVELS), level))
            terms.append((f"{prefix}last_level", by_state(kernels.LAST_LEVELS), level))
    else:
        jobs = table.employment / years
        first, last = by_state(kernels.FIRST_LINES), by_state(kernels.LAST_LINES)
        # A year's jobs are the mean of its two dates', so the first and the last count half.
        terms.append(("jobs", by_state(kernels.LINES_SEEN), jobs))
        terms += [("jobs", first, -jobs / 2), ("jobs", last, -jobs / 2)]
        terms += [("jobs_added", first, -jobs), ("jobs_added", last, jobs)]
        terms.append(("jobs_created", kernels.CHANGES - 1, 1 / years))

    names = list(dict.fromkeys(name for name, _, _ in terms))
    last_count = kernels.LAST_LEVELS if table.scaled else kernels.LAST_LINES
    weights = np.zeros((by_state(last_count).stop, len(names)))
    for name, counts, each in terms:
        weights[counts, names.index(name)] = each
    return names, weights
