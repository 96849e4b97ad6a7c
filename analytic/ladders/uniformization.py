"""The matrix exponential of a generator, applied by uniformization (Jensen 1953).

Let A be a generator or its transpose, and let the *speed* Λ be at least every state's rate of
leaving. The chain is then one that jumps at Poisson rate Λ by the matrix P = I + A / Λ, where some
jumps go nowhere. With N jumps in t years, N ~ Poisson(Λ t),

    exp(t A) x          = Σ_n Pr(N = n) P^n x,
    ∫_0^t exp(s A) x ds = Σ_n Pr(N > n) / Λ P^n x.

P has no negative entry, so no digits are lost to cancellation.

`uniformize` prepares a step from a ladder's rates, and `uniformize_matrix` from any sparse matrix.
`propagate` and its variants apply it. A path has thousands of short steps on one ladder, and
building a SciPy matrix for each would cost more than using it. So `uniformize` finds the places of
the entries once for each ladder.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from analytic.ladders.ladder import NOBODY, Floats, Integers, Ladder
from tradeladder.core.compiled import inner_kernel, kernel

COHORTS = 64
"""How many cohorts `propagate_cohorts` moves side by side."""
_MOST_JUMPS = 200  # In one piece of a step. It keeps exp(-jumps) within range.
_NEGLIGIBLE = 1e-17  # The Poisson series ends at a weight this small.
_NEGLIGIBLE_COHORTS = 1e-15  # A share of lines that cohorts may lose in a state.
_LEAST_SPEED = 1e-3  # Jumps a year. A chain that never moves still needs a positive rate.
Indices = NDArray[np.uint32]  # Unsigned indices spare a check for negative ones.
U = np.uint64


class Step(NamedTuple):
    """A stretch of time with constant (S, K) rates.

    A step that comes `at_once` takes no time, and its `rates` are the chances of each event.
    """

    years: float
    rates: Floats
    at_once: bool = False


class UniformizedStep(NamedTuple):
    """The jump matrix P and the Poisson weights of one step.

    Attributes
    ----------
    pointers, sources, shares : P in compressed sparse row form. In a jump, state i gets `shares[e]`
        of the mass in `sources[e]`, for each e from `pointers[i]` up to `pointers[i + 1]`. Zero
        shares pad each row to a multiple of four entries, which the kernels take at once.
    chances : Pr(N = n), for the number of jumps N in one piece.
    stays : Pr(N > n) / Λ, the mean years that a piece spends between jumps n and n + 1.
    pieces : how many equal pieces the step is cut into, so that exp(-Λ t) does not underflow.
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


def _in_fours(rows: Integers, columns: Integers, size: int) -> tuple[Indices, Indices, Integers]:
    """Padded `pointers` and `sources` for entries sorted by row, and each entry's place in them."""
    lengths = np.bincount(rows, minlength=size)
    padding = -lengths % 4
    pointers = np.append(0, np.cumsum(lengths + padding)).astype(np.uint32)
    places = np.arange(len(rows)) + (np.cumsum(padding) - padding)[rows]
    sources = np.repeat(np.arange(size, dtype=np.uint32), lengths + padding)
    sources[places] = columns
    return pointers, sources, places


