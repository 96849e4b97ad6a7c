"""Masses carried through a step of constant rates, by uniformization (Jensen 1953).

A path has thousands of short steps on one ladder, and building a SciPy matrix for each would cost
more than using it. So the places of a generator's entries are found once for each ladder.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from analytic.ladders.ladder import NOBODY, Floats, Integers, Ladder
from tradeladder.core.compiled import kernel

COHORTS = 64
"""How many cohorts are carried side by side."""
_MOST_JUMPS = 200  # In one piece of a step. It keeps exp(-jumps) within range.
_NEGLIGIBLE = 1e-17
Indices = NDArray[np.uint32]  # Unsigned indices spare a check for negative ones.
U = np.uint64


class Step(NamedTuple):
    """A stretch of time with constant (S, K) rates.

    A step that comes `at_once` takes no time, and its `rates` are the chances of each event.
    """

    years: float
    rates: Floats
    at_once: bool = False


class Carrier(NamedTuple):
    """A step as a random number of jumps by one matrix, all of which is repeated `pieces` times.

    In a jump, state i gets `shares[e]` of the mass in `sources[e]`, for each e from `pointers[i]`
    up to `pointers[i + 1]`. A piece has n jumps with probability `chances[n]`, and spends
    `stays[n]` years between its nth jump and the next, on average.
    """

    pointers: Indices
    sources: Indices
    shares: Floats
    chances: Floats
    stays: Floats
    pieces: int


class _Pattern(NamedTuple):
    """Where a ladder's moves lie in a matrix with a row for each state of arrival."""

    pointers: Indices
    sources: Indices
    diagonal: Integers  # Each state's own entry.
    # The rest is by possible outcome: its flat indices into (S, K, J) and (S, K), and its entry.
    outcomes: Integers
    clocks: Integers
    entries: Integers


