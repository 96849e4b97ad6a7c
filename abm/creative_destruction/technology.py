"""A year of creative destruction in a finite set of varieties, compiled.

`arrive` picks the varieties that get an idea this year, and whose it is. `innovate` applies the
ideas: each is a random step above the productivity of the variety's seller in the innovator's
country, and it takes the variety if it beats that country's best. `lift` is the reflecting barrier
that keeps the distribution of productivity stationary.

Random numbers are counter-based: each depends only on a key and the variety. So two economies with
the same keys have common random numbers, whatever their parameters.

Loops are short and do one thing. A processor holds back its loads while the place of an earlier
store is unknown, so looking up and picking out are several times as fast apart as together. Lists
are filled without a branch: every item is written, and the count moves on only for those to keep.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from analytic.ladders.ladder import Floats, Integers
from tradeladder.core.compiled import kernel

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
def _flags(size: int) -> Flags:
    """Room for flags, padded so that `_where` can read eight at once."""
    return np.zeros(size + -size % 8, np.bool_)


@kernel
def _where(flags: Flags, size: int) -> Varieties:
    """`np.flatnonzero(flags[:size])`, passing over eight unset flags at a time."""
    words = flags.view(np.uint64)
    marked, marks = np.empty(len(words) + 1, np.uint32), np.uint64(0)
    for word in range((size + 7) // 8):
        marked[marks] = word
        marks += np.uint64(words[word] != 0)
    found, count = np.empty(size + 8, np.uint32), np.uint64(0)
    for word in marked[:marks]:
        eight = words[word]
        for byte in range(8):
            found[count] = 8 * word + byte
            count += eight >> np.uint64(8 * byte) & np.uint64(1)
    while count and found[count - np.uint64(1)] >= size:
        count -= np.uint64(1)
    return found[:count]


@kernel
def _any_of(eligible: Flags, key: int, varieties: Varieties) -> Varieties:
    """For each of `varieties`, a uniform draw among the `eligible`, by rejection sampling.

    One variety at least must be eligible, or this never ends.
    """
    chosen, size = np.empty_like(varieties), len(eligible)
    waiting, count, attempt = np.arange(len(varieties), dtype=np.uint32), len(varieties), 0
    picks, fails = np.empty(count, np.uint32), _flags(count)
    while count:
        for n in range(count):
            bits = _bits(key, attempt * size + varieties[waiting[n]])[0]
            # 32 random bits times `size`, over 2**32, is a uniform index below `size`.
            picks[n] = bits * size >> 32
        for n in range(count):
            chosen[waiting[n]] = picks[n]
            fails[n] = not eligible[picks[n]]
        failed = _where(fails, count)
        count = len(failed)
        for n in range(count):
            waiting[n] = waiting[failed[n]]
        attempt += 1
    return chosen


@kernel
def arrive(size: int, key: int, arrivals: Floats) -> tuple[Varieties, NDArray[np.uint8]]:
    """The varieties that get an idea this year, and whose it is.

    Parameters
    ----------
    size : the number of varieties.
    key : that of this year's draws.
    arrivals : (4,) probabilities per variety and year, for Home's incumbents, Home's entrants,
        Foreign's incumbents and Foreign's entrants. A variety gets one idea at most.

    Returns
    -------
    The varieties in order, and each one's innovator as an index into `arrivals`, which is 2 ×
    country + 1 for an entrant.
    """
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
        # A draw from `home` up to `foreign` is nobody's. One unsigned comparison tests both ends,
        # since a negative difference wraps round to a huge one.
        hit[count], chances[count] = 2 * pair, first
        count += np.uint64(np.uint64(first - home) >= nobody)
        hit[count], chances[count] = 2 * pair + 1, second
        count += np.uint64(np.uint64(second - home) >= nobody)
    # With an odd number of varieties, the last pair's second does not exist.
    if count and hit[count - np.uint64(1)] == size:
        count -= np.uint64(1)
    kind = np.empty(count, np.uint8)
    for i, chance in enumerate(chances[:count]):
        kind[i] = 2 * (chance >= foreign) + (chance < home_entry) + (chance >= foreign_entry)
    return hit[:count], kind


@kernel
def _exp(x: float) -> float:
    """exp(x) in arithmetic that vectorizes: to 1e-12 up to x = 5, and to 1e-7 up to 37.

    It is scaling and squaring: a Taylor series for e = expm1(x / 256), and then eight doublings of
    the argument by expm1(2 z) = e (e + 2).
    """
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
    """Apply a year's ideas to `state`, in place. Returns whether each beat its country's best.

    Parameters
    ----------
    made : (2, varieties) whether each country makes a variety, and so supplies its own market.
    hit, kind : the varieties and innovators that `arrive` drew.
    log_steps : each idea's log step over the productivity of the seller that it builds on.
    key : that of the draws of which incumbent had each idea.
    """
    best, second, owner, firms = state
    size = len(hit)
    drawn, held, won = np.empty(size), np.empty(size), np.empty(size, np.bool_)
    for i in range(size):
        drawn[i] = _exp(log_steps[i])
    for i in range(size):
        j, country = hit[i], np.uint8(kind[i] >> 1)
        # An idea builds on the local seller: the own country's firm, or else the other country's.
        seller = np.uint8(country ^ (not made[country, j]))
        held[i] = best[country, j]
        drawn[i] *= best[seller, j]
    for i in range(size):
        j, country = hit[i], np.uint8(kind[i] >> 1)
        second[country, j] = max(second[country, j], min(held[i], drawn[i]))
        best[country, j] = max(held[i], drawn[i])
    for i in range(size):
        won[i] = drawn[i] > held[i]
    is_taken = _flags(size)
    for innovator in range(4):
        for i in range(size):
            is_taken[i] = won[i] & (kind[i] == innovator)
        side, taken = innovator // 2, _where(is_taken, size)
        for i in range(len(taken)):
            taken[i] = hit[taken[i]]
        owners = np.arange(firms[side], firms[side] + len(taken))
        # An incumbent's idea goes to the owner of a random variety that the country makes, so firms
        # innovate in proportion to their varieties. An entrant's founds a firm.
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
    below = _flags(size)
    for j in range(size):
        below[j] = made[j] & (best[j] <= ceiling)
    return _where(below, size)


@kernel
def _smallest(values: Floats, rank: int) -> float:
    """`np.partition(values, rank)[rank]` by quickselect, since that takes seconds to compile.

    It overwrites `values`.
    """
    kept = np.empty(len(values) + 1)
    low, high = np.uint64(0), np.uint64(len(values))
    while True:  # A quickselect that counts where it might branch.
        pivot = values[(low + high) >> np.uint64(1)]
        below = up_to = low
        for value in values[low:high]:
            below += np.uint64(value < pivot)
            up_to += np.uint64(value <= pivot)
        if below <= rank < up_to or up_to == below:
            return pivot
        keeps_lower, count = rank < below, np.uint64(0)
        for value in values[low:high]:
            kept[count] = value
            count += np.uint64((value < pivot) if keeps_lower else (value > pivot))
        low = low if keeps_lower else up_to
        high = low + count
        for i in range(count):
            values[low + np.uint64(i)] = kept[i]


@kernel
def lift(best: Floats, second: Floats, made: Flags, key: int, count: int) -> None:
    """The reflecting barrier: a country's `count` least productive varieties copy random others.

    `best`, `second` and `made` are that country's (varieties,) rows, and the first two change in
    place. Only varieties that it makes are lifted or copied. The old best becomes the second best.
    """
    # A generous quantile of a sample gives a short list. If it is too short, all are taken.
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