@lru_cache(maxsize=8)
def _pattern(ladder: Ladder) -> _Pattern:
    size, events, width = ladder.target.shape
    outcomes = np.flatnonzero(ladder.probability > 0)
    # A cell of the matrix is numbered destination × S + origin, so sorting gives CSR order.
    moves = ladder.target.ravel()[outcomes] * size + outcomes // (events * width)
    cells, entries = np.unique(np.append(np.arange(size) * (size + 1), moves), return_inverse=True)
    pointers, sources, places = _in_fours(cells // size, cells % size, size)
    entries = places[entries]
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


def uniformize(
    ladder: Ladder, step: Step, *, ends: int = NOBODY, weighted_by: int = NOBODY
) -> UniformizedStep:
    """What moves masses through a `step`. `ends` and `weighted_by` are as in `chain.generator`."""
    pattern = _pattern(ladder)
    leaving = _arriving(ladder, NOBODY, NOBODY)
    arriving = _arriving(ladder, ends, weighted_by)
    shares, speed = _jump_shares(pattern, step.rates.flatten(), leaving, arriving, step.at_once)
    if step.at_once:  # One jump for certain, whose chances meet the masses before it.
        chances, stays, pieces = np.array([0.0, 1.0]), np.array([1.0, 0.0]), 1
    else:
        chances, stays, pieces = _poisson_weights(speed, float(step.years))
    return UniformizedStep(pattern.pointers, pattern.sources, shares, chances, stays, pieces)


def uniformize_matrix(matrix: sparse.csr_array, years: float) -> UniformizedStep:
    """The step that multiplies by exp(years × matrix), for any sparse matrix of yearly rates."""
    matrix = matrix.tocsr()
    speed = max(float(np.abs(matrix.diagonal()).max()), _LEAST_SPEED)
    # Each row gets a one as its first entry. Adding SciPy's identity is much slower.
    states, starts = np.arange(matrix.shape[0]), matrix.indptr[:-1]
    rows = np.repeat(states, np.diff(matrix.indptr) + 1)
    columns = np.insert(matrix.indices, starts, states)
    pointers, sources, places = _in_fours(rows, columns, len(states))
    shares = np.zeros(len(sources))
    shares[places] = np.insert(matrix.data / speed, starts, 1.0)
    return UniformizedStep(pointers, sources, shares, *_poisson_weights(speed, float(years)))


@kernel
def _jump_shares(
    pattern: _Pattern, rates: Floats, leaving: Floats, arriving: Floats, at_once: bool
) -> tuple[Floats, float]:
    """The entries of P = I + Q' / Λ, and the speed Λ in jumps a year.

    `rates` is by flat (state, event). `leaving` and `arriving` are by possible outcome: the mass
    that goes, and the mass that comes, for each unit of the event's rate.
    """
    _, sources, diagonal, _, clocks, entries = pattern
    shares = np.zeros(len(sources))
    for outcome in range(len(clocks)):
        rate, place = rates[U(clocks[outcome])], U(entries[outcome])
        shares[place] += max(rate, 0.0) * arriving[outcome]
        shares[U(diagonal[sources[place]])] -= rate * leaving[outcome]
    speed = _LEAST_SPEED
    for entry in diagonal:
        speed = max(speed, abs(shares[entry]))
    speed = 1.0 if at_once else speed
    for entry in range(len(shares)):
        shares[entry] /= speed
    for entry in diagonal:
        shares[entry] += 1
    return shares, speed


@kernel
def _poisson_weights(speed: float, years: float) -> tuple[Floats, Floats, int]:
    """A `UniformizedStep`'s `chances`, `stays` and `pieces`, at `speed` jumps a year."""
    pieces = max(int(np.ceil(speed * years / _MOST_JUMPS)), 1)
    jumps = speed * years / pieces
    chances = np.zeros(3 * _MOST_JUMPS)
    chances[0], last = np.exp(-jumps), 0
    while last < jumps or chances[last] > _NEGLIGIBLE:
        last += 1
        chances[last] = chances[last - 1] * jumps / last
    stays = np.zeros(last + 1)
    for n in range(last - 1, -1, -1):
        stays[n] = stays[n + 1] + chances[n + 1] / speed
    return chances[: last + 1], stays, pieces


@inner_kernel
def _jump(pointers: Indices, sources: Indices, shares: Floats, masses: Floats, out: Floats) -> None:
    """Set `out` to P @ masses."""
    entry = U(0)
    for i in range(len(masses)):
        arrived = 0.0
        while entry < pointers[i + 1]:
            for _ in range(4):
                arrived += shares[entry] * masses[sources[entry]]
                entry += U(1)
        out[i] = arrived


def propagate(step: UniformizedStep, opening: Floats) -> tuple[Floats, Floats]:
    """(S,) masses after a step, and their integral over it in years, from (S,) `opening` ones."""
    return _propagate(step, np.array(opening, float))


@kernel
def _propagate(step: UniformizedStep, masses: Floats) -> tuple[Floats, Floats]:
    """The loop of `propagate`, which overwrites the opening `masses`."""
    pointers, sources, shares, chances, stays, pieces = step
    size = len(masses)
    exposure, following = np.zeros(size), np.zeros(size)
    for _ in range(pieces):
        power, masses = masses, np.zeros(size)
        for n in range(len(chances)):
            chance, stay = chances[n], stays[n]
            for i in range(size):
                masses[i] += chance * power[i]
                exposure[i] += stay * power[i]
            _jump(pointers, sources, shares, power, following)
            power, following = following, power
    return masses, exposure


@kernel
def propagate_columns(step: UniformizedStep, opening: Floats) -> Floats:
    """`propagate` for each column of an (S, C) block, without the integral over time.

    The loops over columns are innermost, so that they vectorize.
    """
    pointers, sources, shares, chances, _, pieces = step
    size, columns = opening.shape
    total, following = opening.copy(), np.empty_like(opening)
    for _ in range(pieces):
        power, total = total, chances[0] * total
        for chance in chances[1:]:
            for i in range(size):
                row, summed = following[i], total[i]
                first = pointers[i]  # Every row has an entry, on the diagonal at least.
                share, source = shares[first], power[sources[first]]
                for c in range(columns):
                    row[c] = share * source[c]
                for entry in range(first + 1, pointers[i + 1]):
                    share, source = shares[U(entry)], power[sources[U(entry)]]
                    for c in range(columns):
                        row[c] += share * source[c]
                for c in range(columns):
                    summed[c] += chance * row[c]
            power, following = following, power
    return total


@kernel
def propagate_cohorts(step: UniformizedStep, cohorts: Floats, held: Floats, room: Floats) -> None:
    """`propagate_columns` for cohorts of firms, in place, skipping states that they barely reach.

    A cohort starts in one state and cannot get far, and most are tiny. So after each jump, a state
    is left out if the cohorts' mass in it, times the chance of that many jumps, is negligible.

    Parameters
    ----------
    cohorts : (S, `COHORTS`) masses. Where `held` is zero, a row counts as zero whatever it holds.
    held : (S,) the sums of those masses by state, which are moved too.
    room : (2, S, `COHORTS`) scratch space.
    """
    pointers, sources, shares, chances, stays, pieces = step
    size = len(held)
    power, following = room[0], room[1]
    mass, next_mass = np.zeros(size), np.zeros(size)
    for _ in range(pieces):
        for i in range(size):
            mass[i], held[i] = held[i], held[i] * chances[0]
            if mass[i] > 0:
                for c in range(COHORTS):
                    power[i, c] = cohorts[i, c]
                    cohorts[i, c] *= chances[0]
        for n in range(1, len(chances)):
            # `stays` are in proportion to Pr(N > n), so this is Pr(N ≥ n).
            chance, at_least = chances[n], (1 - chances[0]) * stays[n - 1] / stays[0]
            is_over = True
            _jump(pointers, sources, shares, mass, next_mass)
            for i in range(size):
                if next_mass[i] * at_least < _NEGLIGIBLE_COHORTS:
                    next_mass[i] = 0.0
                    continue
                is_over = False
                # Four sources at a time spare most of the loads and stores of the sum. Multiplying
                # by zero drops what a row without mass holds from earlier, without a branch.
                first, end = np.int64(pointers[i]), np.int64(pointers[i + 1])
                for at in range(first, end, 4):
                    s0, s1, s2, s3 = sources[at], sources[at + 1], sources[at + 2], sources[at + 3]
                    r0, r1 = shares[at] * (mass[s0] > 0), shares[at + 1] * (mass[s1] > 0)
                    r2, r3 = shares[at + 2] * (mass[s2] > 0), shares[at + 3] * (mass[s3] > 0)
                    earlier = 1.0 if at > first else 0.0
                    for c in range(COHORTS):
                        two = r0 * power[s0, c] + r1 * power[s1, c]
                        two_more = r2 * power[s2, c] + r3 * power[s3, c]
                        following[i, c] = earlier * following[i, c] + two + two_more
                earlier = 1.0 if held[i] > 0 else 0.0
                for c in range(COHORTS):
                    cohorts[i, c] = earlier * cohorts[i, c] + chance * following[i, c]
                held[i] += chance * next_mass[i]
            if is_over:
                break
            power, following = following, power
            mass, next_mass = next_mass, mass


@kernel
def sum_of_smaller(cohorts: Floats, held: Floats, by_cohort: Floats, by_state: Floats) -> Floats:
    """By cohort c, Σ cohorts[s, c] × min(by_cohort[c], by_state[s]) over s where `held` > 0."""
    sums = np.zeros(COHORTS)
    for i in range(len(held)):
        if held[i] > 0:
            for c in range(COHORTS):
                sums[c] += cohorts[i, c] * min(by_cohort[c], by_state[i])
    return sums