@lru_cache(maxsize=8)
def _pattern(ladder: Ladder) -> _Pattern:
    size, events, width = ladder.target.shape
    outcomes = np.flatnonzero(ladder.probability > 0)
    moves = ladder.target.ravel()[outcomes] * size + outcomes // (events * width)
    cells, entries = np.unique(np.append(np.arange(size) * (size + 1), moves), return_inverse=True)
    pointers = np.searchsorted(cells, np.arange(size + 1) * size).astype(np.uint32)
    sources = (cells % size).astype(np.uint32)
    return _Pattern(pointers, sources, entries[:size], outcomes, outcomes // width, entries[size:])


@lru_cache(maxsize=32)
def _arriving(ladder: Ladder, ends: int, weighted_by: int) -> Floats:
    """By possible outcome, the mass that arrives for each unit of its event's rate."""
    arriving = ladder.probability
    if ends != NOBODY:
        arriving = arriving * (ladder.replaces != ends)[:, None]
    if weighted_by != NOBODY:
        arriving = arriving * ladder.level_factor[..., weighted_by]
    return arriving.ravel()[_pattern(ladder).outcomes]


def carrier(
    ladder: Ladder, step: Step, *, ends: int = NOBODY, weighted_by: int = NOBODY
) -> Carrier:
    """What moves masses through a step. `ends` and `weighted_by` are as in `chain.generator`."""
    pattern = _pattern(ladder)
    leaving = _arriving(ladder, NOBODY, NOBODY)
    arriving = _arriving(ladder, ends, weighted_by)
    shares, speed = _jump_shares(pattern, step.rates.flatten(), leaving, arriving, step.at_once)
    if step.at_once:  # One jump for certain, whose chances meet the masses before it.
        chances, stays, pieces = np.array([0.0, 1.0]), np.array([1.0, 0.0]), 1
    else:
        pieces = max(int(np.ceil(speed * step.years / _MOST_JUMPS)), 1)
        chances, stays = _poisson_terms(speed * step.years / pieces, speed)
    return Carrier(pattern.pointers, pattern.sources, shares, chances, stays, pieces)


@kernel
def _jump_shares(
    pattern: _Pattern, rates: Floats, leaving: Floats, arriving: Floats, at_once: bool
) -> tuple[Floats, float]:
    """The entries of I + generator / speed, and the speed: jumps a year that no state exceeds."""
    _, sources, diagonal, _, clocks, entries = pattern
    shares = np.zeros(len(sources))
    for outcome in range(len(clocks)):
        rate, place = rates[U(clocks[outcome])], U(entries[outcome])
        shares[place] += max(rate, 0.0) * arriving[outcome]
        shares[U(diagonal[sources[place]])] -= rate * leaving[outcome]
    speed = 1e-3
    for entry in diagonal:
        speed = max(speed, abs(shares[entry]))
    speed = 1.0 if at_once else speed
    for entry in range(len(shares)):
        shares[entry] /= speed
    for entry in diagonal:
        shares[entry] += 1
    return shares, speed


@kernel
def _poisson_terms(jumps: float, speed: float) -> tuple[Floats, Floats]:
    """`Carrier.chances` and `Carrier.stays`, for this mean number of jumps."""
    chances = np.empty(3 * _MOST_JUMPS)
    chances[0], last = np.exp(-jumps), 0
    while last < jumps or chances[last] > _NEGLIGIBLE:
        last += 1
        chances[last] = chances[last - 1] * jumps / last
    stays = np.zeros(last + 1)
    for n in range(last - 1, -1, -1):
        stays[n] = stays[n + 1] + chances[n + 1] / speed
    return chances[: last + 1], stays


@kernel
def carry(step: Carrier, opening: Floats) -> tuple[Floats, Floats]:
    """(S,) masses after a step, and their integral over its time."""
    pointers, sources, shares, chances, stays, pieces = step
    size = len(opening)
    masses, exposure, following = opening.copy(), np.zeros(size), np.empty(size)
    for _ in range(pieces):
        power, masses = masses, np.zeros(size)
        for n in range(len(chances)):
            for i in range(size):
                masses[i] += chances[n] * power[i]
                exposure[i] += stays[n] * power[i]
                arrived = 0.0
                for entry in range(pointers[i], pointers[i + 1]):
                    arrived += shares[U(entry)] * power[sources[U(entry)]]
                following[i] = arrived
            power, following = following, power
    return masses, exposure


@kernel
def carry_cohorts(step: Carrier, cohorts: Floats, held: Floats, room: Floats) -> None:
    """Carry (S, `COHORTS`) masses through a step in place, and `held`, their (S,) sums by state.

    A cohort starts in one state and cannot get far, and most are tiny. So after each jump, a state
    is left out if the cohorts' mass in it, times the chance of that many jumps, is negligible.
    Where `held` is zero, `cohorts` counts as zero whatever it holds. `room` is (2, S, `COHORTS`).
    """
    pointers, sources, shares, chances, _, pieces = step
    size = len(held)
    power, following = room[0], room[1]
    mass, next_mass = np.empty(size), np.empty(size)
    live_sources, live_shares = np.zeros(size + 4, U), np.zeros(size + 4)
    for _ in range(pieces):
        for i in range(size):
            mass[i], held[i] = held[i], held[i] * chances[0]
            if mass[i] > 0:
                for c in range(COHORTS):
                    power[i, c] = cohorts[i, c]
                    cohorts[i, c] *= chances[0]
        for n in range(1, len(chances)):
            chance, at_least = chances[n], chances[n:].sum()
            is_over = True
            for i in range(size):
                arrived, live = 0.0, U(0)
                for entry in range(pointers[i], pointers[i + 1]):
                    source, share = sources[U(entry)], shares[U(entry)]
                    live_sources[live], live_shares[live] = source, share
                    flow = share * mass[source]
                    live += U(flow != 0)
                    arrived += flow
                if arrived * at_least < _NEGLIGIBLE:
                    next_mass[i] = 0.0
                    continue
                next_mass[i], is_over = arrived, False

                # Four sources at a time spare most of the loads and stores of the sum.
                for spare in range(3):
                    live_shares[live + U(spare)] = 0.0
                for at in range(0, np.int64(live), 4):
                    s0, s1 = live_sources[at], live_sources[at + 1]
                    s2, s3 = live_sources[at + 2], live_sources[at + 3]
                    r0, r1 = live_shares[at], live_shares[at + 1]
                    r2, r3 = live_shares[at + 2], live_shares[at + 3]
                    earlier = 1.0 if at else 0.0
                    for c in range(COHORTS):
                        two = r0 * power[s0, c] + r1 * power[s1, c]
                        two_more = r2 * power[s2, c] + r3 * power[s3, c]
                        following[i, c] = earlier * following[i, c] + two + two_more
                earlier = 1.0 if held[i] > 0 else 0.0
                for c in range(COHORTS):
                    cohorts[i, c] = earlier * cohorts[i, c] + chance * following[i, c]
                held[i] += chance * arrived
            if is_over:
                break
            power, following = following, power
            mass, next_mass = next_mass, mass


@kernel
def sum_of_smaller(cohorts: Floats, held: Floats, by_cohort: Floats, by_state: Floats) -> float:
    """The sum of `carry_cohorts`' masses, each times the smaller of its cohort's and state's."""
    sums = np.zeros(COHORTS)
    for i in range(len(held)):
        if held[i] > 0:
            for c in range(COHORTS):
                sums[c] += cohorts[i, c] * min(by_cohort[c], by_state[i])
    return sums.sum()
