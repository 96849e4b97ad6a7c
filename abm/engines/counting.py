"""The set-up of `kernels.count_blocks`, which simulates lines at constant rates and only counts.

The kernel keeps a few counts: lines by state, events by kind, and changes between dates. Every
statistic is a linear function of those, and `_weights` gives its coefficients.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from abm.engines import kernels
from abm.engines.kernels import U, Words
from analytic.ladders.event_table import EventTable, Viewpoint
from analytic.ladders.ladder import (
    FOREIGN,
    HOME,
    NOBODY,
    PREFIXES,
    Floats,
    Integers,
    Ladder,
    losses,
)
from analytic.moments.statistics import event_weights, trend_steps
from tradeladder.core.compiled import aligned_zeros


class Counter:
    """Counts the statistics of blocks of lines, from one firm's viewpoint.

    Parameters
    ----------
    view : the firm to follow. The kernel calls it Home's.
    sampler : the table's `forward_sampler`.
    cumulative : (S,) the cumulative distribution of states at date 0.
    levels : (S,) Home's productivity by state then. Only a scaled table uses it.
    years : lines are observed at dates 0, 1, ..., `years`.
    """

    def __init__(
        self,
        table: EventTable,
        view: Viewpoint,
        sampler: kernels.Sampler,
        cumulative: Floats,
        levels: Floats,
        years: int,
    ) -> None:
        ladder = table.ladder
        example, kind = outcome_kinds(ladder, table.closed)
        arrivals = _packed_arrivals(view)
        # The K index of each choice's flat (S, K, J) outcome.
        event = sampler.outcome // ladder.target.shape[2] % len(ladder.names)
        choices = (
            arrivals[sampler.target]
            | entry_flags(ladder, view.firm)[event] << kernels.ENTRY
            | kind[sampler.outcome].astype(U) << kernels.KIND
        )
        quantiles = np.arange(kernels.GUIDE_CELLS) / kernels.GUIDE_CELLS
        self._counting = kernels.Counting(
            bits=sampler.bits,
            slots=np.column_stack([sampler.threshold, choices.reshape(-1, 2)]),
            by_state=np.column_stack([sampler.mean_wait, view.employment]),
            cumulative=cumulative,
            guide=np.searchsorted(cumulative, quantiles),
            packed_first=arrivals,
            levels=np.array(levels if table.scaled else [], float),
            level_factor=ladder.level_factor.reshape(-1, 2)[example, HOME],
        )
        self._years = years
        self.names, self._weights = _weights(table, view, example, years)

    def count(self, keys: Sequence[np.uint64], blocks: Sequence[range]) -> tuple[Floats, Floats]:
        """(blocks, `names`) sums over each block's lines, and lines by state at the last date."""
        spans = np.array([(lines.start, lines.stop) for lines in blocks])
        lanes = aligned_zeros((1,), kernels.LANE_FIELDS)
        return kernels.count_blocks(
            self._counting, lanes, np.array(keys, U), spans, self._years, self._weights
        )


@lru_cache(maxsize=8)  # Models share their ladders.
def outcome_kinds(ladder: Ladder, closed: bool) -> tuple[Integers, Integers]:
    """One flat outcome of each kind, and each outcome's kind.

    Outcomes of one kind share their event, the steps that they add and who loses the product.
    """
    added = [ladder.steps[..., HOME], ladder.steps[..., FOREIGN]]
    if closed:
        added.append(trend_steps(ladder, closed)[..., HOME])
    if not ladder.occupied.all():  # An event may then take a firm's product in some states only.
        added.append(losses(ladder) @ [1, 2])
    # One integer for each combination of event and steps, as the digits of a mixed-radix number.
    codes = np.arange(len(ladder.names))[:, None]
    for steps in added:
        codes = codes * (np.ptp(steps) + 1) + (steps - steps.min())
    return np.unique(codes.ravel(), return_index=True, return_inverse=True)[1:]


def entry_flags(ladder: Ladder, firm: int) -> Words:
    """(K,) by event: 1 if it replaces this firm, 2 if it replaces its rival, and else 0."""
    return np.select([ladder.replaces == NOBODY, ladder.replaces == firm], [0, 1], 2).astype(U)


def _packed_arrivals(view: Viewpoint) -> Words:
    """(S,) the fields of a packed choice that depend only on the state it leads to."""
    packed = np.arange(len(view.employment), dtype=U)
    for bit, on_top in enumerate(view.on_top.values()):
        packed |= on_top.astype(U) << (kernels.RANKS + U(bit))
    return packed


def _weights(
    table: EventTable, view: Viewpoint, example: Integers, years: int
) -> tuple[list[str], Floats]:
    """The statistics, which are means over years or dates, and each count's weight in each."""
    ladder, size = table.ladder, table.ladder.size
    stocks_from = kernels.CHANGES + len(example)

    def by_state(count: int) -> slice:
        return slice(stocks_from + count * size, stocks_from + (count + 1) * size)

    # Each term is a statistic, the counts that feed it, and their weights.
    terms: list[tuple[str, int | slice, Floats | float]] = [
        (name, count, 1 / years) for count, name in enumerate(["leader_turnover", *view.on_top])
    ]
    for name, weight in event_weights(ladder, table.closed).items():
        terms.append((name, slice(kernels.CHANGES, stocks_from), weight.ravel()[example] / years))
    for name, values in table.quantities.items():
        seen = kernels.LEVELS_SEEN if name in table.scaled else kernels.LINES_SEEN
        terms.append((name, by_state(seen), values / (years + 1)))
    if table.scaled:
        for prefix, level in zip(PREFIXES, table.trend_levels, strict=True):
            terms.append((f"{prefix}first_level", by_state(kernels.FIRST_LEVELS), level))
            terms.append((f"{prefix}last_level", by_state(kernels.LAST_LEVELS), level))
    else:
        jobs = view.employment / years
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
