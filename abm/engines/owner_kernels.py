"""The compiled loops that keep track of who owns each product. `owners.py` is their interface.

A *place* is one country's side of a line, numbered 2 × line + country. A place that holds a firm
is a product. Firms are numbers, and `NO_FIRM` marks an empty place.

No draw here comes from a running stream. Each is SplitMix64 at a position that the line and its
own history decide, so results do not depend on how time is cut into calls. A *word* is 64 random
bits. No kernel checks its bounds, and indices are cast to `U` to spare the test for negative ones.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from analytic.ladders.ladder import Floats, Integers
from tradeladder.core.compiled import inner_kernel, kernel, prefetch

U = np.uint64
_int: Any = np.int64  # In a kernel, `int` would leave an unsigned or a narrow integer as it is.
Words = NDArray[np.uint64]
Numbers = NDArray[np.int32]
NO_FIRM = -1
_AHEAD = 24  # Look-ups at random wait on memory, so they are announced so many turns before.
_TICKETS_A_YEAR = 2**12
_FEWEST_TRIES = 64
_SLOTS = 2048  # In a bucket of the sort, which is for about half as many events.
_TWO_WORDS = U(2 * 0x9E3779B97F4A7C15 % 2**64)  # Adding it to a key moves its sequence on by two.

EVENT_FIELDS = np.dtype(
    [("time", float), ("word", U), ("line", np.int32), ("outcome", np.int32), ("row", np.int64)]
)
"""An event that bears on owners. `word` decides its winner, and `row` is the caller's for it."""

PAST_FIELDS = np.dtype(
    [("ago", float), ("until", float), ("draws", U), ("state", np.int32), ("lineage", np.int32)]
)
"""How far a line has been run back: to an event so many years `ago`, and the `state` before it.
For a place, that event is a takeover, whose winner held it `until` so many years ago or date 0.
`lineage` is the first to have been traced through that spell."""

LINEAGE_FIELDS = np.dtype(
    [("ago", float), ("word", U), ("number", np.int32), ("place", np.int32), ("event", np.int64)]
)
"""A lineage and the takeover it has been traced back to, which its random `word` identifies."""

TOTAL_FIELDS = np.dtype([("products", np.int32), ("exporting", np.int32), ("jobs", float)])
COUNTS = ("firms", "products", "exporters", "jobs", "jobs_created", "births", "newcomers")
"""What `count_firms` adds up. Newcomers are firms born since the last date that are still there."""
LARGEST_SIZE = 20


class Rules(NamedTuple):
    """What events do to owners, by flat outcome and by event."""

    target: Integers  # By flat outcome, as are the next three.
    event: Integers
    matters: NDArray[np.bool_]  # Whether it can change an owner or a product's chance to expand.
    emptied: Integers  # The country whose place it empties, or -1.
    replaces: Integers  # By event, as are the rest.
    expands: NDArray[np.bool_]
    # An expansion's winner comes from `pool_size` places of each line, from `pool_first` on.
    pool_first: Integers
    pool_size: Integers
    is_even: NDArray[np.bool_]  # Whether all those places always hold products with equal rates.


class Rates(NamedTuple):
    """Products' expansion rates per year, which are linear between N knots."""

    knots: Floats
    rates: Floats  # (N, K, 2 × S), by 2 × state + country. An empty place has -1.
    fastest: Integers  # (N, K) where each row of `rates` is highest.


@inner_kernel
def _word(key: Any, position: Any) -> Any:
    """`kernels.split_mix` again, since numba's cache needs a kernel's callees in its own file."""
    z = U(key) + U(position) * U(0x9E3779B97F4A7C15)
    z = (z ^ (z >> U(30))) * U(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> U(27))) * U(0x94D049BB133111EB)
    return z ^ (z >> U(31))


@inner_kernel
def _fraction(word: Any) -> float:
    """A uniform draw strictly between 0 and 1."""
    return (float(_int(word >> U(12))) + 0.5) * 2.0**-52


