"""The compiled loops that keep track of who owns each product. `owners.py` is their interface.

A *place* is one country's side of a line, numbered 2 × line + country. A place that holds a firm
is a product. Firms are numbers, and `NO_FIRM` marks an empty place.

No draw here comes from a running stream. Each is SplitMix64 at a position that the line and its
own history decide, so results do not depend on how time is cut into calls. A *word* is 64 random
bits. No kernel checks its bounds, and indices are cast to `U` to spare the test for negative ones.
"""

import heapq
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from analytic.ladders.ladder import Floats, Integers
from tradeladder.core.compiled import inner_kernel, kernel

U = np.uint64
Words = NDArray[np.uint64]
Numbers = NDArray[np.int32]
NO_FIRM = -1
_LOW_HALF = U(0xFFFFFFFF)
_TICKETS_A_YEAR = 2**12
_FEWEST_TRIES = 64
_TWO_WORDS = U(2 * 0x9E3779B97F4A7C15 % 2**64)  # Adding it to a key moves its sequence on by two.

EVENT_FIELDS = np.dtype(
    [("time", float), ("word", U), ("line", np.int32), ("outcome", np.int32), ("row", np.int64)]
)
"""An event that bears on owners. `word` decides its winner, and `row` is the caller's for it."""

PAST_FIELDS = np.dtype(
    [("ago", float), ("draws", U), ("state", np.int32), ("event", np.int32), ("lineage", np.int64)]
)
"""How far a line has been run backward: to an `event` so many years `ago`, and the `state` before
it. `lineage` is the product of date 0 whose ancestor won the place then, if that is still to be
followed up."""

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
    return (float(np.int64(word >> U(12))) + 0.5) * 2.0**-52


@inner_kernel
def _candidate(word: Any, first_line: int, lines: int, first: int, size: int) -> Any:
    """A place drawn evenly from the `size` places of each line of an economy, from `first` on."""
    number = np.int64(_fraction(word) * (lines * size))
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
def pick_out(
    rules: Rules,
    tickets: NDArray[np.uint32],
    key: Any,
    line: Integers,
    time: Floats,
    outcome: Integers,
    events: Any,
    order: Words,
) -> tuple[int, int]:
    """Copy the events that matter into `events`, and give each expansion its random word.

    A line's expansions take `tickets` in turn, and the ticket decides the word. Tickets start anew
    each year, so two paths that have once differed in a line come to share their draws again.

    `order` gets a key to sort by for each: its time to 32 bits, and below that its number.

    Returns
    -------
    The number of those events, and of the entries and expansions among them.
    """
    earliest, latest = np.inf, -np.inf
    for row in range(len(time)):
        earliest, latest = min(earliest, time[row]), max(latest, time[row])
    scale = (2.0**32 - 2) / max(latest - earliest, 1e-100)
    count = takeovers = 0
    for row in range(len(line)):
        i, happened = U(line[row]), U(outcome[row])
        if rules.matters[happened]:
            k = U(rules.event[happened])
            ticket = max(np.int64(tickets[i]) + 1, np.int64(time[row]) * _TICKETS_A_YEAR)
            tickets[i] = ticket if rules.expands[k] else tickets[i]
            event = events[U(count)]
            event["time"], event["word"] = time[row], _word(key, i << U(32) | U(ticket))
            event["line"], event["outcome"], event["row"] = i, happened, row
            order[U(count)] = U(np.int64((time[row] - earliest) * scale)) << U(32) | U(count)
            count += 1
            takeovers += rules.replaces[k] >= 0
    return count, takeovers


@kernel
def put_in_order(events: Any, order: Words, ordered: Any) -> None:
    """Copy `events` by their sorted keys. An insertion sort settles times too close for those."""
    for n in range(len(order)):
        ordered[n] = events[order[n] & _LOW_HALF]
    for n in range(1, len(order)):
        at = n
        while at > 0 and ordered[U(at - 1)]["time"] > events[order[n] & _LOW_HALF]["time"]:
            ordered[U(at)] = ordered[U(at - 1)]
            at -= 1
        if at < n:
            ordered[U(at)] = events[order[n] & _LOW_HALF]


