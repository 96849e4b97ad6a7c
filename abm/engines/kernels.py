"""The compiled engine: exact event times, with no time step.

Every line has its own xoshiro256++ stream (Blackman and Vigna 2021), seeded by SplitMix64 from a
key and the line's number. A line draws its first state, then a waiting time and an outcome for
each event, in the same order in every kernel. So recording a line never changes its path.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from analytic.core.compiled import kernel
from analytic.ladders.ladder import Floats, Integers

Words = NDArray[np.uint64]
U = np.uint64

LANES = 128
PAIR_CODES = 64
_BATCH = 1024
_TINY = 1e-300  # Keeps a clock without a rate from ringing at 0 / 0.
_GOLDEN = U(0x9E3779B97F4A7C15)
_ONE_BITS = U(0x3FF0000000000000)
_ROOT_HALF_BITS = U(0x3FE6A09E667F3BCD)
_MANTISSA = U(0x000FFFFFFFFFFFFF)
_TWO_TO_52_BITS = U(0x4330000000000000)
_LOG_2 = float(np.log(2))


class Sampler(NamedTuple):
    """Walker's alias tables, one per state, over 2**bits slots with two choices each."""

    mean_wait: Floats  # By state, in years.
    bits: int
    threshold: Words  # By slot: the first choice is taken if the rest of the draw is below it.
    outcome: Integers  # By choice, as are the next two: the flat index into (S, K, J).
    target: NDArray[np.uint32]
    entry: NDArray[np.uint8]  # 1 if Home's firm is replaced, 2 if Foreign's is.


@kernel
def fill_alias(rates: Floats, slots: int) -> tuple[Floats, Integers]:
    """For (S, outcomes) rates: each slot's chance of its first choice, and its two choices."""
    size, outcomes = rates.shape
    chance = np.ones((size, slots))
    choice = np.zeros((size, slots, 2), np.int64)
    for s in range(size):
        live = np.flatnonzero(rates[s] > 0)
        choice[s] = s * outcomes + np.argmax(rates[s])
        if len(live) == 0:
            continue
        mass = np.zeros(slots)
        mass[: len(live)] = rates[s][live] / rates[s].sum() * slots
        choice[s, : len(live), 0] = s * outcomes + live
        unsettled = np.ones(slots, np.bool_)
        for _ in range(slots - 1):
            small = large = -1
            for slot in range(slots):
                if unsettled[slot] and (small < 0 or mass[slot] < mass[small]):
                    small = slot
                if unsettled[slot] and (large < 0 or mass[slot] >= mass[large]):
                    large = slot
            chance[s, small], choice[s, small, 1] = mass[small], choice[s, large, 0]
            mass[large] -= 1 - mass[small]
            unsettled[small] = False
    return chance, choice


@kernel
def split_mix(key: Any, position: Any) -> Any:
    """The output of SplitMix64 at a position (from 1) in the sequence that `key` starts."""
    z = U(key) + U(position) * _GOLDEN
    z = (z ^ (z >> U(30))) * U(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> U(27))) * U(0x94D049BB133111EB)
    return z ^ (z >> U(31))


@kernel
def line_stream(key: Any, line: int) -> Any:
    """The generator's four words of state for one line."""
    at = 4 * line
    first, second = split_mix(key, at + 1), split_mix(key, at + 2)
    return first, second, split_mix(key, at + 3), split_mix(key, at + 4)


@kernel
def next_word(stream: Any) -> Any:
    """64 random bits from xoshiro256++, and the state that follows."""
    a, b, c, d = stream
    total = a + d
    word = ((total << U(23)) | (total >> U(41))) + a
    c ^= a
    d ^= b
    return word, (a ^ d, b ^ c, c ^ (b << U(17)), (d << U(45)) | (d >> U(19)))


@kernel
def uniform(word: Any) -> float:
    """A number strictly between 0 and 1."""
    return U((word >> U(12)) | _ONE_BITS).view(np.float64) - (1 - 2.0**-53)


