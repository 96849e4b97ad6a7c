"""Varieties added up by owner, and firms compared between years, compiled."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from analytic.ladders.ladder import Floats, Integers
from tradeladder.core.compiled import kernel

U = np.uint64  # Unsigned indices spare a check for negative ones.


class ActiveFirms(NamedTuple):
    """A country's active firms, in order of number. Employment is in units of Home's labor."""

    number: Integers
    varieties: Integers
    domestic_sales: Floats
    export_sales: Floats
    employment: Floats
    export_employment: Floats


@kernel
def _ones_in(word: Any) -> Any:
    """How many bits are set. The compiler knows this loop, and makes one instruction of it."""
    count = U(0)
    while word:
        word &= word - U(1)
        count += U(1)
    return count


@kernel
def by_owner(
    owner: Integers,
    founded: int,
    varieties: NDArray[np.uint64],
    is_exported: NDArray[np.bool_],
    weights: tuple[Floats, ...],
    cost_shares: tuple[Floats, ...],
    scale: Floats,
    wage: float,
) -> ActiveFirms:
    """A country's active firms, with their varieties, sales and employment summed.

    Each firm ever founded has a bit that tells whether it is active. Its place among the active is
    then the number of bits set before its own (a rank query), so nothing needs sorting.

    Parameters
    ----------
    owner : by variety, the number of the country's best firm.
    founded : how many firms the country has ever had.
    varieties : those that the country makes.
    is_exported : by variety.
    weights, cost_shares : by variety, in the domestic market and then in the export market.
    scale : (2,) the sales from a unit of weight in each.
    wage : what turns the wage bill into employment, by multiplying it.
    """
    count = len(varieties)
    is_active = np.zeros(founded // 64 + 1, U)
    for n in range(count):
        firm = U(owner[varieties[n]])
        # Firm f is bit f % 64 of word f // 64.
        is_active[firm >> U(6)] |= U(1) << (firm & U(63))
    active_before, active = np.empty(len(is_active), U), U(0)
    for word in range(len(is_active)):
        active_before[word] = active
        active += _ones_in(is_active[word])

    places = np.empty(count, np.uint32)
    for n in range(count):
        firm = U(owner[varieties[n]])
        lower_bits = is_active[firm >> U(6)] & ((U(1) << (firm & U(63))) - U(1))
        places[n] = active_before[firm >> U(6)] + _ones_in(lower_bits)
    counts, sums = np.zeros((2, np.int64(active)), np.int64), np.zeros((4, np.int64(active)))
    for n in range(count):
        j, place = varieties[n], places[n]
        counts[0, place] = owner[j]
        counts[1, place] += 1
        domestic, exports = weights[0][j] * scale[0], weights[1][j] * scale[1] * is_exported[j]
        export_jobs = exports * cost_shares[1][j] * wage
        sums[0, place] += domestic
        sums[1, place] += exports
        sums[2, place] += domestic * cost_shares[0][j] * wage + export_jobs
        sums[3, place] += export_jobs
    return ActiveFirms(counts[0], counts[1], sums[0], sums[1], sums[2], sums[3])


@kernel
def survivors(old: ActiveFirms, new: ActiveFirms) -> tuple[int, float, float, float, float]:
    """Totals over the firms that are active in both years, by merging the two sorted lists.

    Returns
    -------
    Their number, their jobs before, their jobs after, the jobs that they kept (each firm's smaller
    employment), and the jobs for export that they kept.
    """
    was, now = np.empty((2, len(old.number) + 1), np.uint32)
    earlier, later = old.number, new.number
    i = j = count = U(0)
    while i < len(earlier) and j < len(later):  # A merge without a branch to guess.
        first, second = earlier[i], later[j]
        was[count], now[count] = i, j
        count += U(first == second)
        i += U(first <= second)
        j += U(second <= first)
    before = after = kept = exports_kept = 0.0
    for n in range(count):
        before += old.employment[was[n]]
        after += new.employment[now[n]]
        kept += min(old.employment[was[n]], new.employment[now[n]])
        exports_kept += min(old.export_employment[was[n]], new.export_employment[now[n]])
    return int(count), before, after, kept, exports_kept
