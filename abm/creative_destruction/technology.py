"""A year's innovations and the barrier, compiled.

A random number depends only on a key and the variety. So two economies with the same keys share
their shocks, whatever their parameters.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from analytic.core.compiled import kernel
from analytic.ladders.ladder import Floats, Integers

Flags = NDArray[np.bool_]
Varieties = NDArray[np.uint32]  # Unsigned indices spare a check for negative ones.
_SAMPLED = 64  # One variety in this many gives a first idea of where the bottom ends.


class Technology(NamedTuple):
    """Productivities and owners by country and variety, and the number of firms ever founded."""

    best: Floats
    second: Floats
    owner: Integers
    firms: Integers


@kernel
def _bits(key: int, position: int) -> tuple[Any, Any]:
    """Two sets of 32 random bits from the SplitMix64 stream that starts at `key`."""
    z = np.uint64(key) + np.uint64(position) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64(z >> np.uint64(32)), np.int64(np.uint32(z ^ (z >> np.uint64(31))))


@kernel
def _any_of(eligible: Flags, key: int, varieties: Varieties) -> Varieties:
    """For each of `varieties`, a uniformly chosen one of the eligible, of which there is one."""
    chosen, size = np.empty_like(varieties), len(eligible)
    waiting, count, attempt = np.arange(len(varieties), dtype=np.uint32), len(varieties), 0
    while count:
        tried, count = count, 0
        for i in waiting[:tried]:
            pick = np.uint32(_bits(key, attempt * size + varieties[i])[0] * size >> 32)
            chosen[i], waiting[np.uint32(count)] = pick, i
            count += not eligible[pick]
        attempt += 1
    return chosen


@kernel
def arrive(size: int, key: int, arrivals: Floats) -> tuple[Varieties, NDArray[np.uint8]]:
    """The varieties that have a draw this year, and whose it is, as an index into `arrivals`."""
    # Home's chances start at the bottom and Foreign's at the top, so neither moves the other's.
    home_entry, home, foreign, foreign_entry = (
        int(2**32 * arrivals[1]),
        int(2**32 * (arrivals[0] + arrivals[1])),
        int(2**32 * (1 - arrivals[2] - arrivals[3])),
        int(2**32 * (1 - arrivals[3])),
    )
    hit, chances = np.empty(size + 1, np.uint32), np.empty(size + 1, np.uint32)
    count, nobody = np.uint64(0), np.uint64(foreign - home)
    for pair in range((size + 1) // 2):
        first, second = _bits(key, pair)
        hit[count], chances[count] = 2 * pair, first
        count += np.uint64(np.uint64(first - home) >= nobody)
        hit[count], chances[count] = 2 * pair + 1, second
        count += np.uint64(np.uint64(second - home) >= nobody)
    if count and hit[count - np.uint64(1)] == size:
        count -= np.uint64(1)
    kind = np.empty(count, np.uint8)
    for i, chance in enumerate(chances[:count]):
        kind[i] = 2 * (chance >= foreign) + (chance < home_entry) + (chance >= foreign_entry)
    return hit[:count], kind


@kernel
def _exp(x: float) -> float:
    """exp(x) in arithmetic that vectorizes: to 1e-12 up to x = 5, and to 1e-7 up to 37."""
    z = x / 256
    square = z * z
    total = z + square * (
        (1 / 2 + z * (1 / 6)) + square * (1 / 24 + z * (1 / 120) + square * (1 / 720))
    )
    for _ in range(8):
        total *= total + 2
    return 1 + total


@kernel
def innovate(
    state: Technology,
    made: Flags,
    hit: Varieties,
    kind: NDArray[np.uint8],
    log_steps: Floats,
    key: int,
) -> Flags:
    """Apply what `arrive` drew, given what each country `made`. Returns which draws won."""
    best, second, owner, firms = state
    steps, won = np.empty_like(log_steps), np.empty(len(hit), np.bool_)
    for i in range(len(hit)):
        steps[i] = _exp(log_steps[i])
    winners, counts = np.empty((4, len(hit) + 1), np.uint32), np.zeros(4, np.uint32)
    for i in range(len(hit)):
        j, k = hit[i], kind[i]
        country = np.uint8(k >> 1)
        held, seller = best[country, j], np.uint8(country ^ (not made[country, j]))
        drawn = best[seller, j] * steps[i]
        second[country, j] = max(second[country, j], min(held, drawn))
        best[country, j], won[i], winners[k, counts[k]] = max(held, drawn), drawn > held, j
        counts[k] += drawn > held
    for innovator in range(4):
        side, taken = innovator // 2, winners[innovator, : counts[innovator]]
        owners = np.arange(firms[side], firms[side] + len(taken))
        if innovator % 2 == 0 and made[side].any():
            for i, j in enumerate(_any_of(made[side], key, taken)):
                owners[i] = owner[side, j]
        else:
            firms[side] += len(taken)
        for i, j in enumerate(taken):
            owner[side, j] = owners[i]
    return won


@kernel
def _made_below(best: Floats, made: Flags, ceiling: float) -> Varieties:
    """The varieties made with a productivity of `ceiling` at most."""
    size = len(best)
    below = np.zeros(size + -size % 8, np.bool_)
    for j in range(size):
        below[j] = made[j] & (best[j] <= ceiling)
    found, count = np.empty(size + 8, np.uint32), 0
    for word, eight in enumerate(below.view(np.uint64)):
        for j in range(8 * word, 8 * word + (8 if eight else 0)):
            found[count] = j
            count += below[j]
    return found[:count]


@kernel
def _smallest(values: Floats, rank: int) -> float:
    """`np.partition(values, rank)[rank]` in place, since numba's takes seconds to compile."""
    low, high = 0, len(values) - 1
    while low < high:
        pivot, left, right = values[rank], low, high
        while left <= right:
            while values[left] < pivot:
                left += 1
            while values[right] > pivot:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left, right = left + 1, right - 1
        low, high = left if right < rank else low, right if rank < left else high
    return values[rank]


@kernel
def lift(best: Floats, second: Floats, made: Flags, key: int, count: int) -> None:
    """The barrier: the lowest `count` of the varieties that a country makes copy random others."""
    sample, rank = best[::_SAMPLED][made[::_SAMPLED]], int(1.25 * count / _SAMPLED) + 6
    low = _made_below(best, made, _smallest(sample, rank) if rank < len(sample) else np.inf)
    if len(low) < count:
        low = _made_below(best, made, np.inf)
    levels = best[low]
    highest = _smallest(levels.copy(), count - 1)
    ties, found = count - (levels < highest).sum(), 0  # Copying makes ties common.
    for j in low:
        if best[j] < highest or (best[j] == highest and ties > 0):
            ties -= best[j] == highest
            low[found], made[j], second[j] = j, False, best[j]
            found += 1
    for i, donor in enumerate(_any_of(made, key, low[:count])):
        best[low[i]], made[low[i]] = best[donor], True