@kernel
def exponential(word: Any) -> float:
    """A standard exponential draw."""
    return _minus_log(uniform(word))


@kernel
def _minus_log(number: float) -> float:
    """-log(number) to within rounding, in arithmetic that the compiler can vectorize."""
    bits = np.float64(number).view(np.uint64) + (_ONE_BITS - _ROOT_HALF_BITS)
    exponent = U((bits >> U(52)) | _TWO_TO_52_BITS).view(np.float64) - (2.0**52 + 1023)
    mantissa = U((bits & _MANTISSA) + _ROOT_HALF_BITS).view(np.float64)
    s = (mantissa - 1) / (mantissa + 1)  # The mantissa's log is 2 atanh(s), and |s| < 0.172.
    z = s * s
    z2 = z * z
    z4 = z2 * z2
    low = (2 + z * (2 / 3)) + z2 * (2 / 5 + z * (2 / 7))
    middle = (2 / 9 + z * (2 / 11)) + z2 * (2 / 13 + z * (2 / 15))
    return -(exponent * _LOG_2 + s * (low + z4 * (middle + z4 * (2 / 17 + z * (2 / 19)))))


@kernel
def exponentials_at(key: Any, positions: NDArray[np.uint32]) -> Floats:
    """Standard exponential draws, each of which depends on the key and its position alone."""
    draws = np.empty(len(positions))
    for i in range(len(positions)):
        draws[i] = exponential(split_mix(key, positions[i]))
    return draws


@kernel
def first_state(cumulative: Floats, word: Any) -> int:
    """A draw from a cumulative distribution whose last entry is exactly one."""
    return int(np.searchsorted(cumulative, uniform(word)))


@kernel
def _slot(bits: int, state: Any, word: Any) -> Any:
    return (U(state) << U(bits)) + (word >> U(64 - bits))


@kernel
def _choice(bits: int, slot: Any, word: Any, threshold: Any) -> Any:
    return U(2) * slot + U((word << U(bits)) >= threshold)


@kernel
def choose(threshold: Words, bits: int, state: Any, word: Any) -> Any:
    """The index of a random choice in a state's alias table."""
    slot = _slot(bits, state, word)
    return _choice(bits, slot, word, threshold[slot])


@kernel
def _end_spells(clock: Floats, waits: Floats, dates: Floats, horizon: float, lanes: int) -> None:
    """Move each clock on. The dates within a spell follow from its two ends."""
    for i in range(lanes):
        time = clock[i] + waits[i]
        dates[i] = np.floor(time if time < horizon else horizon) - np.floor(clock[i])
        clock[i] = time


@kernel
def _compare_ranks(
    dates: Floats, rank: Words, entered: Words, code: Words, pair: Words, lanes: int
) -> None:
    """A spell that holds a date closes a pair of dates; any other gets code 0, for no change."""
    for i in range(lanes):
        observed, before, now = dates[i] > 0, code[i], rank[i]
        pair[i] = before | now if observed else U(0)
        code[i] = (now << U(4) if observed else before) | (entered[i] << U(2))


@kernel
def _compare_jobs(
    dates: Floats, jobs_now: Floats, entered: Words, jobs_then: Floats, created: Floats, lanes: int
) -> None:
    """Add up Home's firm's gains between dates. An entrant starts from no jobs."""
    for i in range(lanes):
        before, now = jobs_then[i], jobs_now[i]
        latest = now if dates[i] > 0 else before
        created[i] += latest - before if latest > before else 0.0
        jobs_then[i] = 0.0 if entered[i] == U(1) else latest


@kernel
def _draw_for_lanes(
    a: Words, b: Words, c: Words, d: Words, waits: Floats, picks: Words, lanes: int
) -> None:
    for i in range(lanes):
        word, stream = next_word((a[i], b[i], c[i], d[i]))
        pick, stream = next_word(stream)
        a[i], b[i], c[i], d[i] = stream
        picks[i] = pick
        waits[i] = exponential(word)


