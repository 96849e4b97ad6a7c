"""A year of creative destruction in a finite set of varieties, compiled.

`arrive` picks the varieties that get an idea this year, and whose it is. `innovate` applies the
ideas: each is a random step above the productivity of the variety's seller in the innovator's
country, and it takes the variety if it beats that country's best. `lift` is the reflecting barrier
that keeps the distribution of productivity stationary.

Random numbers are counter-based: each depends only on a key and the variety. So two economies with
the same keys have common random numbers, whatever their parameters.

Loops are short and do one thing. A processor holds back its loads while the place of an earlier
store is unknown, so looking up and picking out are several times as fast apart as together. To pick
items out, one loop sets a flag for each, which vectorizes, and `_where` lists those that are set.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from analytic.ladders.ladder import Floats, Integers
from tradeladder.core.compiled import kernel, trailing_zeros

Flags = NDArray[np.bool_]
Varieties = NDArray[np.uint32]  # Unsigned indices spare a check for negative ones.
# Multiplying eight bytes of 0 or 1 by this gathers them as the bits of the top byte.
_BYTES_TO_BITS = np.uint64(0x0102040810204080)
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
    """Room for flags, padded so that `_where` can read 64 at once."""
    return np.zeros(size + -size % 64, np.bool_)


@kernel
def _where(flags: Flags) -> Varieties:
    """`np.flatnonzero(flags)`. It packs 64 flags into a word, and visits only the bits set."""
    eights = flags.view(np.uint64)
    found, count = np.empty(len(flags), np.uint32), np.uint64(0)
    for word in range(len(flags) // 64):
        bits = np.uint64(0)
        for byte in range(8):
            bits |= eights[8 * word + byte] * _BYTES_TO_BITS >> np.uint64(56) << np.uint64(8 * byte)
        while bits:
            found[count] = np.uint64(64 * word) + trailing_zeros(bits)
            count += np.uint64(1)
            bits &= bits - np.uint64(1)  # This clears the lowest bit that is set.
    return found[:count]


@kernel
def _any_of(eligible: Flags, key: int, varieties: Varieties) -> Varieties:
    """For each of `varieties`, a uniform draw among the `eligible`, by rejection sampling.

    One variety at least must be eligible, or this never ends.
    """
    size, count = len(eligible), len(varieties)
    chosen, fails = np.empty(count, np.uint32), _flags(count)
    for n in range(count):
        # 32 random bits times `size`, over 2**32, is a uniform index below `size`.
        chosen[n] = _bits(key, varieties[n])[0] * size >> 32
    for n in range(count):
        fails[n] = not eligible[chosen[n]]
    waiting, attempt = _where(fails), 1
    while len(waiting):
        fails = _flags(len(waiting))
        for i, n in enumerate(waiting):
            pick = np.uint32(_bits(key, attempt * size + varieties[n])[0] * size >> 32)
            chosen[n], fails[i] = pick, not eligible[pick]
        waiting, attempt = waiting[_where(fails)], attempt + 1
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
    pairs = np.empty((size + 1) // 2, np.uint64)
    for pair in range(len(pairs)):
        first, second = _bits(key, pair)
        pairs[pair] = first | second << 32
    chances, is_hit = pairs.view(np.uint32), _flags(size)
    for j in range(size):
        is_hit[j] = (chances[j] < home) | (chances[j] >= foreign)
    hit = _where(is_hit)
    drawn, kind = chances[hit], np.empty(len(hit), np.uint8)
    for i in range(len(hit)):
        kind[i] = 2 * (drawn[i] >= foreign) + (drawn[i] < home_entry) + (drawn[i] >= foreign_entry)
    return hit, kind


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
    exponentials: Floats,
    pareto_shape: float,
    key: int,
) -> Flags:
    """Apply a year's ideas to `state`, in place. Returns whether each beat its country's best.

    Parameters
    ----------
    made : (2, varieties) whether each country makes a variety, and so supplies its own market.
    hit, kind : the varieties and innovators that `arrive` drew.
    exponentials : a standard draw for each idea. Over `pareto_shape`, it is the idea's log step
        from the productivity of the seller that it builds on.
    key : that of the draws of which incumbent had each idea.
    """
    best, second, owner, firms = state
    size = len(hit)
    drawn, held, won = np.empty(size), np.empty(size), np.empty(size, np.bool_)
    for i in range(size):
        drawn[i] = _exp(exponentials[i] * (1 / pareto_shape))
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
            is_taken[i] = won[i] & (kind[i] == np.uint8(innovator))
        side, taken = innovator // 2, _where(is_taken)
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
    return _where(below)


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
    sample, rank = np.empty(len(best) // _SAMPLED), int(1.25 * count / _SAMPLED) + 6
    for j in range(len(sample)):
        sample[j] = best[j] if made[j] else np.inf
    low = _made_below(best, made, _smallest(sample, rank) if rank < len(sample) else np.inf)
    if len(low) < count:
        low = _made_below(best, made, np.inf)
    levels = best[low]
    highest = _smallest(levels.copy(), count - 1)
    ties, is_lifted = count - (levels < highest).sum(), _flags(len(low))
    for i, level in enumerate(levels):
        is_lifted[i] = level < highest
        if level == highest and ties > 0:  # Copying makes ties common. The first ones are lifted.
            is_lifted[i], ties = True, ties - 1
    lifted = low[_where(is_lifted)]
    for j in lifted:
        made[j], second[j] = False, best[j]
    for i, donor in enumerate(_any_of(made, key, lifted)):
        best[lifted[i]], made[lifted[i]] = best[donor], True