@kernel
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
        return rate_of(2 * np.int64(state[U(place) >> U(1)]) + (np.int64(place) & 1))

    ceiling = rate_of(fastest[early, k])
    if fastest[early, k] != fastest[late, k]:
        for cell in range(rates.shape[2]):
            ceiling = max(ceiling, rate_of(cell))
    for attempt in range(_FEWEST_TRIES + lines):
        place = _candidate(word, first_line, lines, first, size)
        if rate_in(place) >= _fraction(_word(word, 2 * attempt + 1)) * ceiling:
            return np.int64(place)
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
    owner : (places,) which is changed, as are the (all lines,) `state` and the `firms`.
    founded : the number of firms so far, which is returned as it stands afterwards.
    lines : in each economy.
    log : (2, the caller's events) for each one's winner and loser; or (2, 0).
    """
    birth, last_loss, group = firms
    is_whole = lines == len(state)
    for n in range(len(events)):
        event = events[n]
        line, time, happened = np.int64(event["line"]), event["time"], U(event["outcome"])
        k = rules.event[happened]
        country = rules.replaces[U(k)]
        if country >= 0:
            economy = 0 if is_whole else np.int64(np.uint32(line) // np.uint32(lines))
            source = -1
            if rules.expands[U(k)]:
                pool = (economy * lines, lines, rules.pool_first[U(k)], rules.pool_size[U(k)])
                if rules.is_even[U(k)]:
                    source = np.int64(_candidate(event["word"], *pool))
                else:
                    source = _winning_place(given, state, k, time, event["word"], pool)
            if source >= 0:
                winner = np.int64(owner[U(source)])
            else:
                winner = founded
                birth[U(winner)], group[U(winner)] = time, 2 * economy + (0 if closed else country)
                founded += 1
            place = U(2 * line + country)
            loser = owner[place]
            owner[place] = winner
            if loser != NO_FIRM:
                last_loss[U(loser)] = time
            if log.shape[1]:
                log[0, event["row"]], log[1, event["row"]] = winner, loser
        if rules.emptied[happened] >= 0:
            place = U(2 * line + rules.emptied[happened])
            last_loss[U(owner[place])] = time
            if log.shape[1] and log[1, event["row"]] == NO_FIRM:
                log[1, event["row"]] = owner[place]
            owner[place] = NO_FIRM
        state[U(line)] = rules.target[happened]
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


@inner_kernel
def _previous_event(chain: Backward, state: Any, ago: float, draws: Any) -> tuple[Any, Any, float]:
    """The state before a line's previous event, which event that was, and how many years ago."""
    ago -= np.log(_fraction(_word(draws, 1))) * chain.mean_wait[U(state)]
    word, bits = _word(draws, 2), U(chain.bits)
    slot = (U(state) << bits) + (word >> (U(64) - bits))
    choice = U(2) * slot + U((word << bits) >= chain.threshold[slot])
    return chain.source[choice], chain.event[choice], ago


@inner_kernel
def _rewind(record: Any, key: Any, line: int, first_state: Numbers) -> None:
    """Set a record of `PAST_FIELDS` to date 0."""
    record["ago"], record["draws"] = 0.0, _word(key, line + 1)
    record["state"], record["lineage"] = first_state[line], -1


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
    past: Any,
    probes: Any,
) -> tuple[Integers, Floats]:
    """Follow each product of date 0 back to the entry that founded its firm.

    A product's *lineage* stays in its place back to the last takeover. If that was an entry, it
    ends. If it was an expansion, it goes on from a product drawn as the winner was, among the
    lines as they stood then. Two lineages that meet in a place belong to one firm. Lines are run
    backward only as far as some lineage needs them, and lineages move latest first, so that a line
    need never be run forward again.

    Parameters
    ----------
    occupied : (S, 2) which places hold a firm.
    lines : in each economy.
    oldest : (2,) by country, the years after which a lineage is given up.
    past, probes : scratch space of `PAST_FIELDS`, by place and by line. A place's record runs ahead
        to its last takeover. A line's probe repeats the same draws, to find its state at a time.

    Returns
    -------
    By place at date 0: the place whose lineage its own has joined, which is itself if it reached
    the entry and -1 if it is empty; and for those that joined none, the firm's age or NaN.
    """
    joined, age = np.full(len(past), -1), np.full(len(past), np.nan)
    waiting = [(0.0, 0)][:0]  # A heap of each lineage's next takeover: years ago, and the place.
    for place in range(len(past)):
        _rewind(past[place], key, place >> 1, first_state)
    for line in range(len(probes)):
        _rewind(probes[line], key, line, first_state)

    def settle_in(place: int, lineage: int, since: float) -> None:
        """Put a lineage in the place that it was in so many years ago."""
        record = past[U(place)]
        if record["lineage"] >= 0:
            joined[U(lineage)] = record["lineage"]
            return
        record["lineage"] = lineage
        state, ago, draws, k = np.int64(record["state"]), record["ago"], record["draws"], 0
        while ago <= since or rules.replaces[U(k)] != place & 1:
            state, k, ago = _previous_event(chain, state, ago, draws)
            draws += _TWO_WORDS
            if ago > oldest[place & 1]:
                return
        record["state"], record["ago"], record["draws"], record["event"] = state, ago, draws, k
        heapq.heappush(waiting, (ago, place))

    def rate_then(place: int, k: int, since: float) -> float:
        """A place's rate of expansion so many years ago, just before any event at that time."""
        probe = probes[U(place >> 1)]
        while True:
            state, _, ago = _previous_event(chain, probe["state"], probe["ago"], probe["draws"])
            if ago > since:
                return given.rates[0, k, 2 * np.int64(probe["state"]) + (place & 1)]
            probe["state"], probe["ago"], probe["draws"] = state, ago, probe["draws"] + _TWO_WORDS

    def winning_place(place: int, k: int, since: float, word: Any) -> int:
        """As `_winning_place`, among the lines as they stood then."""
        first_line = 0 if 2 * lines == len(past) else (place >> 1) // lines * lines
        first, size = rules.pool_first[k], rules.pool_size[k]
        ceiling = given.rates[0, k, given.fastest[0, k]]
        for attempt in range(_FEWEST_TRIES + lines):
            other = np.int64(_candidate(word, first_line, lines, first, size))
            if rules.is_even[k]:
                return other
            if rate_then(other, k, since) >= _fraction(_word(word, 2 * attempt + 1)) * ceiling:
                return other
            word = _word(word, 2 * attempt + 2)
        total, winner = 0.0, -1
        for other in range(2 * first_line + first, 2 * (first_line + lines), 3 - size):
            total, winner = _offer(other, rate_then(other, k, since), word, total, winner)
        return winner

    for place in range(len(past)):
        if occupied[first_state[place >> 1], place & 1]:
            joined[place] = place
            settle_in(place, place, 0.0)
    while len(waiting):
        since, place = heapq.heappop(waiting)
        record = past[U(place)]
        lineage, k, source = record["lineage"], np.int64(record["event"]), -1
        record["lineage"] = -1
        if rules.expands[U(k)]:
            source = winning_place(place, k, since, _word(~record["draws"], 0))
        if source >= 0:
            settle_in(source, lineage, since)
        else:
            age[U(lineage)] = since

    for place in range(len(past)):  # Point each place at the end of its chain of joins.
        root = joined[place]
        while root >= 0 and joined[U(root)] != root:
            joined[U(root)] = joined[U(joined[U(root)])]
            root = joined[U(root)]
        joined[place] = root
    return joined, age


@kernel
def add_up_products(
    owner: Numbers, state: Numbers, jobs: Floats, exports: Floats, totals: Any
) -> None:
    """Add each product to its firm's `TOTAL_FIELDS`. `jobs` and `exports` are (S, 2)."""
    for line in range(len(state)):
        s = U(state[line])
        for country in range(2):
            firm = owner[U(2 * line + country)]
            if firm != NO_FIRM:
                total = totals[U(firm)]
                total["products"] += 1
                total["exporting"] += exports[s, country] > 0
                total["jobs"] += jobs[s, country]


@kernel
def count_firms(
    listed: Integers, old: int, jobs_before: Floats, group: Numbers, totals: Any, sums: Floats
) -> int:
    """Add firms' `totals` to the `sums` of their groups, and clear them for the next date.

    Parameters
    ----------
    listed : the `old` firms of the last date, and then those founded since. The ones that have
        products now are moved to the front, and their number is returned.
    jobs_before : each listed firm's jobs at the last date, which become those of this date.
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
        listed[U(alive)], jobs_before[U(alive)] = firm, jobs
        alive += is_alive
    return alive