@kernel
def count_block(
    sampler: Sampler,
    cumulative: Floats,
    key: Any,
    first_line: int,
    end_line: int,
    years: int,
    ranks: NDArray[np.uint8],
    jobs: Floats,
    levels: Floats,
    level_factor: Floats,
) -> tuple[Integers, Floats, Integers, Integers, float]:
    """Simulate lines in lockstep, and count what yearly observation would see.

    `ranks` has two bits by state, for who is on top. Productivity is followed only if
    `level_factor` (by choice) is not empty. Returns lines by state (at all dates, the first, the
    last), Home's productivity likewise, events by choice, changes between dates by code
    (earlier ranks << 4 | entries << 2 | later ranks), and jobs created.
    """
    mean_wait, bits, threshold, _, target, entry = sampler
    scaled, horizon = len(level_factor) > 0, float(years)
    lines, weighted = np.zeros((3, len(jobs)), np.int64), np.zeros((3, len(jobs)))
    occupancy, level_sum = lines[0], weighted[0]
    events, pairs = np.zeros(len(target), np.int64), np.zeros(PAIR_CODES, np.int64)

    a, b, c, d = np.empty(LANES, U), np.empty(LANES, U), np.empty(LANES, U), np.empty(LANES, U)
    waits, picks, level = np.empty(LANES), np.empty(LANES, U), np.empty(LANES)
    clock, dates = np.empty(LANES), np.empty(LANES)
    state, choice, entered = np.empty(LANES, U), np.empty(LANES, U), np.empty(LANES, U)
    rank, code, pair = np.empty(LANES, U), np.empty(LANES, U), np.empty(LANES, U)
    jobs_now, jobs_then, created = np.empty(LANES), np.empty(LANES), np.zeros(LANES)
    finished = np.arange(min(LANES, end_line - first_line))
    lanes = vacant = len(finished)
    line = first_line

    while True:
        for position in range(vacant - 1, -1, -1):
            i = finished[position]
            if line < end_line:
                word, stream = next_word(line_stream(key, line))
                a[i], b[i], c[i], d[i] = stream
                first = first_state(cumulative, word)
                state[i], jobs_then[i], code[i] = first, jobs[first], ranks[first] << 4
                clock[i], level[i] = 0.0, levels[first]
                lines[1, first] += 1
                weighted[1, first] += levels[first]
                line += 1
            else:
                lanes -= 1
                a[i], b[i], c[i], d[i] = a[lanes], b[lanes], c[lanes], d[lanes]
                state[i], jobs_then[i], code[i] = state[lanes], jobs_then[lanes], code[lanes]
                clock[i], level[i] = clock[lanes], level[lanes]
        if lanes == 0:
            lines[0] += lines[1]  # Spells count the dates after the first.
            weighted[0] += weighted[1]
            return lines, weighted, events, pairs, created.sum()

        # Looking up, computing and counting are separate passes: those in between vectorize, and
        # no look-up waits on a store to an address that is not yet known.
        _draw_for_lanes(a, b, c, d, waits, picks, lanes)
        for i in range(lanes):
            s = state[i]
            slot = _slot(bits, s, picks[i])
            picked = _choice(bits, slot, picks[i], threshold[slot])
            choice[i], entered[i] = picked, entry[picked]
            waits[i] *= mean_wait[s]
            rank[i], jobs_now[i] = ranks[s], jobs[s]
        _end_spells(clock, waits, dates, horizon, lanes)
        _compare_ranks(dates, rank, entered, code, pair, lanes)
        _compare_jobs(dates, jobs_now, entered, jobs_then, created, lanes)
        if scaled:
            for i in range(lanes):
                level_sum[state[i]] += dates[i] * level[i]
                if clock[i] < horizon:
                    level[i] *= level_factor[choice[i]]
        vacant = 0
        for i in range(lanes):
            s, picked, paired, over = state[i], choice[i], pair[i], clock[i] >= horizon
            seen, state[i] = np.int64(dates[i]), target[picked]
            occupancy[s] += seen
            pairs[paired] += 1
            events[picked] += not over
            if over:
                lines[2, s] += 1
                weighted[2, s] += level[i]
                finished[vacant] = i
                vacant += 1