@inner_kernel
def _candidate(word: Any, first_line: int, lines: int, first: int, size: int) -> Any:
    """A place drawn evenly from the `size` places of each line of an economy, from `first` on."""
    number = _int(_fraction(word) * (lines * size))
    return U(2 * first_line + (number if size == 2 else 2 * number + first))


@inner_kernel
def _offer(place: int, rate: float, word: Any, total: float, winner: int) -> tuple[float, int]:
    """One step of weighted reservoir sampling: the total rate so far, and the winner so far."""
    if rate < 0:
        return total, winner
    weight = max(rate, 1e-200)  # If all rates are zero, products have equal chances.
    total += weight
    return total, place if _fraction(_word(word, place + 1)) * total <= weight else winner


@kernel
def in_order(
    rules: Rules,
    tickets: NDArray[np.uint32],
    key: Any,
    line: Integers,
    time: Floats,
    outcome: Integers,
    events: Any,
    spare: Any,
) -> int:
    """Sort the events that matter into `events` by time, and return their number.

    Each expansion gets its random word here. A line's expansions take `tickets` in turn, and the
    ticket decides the word. Tickets start anew each year, so two paths that have once differed in a
    line come to share their draws again.

    Times are spread about evenly, so this is a bucket sort: first into large buckets, and then each
    of those by itself, in the cache. Every step is stable. `spare` is as long as `events`.
    """
    matters, event_of, expands = rules.matters, rules.event, rules.expands
    earliest, latest = np.inf, -np.inf
    for row in range(len(time)):
        earliest, latest = min(earliest, time[row]), max(latest, time[row])
    buckets = 1 + 2 * len(time) // _SLOTS
    scale = (buckets * _SLOTS - 1) / max(latest - earliest, 1e-100)

    def slot_of(when: float) -> Any:
        return U(_int((when - earliest) * scale))

    free = np.zeros(buckets + 1, np.int64)  # By bucket, where its next event goes.
    for row in range(len(time)):
        free[slot_of(time[row]) // U(_SLOTS) + U(1)] += matters[U(outcome[row])]
    for bucket in range(buckets):
        free[bucket + 1] += free[bucket]
    for row in range(len(time)):
        i, happened = U(line[row]), U(outcome[row])
        if matters[happened]:
            ticket = max(_int(tickets[i]) + 1, _int(time[row]) * _TICKETS_A_YEAR)
            tickets[i] += expands[U(event_of[happened])] * (ticket - tickets[i])
            own = slot_of(time[row]) // U(_SLOTS)
            event = events[U(free[own])]
            prefetch(events, free[own] + 4)
            free[own] += 1
            event["time"], event["word"] = time[row], _word(key, i << U(32) | U(ticket))
            event["line"], event["outcome"], event["row"] = i, happened, row

    first, by_slot = 0, np.empty(_SLOTS + 1, np.int32)
    for end in free[:buckets]:
        by_slot.fill(0)
        for n in range(first, end):
            by_slot[slot_of(events[U(n)]["time"]) % U(_SLOTS) + U(1)] += 1
        total = 0
        for slot in range(_SLOTS):
            total += by_slot[slot]
            by_slot[slot] = total
        for n in range(first, end):
            own = slot_of(events[U(n)]["time"]) % U(_SLOTS)
            spare[U(by_slot[own])] = events[U(n)]
            by_slot[own] += 1
        for n in range(end - first):  # An insertion sort settles events that share a slot.
            at = first + n
            while at > first and events[U(at - 1)]["time"] > spare[n]["time"]:
                events[U(at)] = events[U(at - 1)]
                at -= 1
            events[U(at)] = spare[n]
        first = end
    return first


@inner_kernel
def _winning_place(
    given: Rates,
    state: Numbers,
    k: int,
    time: float,
    word: Any,
    economy: tuple[int, int, int, int],
) -> int:
    """A product drawn in proportion to its rate of expansion `k`, by rejection; -1 if none is left.

    `economy` holds the last four arguments of `_candidate`. If no product's rate is positive, all
    have equal chances.
    """
    knots, rates, fastest = given
    first_line, lines, first, size = economy
    early, late = 0, len(knots)
    while late - early > 1:  # Bisection, for the last knot that is not after `time`.
        middle = (early + late) >> 1
        early, late = (middle, late) if knots[middle] <= time else (early, middle)
    late = min(late, len(knots) - 1)
    along = 0.0
    if knots[early] < time < knots[late]:
        along = (time - knots[early]) / (knots[late] - knots[early])

    def rate_of(cell: Any) -> float:
        before = rates[U(early), U(k), U(cell)]
        return before + along * (rates[U(late), U(k), U(cell)] - before)

    def rate_in(place: Any) -> float:
        return rate_of(2 * _int(state[U(place) >> U(1)]) + (_int(place) & 1))

    ceiling = rate_of(fastest[early, k])
    if fastest[early, k] != fastest[late, k]:
        for cell in range(rates.shape[2]):
            ceiling = max(ceiling, rate_of(cell))
    for attempt in range(_FEWEST_TRIES + lines):
        place = _candidate(word, first_line, lines, first, size)
        if rate_in(place) >= _fraction(_word(word, 2 * attempt + 1)) * ceiling:
            return _int(place)
        word = _word(word, 2 * attempt + 2)

    # So few products expand that looking at all of them is quicker.
    total, winner = 0.0, -1
    for other in range(2 * first_line + first, 2 * (first_line + lines), 3 - size):
        total, winner = _offer(other, rate_in(other), word, total, winner)
    return winner


class Firms(NamedTuple):
    """What is kept of each firm, with room for more. See `Owners`."""

    birth: Floats
    last_loss: Floats
    group: Numbers


@kernel
def hand_over(
    rules: Rules,
    given: Rates,
    events: Any,
    owner: Numbers,
    state: Numbers,
    firms: Firms,
    founded: int,
    lines: int,
    closed: bool,
    log: Integers,
) -> int:
    """Give each place that is taken over to its new owner, in order of time.

    Parameters
    ----------
    owner : (2 × all lines,) Home's places and then Foreign's. It is changed, as are the `firms`.
    state : (all lines,) which is kept up to date only if winners depend on it.
    founded : the number of firms so far, which is returned as it stands afterwards.
    lines : in each economy.
    log : (2, the caller's events) for each one's winner and loser; or (2, 0).
    """
    birth, last_loss, group = firms
    target, event_of, _, emptied, replaces, expands, pool_first, pool_size, is_even = rules
    is_whole, needs_states = lines == len(state), False
    for k in range(len(expands)):
        needs_states |= expands[k] and not is_even[k]

    def pool_of(event: Any) -> tuple[int, int, int, int]:
        """The last four arguments of `_candidate`, for an event's winner."""
        k = U(event_of[U(event["outcome"])])
        first_line = 0 if is_whole else event["line"] - np.uint32(event["line"]) % np.uint32(lines)
        return _int(first_line), lines, pool_first[k], pool_size[k]

    def cell(line: Any, country: Any) -> Any:
        return U(country) * U(len(state)) + U(line)

    def cell_taken(event: Any) -> Any:
        return cell(event["line"], max(replaces[U(event_of[U(event["outcome"])])], 0))

    for n in range(len(events)):
        soon = events[U(min(n + _AHEAD, len(events) - 1))]
        first_try = _candidate(soon["word"], *pool_of(soon))
        prefetch(owner, cell_taken(soon))
        prefetch(owner, cell(first_try >> U(1), first_try & U(1)))
        if needs_states:
            prefetch(state, soon["line"])
            prefetch(state, first_try >> U(1))
        sooner = events[U(min(n + _AHEAD // 2, len(events) - 1))]
        prefetch(last_loss, owner[cell_taken(sooner)])

        event = events[n]
        line, time, happened = _int(event["line"]), event["time"], U(event["outcome"])
        k = event_of[happened]
        country = replaces[U(k)]
        if country >= 0:
            source = -1
            if expands[U(k)] and is_even[U(k)]:
                source = _int(_candidate(event["word"], *pool_of(event)))
            elif expands[U(k)]:
                source = _winning_place(given, state, k, time, event["word"], pool_of(event))
            if source >= 0:
                winner = _int(owner[cell(source >> 1, source & 1)])
            else:
                winner = founded
                birth[U(winner)] = time
                group[U(winner)] = 2 * (line // lines) + (0 if closed else country)
                founded += 1
            place = cell(line, country)
            loser = owner[place]
            owner[place] = winner
            if loser != NO_FIRM:
                last_loss[U(loser)] = time
            if log.shape[1]:
                log[0, event["row"]], log[1, event["row"]] = winner, loser
        if emptied[happened] >= 0:
            place = cell(line, emptied[happened])
            last_loss[U(owner[place])] = time
            if log.shape[1] and log[1, event["row"]] == NO_FIRM:
                log[1, event["row"]] = owner[place]
            owner[place] = NO_FIRM
        if needs_states:
            state[U(line)] = target[happened]
    return founded


@kernel
def set_states(state: Numbers, target: Integers, line: Integers, outcome: Integers) -> None:
    """Leave each line in the state that its last event led to."""
    for row in range(len(line)):
        state[U(line[row])] = target[U(outcome[row])]


class Backward(NamedTuple):
    """The alias tables of the time-reversed chain, as in `kernels.Sampler`."""

    mean_wait: Floats
    bits: int
    threshold: Words
    event: Integers  # By choice: the event that led to the state, and the state before it.
    source: Integers


@kernel
def trace_back(
    chain: Backward,
    rules: Rules,
    given: Rates,
    occupied: NDArray[np.bool_],
    first_state: Numbers,
    key: Any,
    lines: int,
    oldest: Floats,
    stride: float,
    scratch: tuple[Any, Any, Any],
) -> tuple[Numbers, Floats, Words]:
    """Follow each product of date 0 back to the entry that founded its firm.

    A product's *lineage* stays in its place back to the last takeover. If that was an entry, it
    ends. If it was an expansion, it goes on from a product drawn as the winner was, among the
    lines as they stood then. Lineages that end in the same entry belong to one firm.

    A line's past is fixed by `key`, so the order of the work changes no result. But a line is run
    backward only as far as some lineage needs it, and going forward again means starting from date
    0. So all lineages move back together, `stride` years at a time. One that comes upon the track
    of another joins it.

    Parameters
    ----------
    occupied : (S, 2) which places hold a firm.
    lines : in each economy.
    oldest : (2,) by country, the years after which a lineage is given up.
    scratch : `PAST_FIELDS` by place; the same by line if winners depend on states, and else none;
        and `LINEAGE_FIELDS` for each product.

    Returns
    -------
    By place at date 0: the place whose lineage its own has joined, which is itself if it has joined
    none and -1 if it is empty. For those that joined none, the firm's age or NaN, and a word that
    identifies the spell in which they ended.
    """
    mean_wait, bits, threshold, previous, source_of = chain
    _, _, _, _, replaces, expands, pool_first, pool_size, is_even = rules
    rates, fastest = given.rates[0], given.fastest[0]
    past, probes, active = scratch
    joined, age = np.full(len(past), -1, np.int32), np.empty(len(past))
    ending = np.empty(len(past), U)

    def step_back(state: Any, ago: float, draws: Any) -> tuple[Any, Any, float]:
        """The state before a line's previous event, which event it was, and how many years ago."""
        word = _word(draws, 2)
        slot = (U(state) << U(bits)) + (word >> U(64 - bits))
        choice = U(2) * slot + U((word << U(bits)) >= threshold[slot])
        wait = -np.log(_fraction(_word(draws, 1))) * mean_wait[U(state)]
        return source_of[choice], previous[choice], ago + wait

    def rate_then(place: int, k: int, since: float, settled: float) -> float:
        """A place's rate of expansion `since` years ago. No later call asks for under `settled`."""
        probe = probes[U(place >> 1)]
        state, ago, draws = _int(probe["state"]), probe["ago"], probe["draws"]
        while True:
            earlier, _, ago = step_back(state, ago, draws)
            if ago > since:
                return rates[k, 2 * state + (place & 1)]
            state, draws = earlier, draws + _TWO_WORDS
            if ago <= settled:
                probe["state"], probe["ago"], probe["draws"] = state, ago, draws

    def winning_place(place: int, k: int, since: float, word: Any, settled: float) -> int:
        """As `_winning_place`, among the lines as they stood then."""
        first_line = 0 if 2 * lines == len(past) else (place >> 1) // lines * lines
        first, size = pool_first[k], pool_size[k]
        for attempt in range(_FEWEST_TRIES + lines):
            other = _int(_candidate(word, first_line, lines, first, size))
            needed = _fraction(_word(word, 2 * attempt + 1)) * rates[k, fastest[k]]
            if is_even[k] or rate_then(other, k, since, settled) >= needed:
                return other
            word = _word(word, 2 * attempt + 2)
        total, winner = 0.0, -1
        for other in range(2 * first_line + first, 2 * (first_line + lines), 3 - size):
            total, winner = _offer(other, rate_then(other, k, since, settled), word, total, winner)
        return winner

    count = 0
    for place in range(len(past)):
        line = place >> 1
        _rewind(past[place], key, line, first_state)
        if len(probes):
            _rewind(probes[line], key, line, first_state)
        if occupied[first_state[line], place & 1]:
            joined[place] = place
            lineage = active[U(count)]
            lineage["ago"], lineage["number"], lineage["place"] = 0.0, place, place
            count += 1

    due, moving, settled = np.arange(count), count, 0.0
    while count:
        # Take the lineages that are due from their places back to the last takeover there.
        for turn in range(moving):
            prefetch(active, due[U(min(turn + _AHEAD, moving - 1))])
            prefetch(past, active[U(due[U(min(turn + _AHEAD // 2, moving - 1))])]["place"])
            lineage = active[U(due[turn])]
            place, since, number = _int(lineage["place"]), lineage["ago"], lineage["number"]
            record = past[U(place)]
            if record["until"] <= since < record["ago"]:
                joined[U(number)], lineage["number"] = record["lineage"], -1
                continue
            if since < record["ago"]:
                _rewind(record, key, place >> 1, first_state)
            state, ago, draws = _int(record["state"]), record["ago"], record["draws"]
            k, until, is_takeover = 0, ago, False
            while not (is_takeover and ago > since) and ago <= oldest[place & 1]:
                until = ago if is_takeover else until
                state, k, ago = step_back(state, ago, draws)
                draws += _TWO_WORDS
                is_takeover = replaces[U(k)] == place & 1
            record["ago"], record["until"], record["lineage"] = ago, until, number
            record["state"], record["draws"] = state, draws
            word = _word(~draws, place & 1)
            lineage["ago"], lineage["event"], lineage["word"] = ago, k, word
            if ago > oldest[place & 1] or not expands[U(k)]:
                age[U(number)] = ago if ago <= oldest[place & 1] else np.nan
                ending[U(number)], lineage["number"] = word, -1

        # Drop those that have ended, and find the ones that the next stride reaches.
        left, moving, limit, nearest = 0, 0, settled + stride, np.inf
        for n in range(count):
            goes_on, ago = active[n]["number"] >= 0, active[n]["ago"]
            active[U(left)] = active[n]
            due[U(moving)] = left
            moving += goes_on & (ago < limit)
            left += goes_on
            nearest = min(nearest, ago if goes_on else np.inf)
        count, settled, found = left, nearest, 0
        for turn in range(moving):
            lineage = active[U(due[turn])]
            ago, word, number = lineage["ago"], lineage["word"], U(lineage["number"])
            source = winning_place(lineage["place"], lineage["event"], ago, word, settled)
            lineage["place"], due[U(found)] = source, due[turn]
            found += source >= 0
            if source < 0:  # There was no product at all, so the winner was a new firm.
                age[number], ending[number], lineage["number"] = ago, word, -1
        moving = found

    for place in range(len(past)):  # Point each place at the end of its chain of joins.
        root = joined[place]
        while root >= 0 and joined[U(root)] != root:
            joined[U(root)] = joined[U(joined[U(root)])]
            root = joined[U(root)]
        joined[place] = root
    return joined, age, ending


@inner_kernel
def _rewind(record: Any, key: Any, line: int, first_state: Numbers) -> None:
    """Set a record of `PAST_FIELDS` to date 0."""
    record["ago"], record["until"], record["draws"] = 0.0, 0.0, _word(key, line + 1)
    record["state"] = first_state[line]


@kernel
def add_up_products(
    owner: Numbers, state: Numbers, jobs: Floats, exports: NDArray[np.bool_], totals: Any
) -> None:
    """Add one country's products to their firms' `TOTAL_FIELDS`.

    `owner` and `state` are by line, and `jobs` and `exports` by state.
    """
    for line in range(len(state)):
        prefetch(totals, owner[U(min(line + 2 * _AHEAD, len(state) - 1))])
        if owner[line] != NO_FIRM:
            total = totals[U(owner[line])]
            total["products"] += 1
            total["exporting"] += exports[U(state[line])]
            total["jobs"] += jobs[U(state[line])]


@kernel
def renumber(owner: Numbers, number: Numbers) -> None:
    """Replace each firm in `owner` by its new `number`."""
    for place in range(len(owner)):
        if owner[place] != NO_FIRM:
            owner[place] = number[U(owner[place])]


@kernel
def count_firms(
    listed: Integers,
    old: int,
    jobs_before: Floats,
    sizes: NDArray[np.uint8],
    group: Numbers,
    totals: Any,
    sums: Floats,
) -> int:
    """Add firms' `totals` to the `sums` of their groups, and clear them for the next date.

    Parameters
    ----------
    listed : the `old` firms of the last date, and then those founded since. The ones that have
        products now are moved to the front, and their number is returned.
    jobs_before : each listed firm's jobs at the last date, which become those of this date.
    sizes : gets the products of the firms at the front, up to 255.
    sums : (groups, `COUNTS` + `LARGEST_SIZE` + 1). The last columns count firms by their number of
        products, from one up, and the very last all that are larger.
    """
    alive = 0
    for n in range(len(listed)):
        firm = U(listed[n])
        total, row = totals[firm], U(group[firm])
        products, jobs = total["products"], total["jobs"]
        is_alive = products > 0
        sums[row, 0] += is_alive
        sums[row, 1] += products
        sums[row, 2] += total["exporting"] > 0
        sums[row, 3] += jobs
        sums[row, 4] += max(jobs - jobs_before[n], 0.0)
        sums[row, 5] += n >= old
        sums[row, 6] += is_alive and n >= old
        sums[row, U(len(COUNTS) - 1 + min(max(products, 1), LARGEST_SIZE + 1))] += is_alive
        total["products"], total["exporting"], total["jobs"] = 0, 0, 0.0
        listed[U(alive)], jobs_before[U(alive)], sizes[U(alive)] = firm, jobs, min(products, 255)
        alive += is_alive
    return alive


@kernel
def count_lives(firms: Firms, years: int, at_risk: Floats, exits: Floats) -> None:
    """Fill a life table by (group, age), for `Census.lives`. `last_loss` is the date of exit."""
    birth, last_loss, group = firms
    oldest = at_risk.shape[1] - 1
    for firm in range(len(birth)):
        # The firms that a `start` makes at date 0 are no entrants.
        if birth[firm] > -oldest and birth[firm] != 0:
            first = int(np.ceil(max(-birth[firm], 0.0)))
            last = min(int(years - birth[firm]) - 1, oldest - 1)
            at_exit = int(min(last_loss[firm] - birth[firm], oldest))
            if first <= min(last, at_exit):
                # Only the changes from one age to the next; the caller adds them up.
                at_risk[group[firm], first] += 1
                at_risk[group[firm], min(last, at_exit) + 1] -= 1
                exits[group[firm], at_exit] += at_exit <= last