@kernel
def record_lines(
    sampler: Sampler, cumulative: Floats, key: Any, first_line: int, end_line: int, years: int
) -> tuple[Integers, Integers, Floats, Integers]:
    """Each line's first state, and each event's line (from 0), time and flat outcome."""
    start = np.empty(end_line - first_line, np.int64)
    lines, times, outcomes = [0][:0], [0.0][:0], [0][:0]
    for i in range(len(start)):
        word, stream = next_word(line_stream(key, first_line + i))
        state = start[i] = first_state(cumulative, word)
        time = 0.0
        while True:
            word, stream = next_word(stream)
            time += exponential(word) * sampler.mean_wait[state]
            if time >= years:
                break
            word, stream = next_word(stream)
            choice = choose(sampler.threshold, sampler.bits, state, word)
            lines.append(i)
            times.append(time)
            outcomes.append(sampler.outcome[choice])
            state = np.int64(sampler.target[choice])  # type: ignore[assignment]
    return start, np.array(lines), np.array(times), np.array(outcomes)


@kernel
def ages_at_start(
    backward: Sampler, start: Integers, key: Any, first_line: int, oldest: float
) -> Floats:
    """(lines, 2) years since each country's last entry, on the time-reversed chain, or NaN."""
    ages = np.full((len(start), 2), np.nan)
    for i in range(len(start)):
        stream, state, age, found = line_stream(key, first_line + i), start[i], 0.0, 0
        while found != 3:
            word, stream = next_word(stream)
            age += exponential(word) * backward.mean_wait[state]
            if age > oldest:
                break
            word, stream = next_word(stream)
            choice = choose(backward.threshold, backward.bits, state, word)
            if backward.entry[choice] & ~found:
                ages[i, backward.entry[choice] - 1] = age
                found |= backward.entry[choice]
            state = np.int64(backward.target[choice])
    return ages


@kernel
def uniforms_by_date(key: Any, first_line: int, lines: int, dates: int) -> Floats:
    """(lines, dates) uniform draws."""
    draws = np.empty((lines, dates))
    for i in range(lines):
        stream = line_stream(key, first_line + i)
        for date in range(dates):
            word, stream = next_word(stream)
            draws[i, date] = uniform(word)
    return draws


@kernel
def weigh(counts: NDArray[Any], weights: Floats) -> Floats:
    """counts @ weights, in a fixed order of summation that no BLAS threading can change."""
    sums = np.zeros(weights.shape[1])
    for i in range(len(counts)):
        if counts[i] != 0:
            for j in range(len(sums)):
                sums[j] += counts[i] * weights[i, j]
    return sums


# A world that can be stepped. Each line has a *shadow*: the line as `record_lines` would draw it,
# at rates that nobody changes. The line takes each event of its shadow with chance min(1, own rate
# / shadow's rate), and has a clock of its own for what its rates exceed the shadow's by. The two
# add up to its own rate, so its law is exact, and all worlds with one seed share their shocks.


class Lines(NamedTuple):
    """All that is kept of lines between steps, with a row for each."""

    first: NDArray[np.int32]  # The state at date 0.
    state: NDArray[np.int32]
    steps: Integers  # (lines, 2) by country, as are the next two; see `Observations`.
    entries: Integers
    birth: Floats
    shadow: NDArray[np.int32]  # The shadow's state, its (lines, 4) stream and its next time.
    stream: Words
    due: Floats
    # The own clock rings when `excess`, its rate per year `since` some time, has used up `budget`.
    budget: Floats
    excess: Floats
    since: Floats
    counter: Words  # Where the line is in the SplitMix64 sequence of its own draws.


class Moves(NamedTuple):
    """What outcomes do: their (S * K, J) `probability`, and the rest by flat outcome."""

    probability: Floats
    target: Integers
    steps: Integers
    replaces: Integers


class Rules(NamedTuple):
    """Changes that turn a rate into rate * factor + added.

    `factor` and `added` (1 + R, S, K) hold all changes by state taken together, and then R single
    changes. Line i has the single ones numbered `chain[ends[i] : ends[i + 1]]` in that order,
    or the first if that leaves it none.
    """

    factor: Floats
    added: Floats
    chain: Integers
    ends: Integers


@kernel
def start_lines(
    lines: Lines, sampler: Sampler, cumulative: Floats, key: Any, own_key: Any, first_line: int
) -> None:
    """Draw each line's first state, and wind its two clocks."""
    for i in range(len(lines.due)):
        word, stream = next_word(line_stream(key, first_line + i))
        state = first_state(cumulative, word)
        word, stream = next_word(stream)
        lines.first[i] = lines.state[i] = lines.shadow[i] = state
        lines.stream[i] = stream
        lines.due[i] = exponential(word) * sampler.mean_wait[state]
        lines.counter[i] = split_mix(own_key, first_line + i + 1)
        lines.budget[i] = exponential(split_mix(lines.counter[i], 0))


@kernel
def _two_words(streams: Words, i: Any) -> Any:
    first, stream = next_word((streams[i, 0], streams[i, 1], streams[i, 2], streams[i, 3]))
    second, stream = next_word(stream)
    streams[i, 0], streams[i, 1], streams[i, 2], streams[i, 3] = stream
    return first, second


@kernel
def _own_word(counter: Words, i: int) -> Any:
    counter[i] += _GOLDEN
    return split_mix(counter[i], 0)


@kernel
def _outcome_at(chances: Floats, row: int, quantile: float) -> int:
    """The outcome at a quantile; never one without a chance, even if they sum to under one."""
    picked = 0
    for j in range(chances.shape[1]):
        if chances[row, j] > 0:
            picked = j
        quantile -= chances[row, j]
        if quantile < 0:
            break
    return picked


@kernel
def _happen(
    steps: Integers, entries: Integers, birth: Floats, gains: Integers, event: Any, time: float
) -> None:
    """Write an event, which is its line, its flat outcome and whom it replaces, into the line."""
    i, outcome, replaced = event
    for country in range(2):
        enters = replaced == country
        steps[i, country] += gains[outcome, country]
        entries[i, country] += enters
        birth[i, country] = max(birth[i, country], time * enters)


@kernel
def move_untouched(lines: Lines, sampler: Sampler, moves: Moves, until: float) -> None:
    """`move_lines` for lines that are still their own shadows, several times as fast.

    Each round gives one event to every line of a batch that has one due, with no branch that the
    processor could guess wrong.
    """
    mean_wait, bits, threshold, outcomes, target, entry = sampler
    state, shadow, streams, due = lines.state, lines.shadow, lines.stream, lines.due
    steps, entries, birth, gains = lines.steps, lines.entries, lines.birth, moves.steps
    busy = np.empty(_BATCH, U)
    waits = np.empty(_BATCH)
    picks = np.empty(_BATCH, U)
    for first in range(0, len(due), _BATCH):
        count = 0
        for line in range(first, min(first + _BATCH, len(due))):
            busy[count] = line
            count += due[U(line)] < until
        while count:
            for n in range(count):
                picks[n], word = _two_words(streams, busy[n])
                waits[n] = uniform(word)
            for n in range(count):
                waits[n] = _minus_log(waits[n])
            for n in range(count):
                picks[n] = choose(threshold, bits, state[busy[n]], picks[n])
            still_busy = 0
            for n in range(count):
                i, choice = busy[n], picks[n]
                time = due[i]
                event = i, U(outcomes[choice]), np.int64(entry[choice]) - 1
                _happen(steps, entries, birth, gains, event, time)
                state[i] = shadow[i] = target[choice]
                due[i] = time + waits[n] * mean_wait[target[choice]]
                busy[still_busy] = i
                still_busy += due[i] < until
            count = still_busy


@kernel
def move_lines(
    lines: Lines,
    sampler: Sampler,
    moves: Moves,
    shadow_rates: Floats,
    times: Floats,
    rates: Floats,
    ceiling: Floats,
    rules: Rules,
    now: float,
    until: float,
    rewind: bool,
    record: bool,
) -> tuple[Integers, Floats, Integers]:
    """Move lines from `now` to `until`. To `record` is to return events' lines, times and outcomes.

    Before the `rules`, (N, S, K) `rates` are linear between `times`, which reach beyond `until`,
    and stay below the (S, K) `ceiling`. The own clock proposes events at the ceiling, and thins
    them. It is reset only when its rate changes, so a pause changes no digit of a path. Without
    `rewind`, the rules and the ceiling are those of the last call.
    """
    state, shadow, due, streams = lines.state, lines.shadow, lines.due, lines.stream
    budget, excess, since, counter = lines.budget, lines.excess, lines.since, lines.counter
    steps, entries, birth = lines.steps, lines.entries, lines.birth
    mean_wait, bits, threshold, shadow_outcomes, shadow_targets, _ = sampler
    factor, added, chain, ends = rules
    chances, target, gains, replaces = moves
    events, outcomes = ceiling.shape[1], chances.shape[1]
    first_knot = np.searchsorted(times, now, side="right") - 1
    logged_lines = [np.int64(0)][:0]
    logged_times = [0.0][:0]
    logged_outcomes = [np.int64(0)][:0]

    # Most lines are in their shadow's state and under the changes by state alone.
    highest = ceiling * factor[0] + added[0]
    usual_excess = np.zeros(len(ceiling))
    for k in range(events):
        usual_excess += np.maximum(highest[:, k] - shadow_rates[:, k], 0.0)
    room = np.empty((1, events))  # By how much each event's ceiling exceeds the shadow's rate.

    def is_chosen(i: Any) -> bool:
        return len(chain) > 0 and ends[i] < ends[i + U(1)]

    def ruled(rate: float, i: Any, k: Any) -> float:
        s = U(state[i])
        if not is_chosen(i):
            return rate * factor[0, s, k] + added[0, s, k]
        for link in range(ends[i], ends[i + U(1)]):
            rate = rate * factor[chain[link], s, k] + added[chain[link], s, k]
        return rate

    def own_rate(i: Any, k: Any, time: float) -> float:
        s = U(state[i])
        if len(times) == 2:  # Constant rates.
            return ruled(ceiling[s, k], i, k)
        knot = first_knot
        while times[knot + 1] <= time:
            knot += 1
        along = (time - times[knot]) / (times[knot + 1] - times[knot])
        return ruled(rates[knot, s, k] + along * (rates[knot + 1, s, k] - rates[knot, s, k]), i, k)

    def fill_room(i: Any) -> float:
        s, other, chosen = U(state[i]), U(shadow[i]), is_chosen(i)
        total = 0.0
        for k in range(events):
            top = ruled(ceiling[s, k], i, k) if chosen else highest[s, k]
            room[0, k] = max(top - shadow_rates[other, k], 0.0)
            total += room[0, k]
        return total

    def wind(i: Any, time: float) -> None:
        is_usual = state[i] == shadow[i] and not is_chosen(i)
        total = usual_excess[U(state[i])] if is_usual else fill_room(i)
        if total != excess[i]:
            budget[i] = max(budget[i] - excess[i] * (time - since[i]), 0.0)
            excess[i] = total
            since[i] = time

    def next_time(i: Any) -> float:
        return min(due[i], since[i] + (budget[i] + _TINY) / excess[i])

    def follow_shadow(i: Any, time: float) -> Any:
        """The shadow's event, its outcome in this line, and the rate that it takes to happen."""
        other = np.int64(shadow[i])
        pick, word = _two_words(streams, i)
        choice = choose(threshold, bits, other, pick)
        row, j = divmod(np.uint32(shadow_outcomes[choice]), np.uint32(outcomes))
        k, picked = np.int64(row) - other * events, np.int64(j)
        if outcomes > 1 and state[i] != other:  # It takes the same quantile of its own outcomes.
            quantile = uniform(split_mix(pick, 2)) * chances[row, j]
            for earlier in range(j):
                quantile += chances[row, earlier]
            picked = np.int64(_outcome_at(chances, state[i] * events + k, quantile))
        shadow[i] = shadow_targets[choice]
        due[i] = time + exponential(word) * mean_wait[shadow_targets[choice]]
        return k, picked, uniform(split_mix(pick, 1)) * shadow_rates[U(other), U(k)]

    def ring(i: Any, time: float) -> Any:
        """As `follow_shadow`, for the own clock."""
        total = fill_room(i)
        k = _outcome_at(room, 0, uniform(_own_word(counter, i)) * total)
        needed = shadow_rates[shadow[i], k] + uniform(_own_word(counter, i)) * room[0, k]
        picked = _outcome_at(chances, state[i] * events + k, uniform(_own_word(counter, i)))
        budget[i] = exponential(_own_word(counter, i))
        since[i] = time
        return k, picked, needed

    busy = np.empty(_BATCH, U)
    for first in range(0, len(due), _BATCH):
        count = 0
        for line in range(first, min(first + _BATCH, len(due))):
            if rewind:
                wind(U(line), now)
            busy[count] = line
            count += next_time(U(line)) < until
        while count:  # As in `move_untouched`, a round gives each busy line one event.
            still_busy = 0
            for n in range(count):
                i = busy[n]
                time = next_time(i)
                k, picked, needed = follow_shadow(i, time) if time == due[i] else ring(i, time)
                if needed < own_rate(i, U(k), time):
                    outcome = U((state[i] * events + k) * outcomes + picked)
                    state[i] = target[outcome]
                    _happen(steps, entries, birth, gains, (i, outcome, replaces[outcome]), time)
                    if record:
                        logged_lines.append(np.int64(i))
                        logged_times.append(time)
                        logged_outcomes.append(np.int64(outcome))
                wind(i, time)
                busy[still_busy] = i
                still_busy += next_time(i) < until
            count = still_busy
    return np.array(logged_lines), np.array(logged_times), np.array(logged_outcomes)


@kernel
def force_event(lines: Lines, moves: Moves, picked: Integers, rows: Integers, time: float) -> Any:
    """Make an event happen in each picked line, and return the log as `move_lines` does.

    `rows` gives each line's flat (state, event).
    """
    outcome = rows * moves.probability.shape[1]
    for n, i in enumerate(picked):
        outcome[n] += _outcome_at(moves.probability, rows[n], uniform(_own_word(lines.counter, i)))
        lines.state[i] = moves.target[outcome[n]]
        event = i, outcome[n], moves.replaces[outcome[n]]
        _happen(lines.steps, lines.entries, lines.birth, moves.steps, event, time)
    return picked, np.full(len(picked), time), outcome


@kernel
def uniforms_at_date(key: Any, lines: int, date: int) -> Floats:
    """(lines, 1) one column of `uniforms_by_date`, without the memory for those before it."""
    draws = np.empty((lines, 1))
    for i in range(lines):
        stream = line_stream(key, i)
        for _ in range(date + 1):
            word, stream = next_word(stream)
            draws[i, 0] = uniform(word)
    return draws
