"""Who owns each product, where firms can have many. Runs, panels and worlds all keep owners here.

Ownership does not change a line's law. So lines are simulated first, each on its own stream, and
owners are assigned afterwards in the order of events. An entry founds a firm. An expansion goes to
the owner of a product drawn in proportion to its rate of expansion at that moment, among the
country's products or all those of a closed economy. That may be the firm that has the line already.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from abm.engines import alias_tables as sampling
from abm.engines import owner_kernels as kernels
from abm.engines.histories import Histories
from abm.engines.owner_kernels import NO_FIRM, Numbers
from analytic.ladders.event_table import EventTable
from analytic.ladders.ladder import FOREIGN, HOME, NOBODY, Floats, Integers, Ladder
from tradeladder.core.errors import InputError

OLDEST_KNOWN_AGE = 2_000.0
_LIFETIMES = 40  # A lineage outlives this many mean waits for an entry with probability 4e-18.
_LONGEST_PAST = 200_000.0  # Years.
_STRIDE = 0.5  # Of a product's mean time with one owner. It bears on speed and firms' numbers.
_TIE = 1e-9  # Rates this close, in proportion, count as equal. Solvers are good to 1e-11.


@dataclass(eq=False)
class Owners:
    """The owners of all lines of one replication. Make them with `at_start`.

    Firms are numbered from zero: those of date 0, and then the others in order of entry.

    Attributes
    ----------
    owner : (lines, 2) the firm in each place, or -1 if it is empty.
    state : (lines,) the lines' states.
    founded : the number of firms so far, including those that have exited.
    economies : the lines are split into so many equal economies, and no firm crosses between them.
    closed : whether a firm can hold either place of a line. Otherwise it keeps to its country's.
    key, tickets : these decide the draws of winners; see `owner_kernels.in_order`.
    births, last_losses, groups : `birth`, `last_loss` and `group`, with room for firms to come.
    """

    ladder: Ladder
    owner: Numbers
    state: Numbers
    founded: int
    economies: int
    closed: bool
    key: int
    tickets: NDArray[np.uint32]
    births: Floats
    last_losses: Floats
    groups: Numbers

    @classmethod
    def at_start(
        cls,
        table: EventTable,
        states: Integers | Numbers,
        seed: int,
        replication: int,
        invariant: Floats | None,
        economies: int = 1,
    ) -> "Owners":
        """The owners at date 0 of lines in these (lines,) `states`.

        If the states are draws from the table's (S,) `invariant` distribution, owners and ages come
        from their exact stationary law given those states. If it is None, each product is a firm of
        its own, born at date 0.
        """
        ladder, state = table.ladder, np.array(states, np.int32)
        lines = len(state) // economies
        if invariant is None:
            places = np.flatnonzero(ladder.occupied[state])
            owner, age = np.full(2 * len(state), NO_FIRM, np.int32), np.zeros(len(places))
            owner[places] = np.arange(len(places))
        else:
            key = sampling.stream_key(seed, replication, sampling.AGES)
            owner, places, age = _stationary_firms(table, invariant, state, key, lines)
        country = 0 if table.closed else places % 2
        return cls(
            ladder=ladder,
            owner=owner.reshape(-1, 2),
            state=state,
            founded=len(places),
            economies=economies,
            closed=table.closed,
            key=int(sampling.stream_key(seed, replication, sampling.WINNERS)),
            tickets=np.zeros(len(state), np.uint32),
            births=0.0 - age,
            last_losses=np.full(len(places), np.nan),
            groups=(2 * (places // (2 * lines)) + country).astype(np.int32),
        )

    @property
    def birth(self) -> Floats:
        """(firms,) the date of entry, negative before date 0. NaN if too long ago to trace."""
        return self.births[: self.founded]

    @property
    def last_loss(self) -> Floats:
        """(firms,) when each last lost a product, or NaN. One that has none left exited then."""
        return self.last_losses[: self.founded]

    @property
    def group(self) -> Numbers:
        """(firms,) 2 × the firm's economy + its country. A closed economy's are all Home's."""
        return self.groups[: self.founded]

    def by_country(self) -> Numbers:
        """(2, lines) `owner` itself, laid out so that a country without firms takes no cache."""
        self.owner = np.asfortranarray(self.owner)
        return self.owner.T

    def move(
        self,
        line: Integers,
        time: Floats,
        outcome: Integers,
        rates: Floats | None,
        knots: Floats | None = None,
        *,
        record: bool = False,
    ) -> Integers:
        """Move the owners on by all lines' events over the next stretch of time.

        Parameters
        ----------
        line, time, outcome : as in `Histories`. Each line's events must be in order of time. Those
            at the same instant happen in the order given.
        rates : (S, K, 2) products' rates of expansion, as `EventTable.expansion`; or (N, S, K, 2)
            at the (N,) `knots`, and linear between them. If no product has a positive rate, all
            have equal chances. If there is no product at all, the winner is a new firm.
        record : whether to say who won and who lost.

        Returns
        -------
        (2, events) the firm that took each event's place and the firm that had held it, or -1.
        If none had, the second is the firm whose place the event empties. Without `record` the
        array is empty.
        """
        rules, given = rules_of(self.ladder, self.closed, rates, knots)
        return self.move_by(rules, given, line, time, outcome, record=record)

    def move_by(
        self,
        rules: kernels.Rules,
        given: kernels.Rates,
        line: Integers,
        time: Floats,
        outcome: Integers,
        *,
        record: bool = False,
    ) -> Integers:
        """`move`, for a caller that keeps what `rules_of` gave from one call to the next."""
        line, outcome = (np.require(one, np.int64, ["C", "W"]) for one in (line, outcome))
        time = np.require(time, float, ["C", "W"])
        events, spare = np.empty((2, len(line)), kernels.EVENT_FIELDS)
        key = np.uint64(self.key)
        count = kernels.in_order(rules, self.tickets, key, line, time, outcome, events, spare)
        self._make_room(self.founded + count)
        log = np.full((2, len(line) if record else 0), NO_FIRM)
        self.founded = kernels.hand_over(
            rules,
            given,
            events[:count],
            self.by_country().reshape(-1),
            self.state,
            kernels.Firms(self.births, self.last_losses, self.groups),
            self.founded,
            len(self.state) // self.economies,
            self.closed,
            log,
        )
        kernels.set_states(self.state, rules.target, line, outcome)
        return log

    def by_year(
        self, histories: Histories, rates: Floats | None, knots: Floats | None = None
    ) -> Iterator[int]:
        """Yield the dates 0, 1, ..., `years`, having moved the owners on to each in turn."""
        rules, given = rules_of(self.ladder, self.closed, rates, knots)
        year = histories.time.astype(np.int16)  # NumPy sorts these by radix, in linear time.
        order = np.argsort(year, kind="stable")
        ends = np.cumsum(np.bincount(year, minlength=histories.years))
        yield 0
        for date, rows in enumerate(np.split(order, ends[:-1])[: histories.years], 1):
            events = histories.line[rows], histories.time[rows], histories.outcome[rows]
            self.move_by(rules, given, *events)
            yield date

    def keep_only(self, firms: Integers) -> None:
        """Forget all other firms, which must have exited, and number these anew in this order."""
        number = np.empty(self.founded, np.int32)
        number[firms] = np.arange(len(firms))
        kernels.renumber(self.by_country().reshape(-1), number)
        for values in (self.births, self.last_losses, self.groups):
            values[: len(firms)] = values[firms]
        self.last_losses[len(firms) : self.founded] = np.nan
        self.founded = len(firms)

    def _make_room(self, firms: int) -> None:
        if firms > np.iinfo(np.int32).max:
            raise InputError("over 2 billion firms have entered; simulate fewer lines or years")
        if firms > len(self.births):
            more = firms + firms // 2 - len(self.births)
            self.births = np.append(self.births, np.full(more, np.nan))
            self.last_losses = np.append(self.last_losses, np.full(more, np.nan))
            self.groups = np.append(self.groups, np.zeros(more, np.int32))


def rules_of(
    ladder: Ladder, closed: bool, rates: Floats | None, knots: Floats | None = None
) -> tuple[kernels.Rules, kernels.Rates]:
    """What the kernels need to know of a ladder, and of rates of expansion as `move` takes them."""
    size, events, _ = ladder.target.shape
    occupied, target = ladder.occupied, ladder.target
    rates = np.zeros((size, events, 2)) if rates is None else np.asarray(rates, float)
    rates = rates.reshape(-1, size, events, 2)
    times = np.zeros(1) if len(rates) == 1 else np.array(knots, float)

    # (K, 2) the places whose products can win each event.
    pool = (closed | (ladder.country[:, None] == [HOME, FOREIGN])) & occupied.any(axis=0)
    pool &= ladder.expands[:, None]
    by_cell = np.where(occupied[:, None] & pool, np.maximum(rates, 0), -1.0)
    highest = by_cell.max(axis=(1, 3))
    lowest = np.where(pool, by_cell, np.inf).min(axis=(1, 3))
    is_even = (lowest >= np.maximum(highest, 0) * (1 - _TIE)).all(axis=0) & pool.any(axis=1)

    is_emptied = occupied[:, None, None] & ~occupied[target]
    emptied = np.where(is_emptied.any(axis=3), is_emptied.argmax(axis=3), NOBODY)
    event = np.broadcast_to(np.arange(events)[:, None], target.shape)
    matters = (ladder.replaces[event] != NOBODY) | (emptied != NOBODY)
    if (ladder.expands & ~is_even).any():  # Then winners depend on where each line stands.
        matters |= target != np.arange(size)[:, None, None]

    flat = np.ascontiguousarray(by_cell.transpose(0, 2, 1, 3)).reshape(len(rates), events, -1)
    rules = kernels.Rules(
        target=target.flatten(),
        event=event.flatten(),
        matters=matters.ravel(),
        emptied=emptied.ravel(),
        replaces=ladder.replaces.copy(),
        expands=ladder.expands.copy(),
        pool_first=pool.argmax(axis=1),
        pool_size=np.maximum(pool.sum(axis=1), 1),
        is_even=is_even,
    )
    return rules, kernels.Rates(times, flat, flat.argmax(axis=2))


def takeover_rates(table: EventTable, distribution: Floats) -> tuple[Floats, Floats, Floats]:
    """Products per line, and entries and expansions per line and year, each (2,) by country.

    In a closed economy both of each are the whole economy's. `distribution` is (S,), of lines.
    """
    ladder = table.ladder
    flows = (distribution @ table.rates)[:, None] * (ladder.replaces[:, None] == [HOME, FOREIGN])
    by_place = distribution @ ladder.occupied, ~ladder.expands @ flows, ladder.expands @ flows
    products, entries, expansions = (np.full(2, v.sum()) if table.closed else v for v in by_place)
    return products, entries, expansions


def oldest_traced(table: EventTable, invariant: Floats) -> Floats:
    """(2,) by country, how many years back to look for the entry of a firm of date 0."""
    products, entries, expansions = takeover_rates(table, invariant)
    # Lineages end at the mean rate entries / products. Without entry there is none to look for.
    with np.errstate(divide="ignore", invalid="ignore"):
        needed = np.where(entries > 0, _LIFETIMES * products / entries, 0.0)
    if ((expansions > 0) & ((entries == 0) | (needed > _LONGEST_PAST))).any():
        raise InputError(
            "firms expand but hardly any enter, so the largest firms grow without limit and there "
            "are no stationary owners to start from; allow entry, or give a `start`, from which "
            "each product begins as a firm of its own"
        )
    oldest = np.where(expansions > 0, np.maximum(needed, OLDEST_KNOWN_AGE), OLDEST_KNOWN_AGE)
    return np.where(entries > 0, oldest, 0.0)


def _stationary_firms(
    table: EventTable, invariant: Floats, state: Numbers, key: Any, lines: int
) -> tuple[Numbers, Integers, Floats]:
    """Draw the stationary firms of lines in these states, in economies of so many `lines`.

    Returns
    -------
    Each place's firm; and for each firm, one of its places and its age in years.
    """
    ladder, oldest = table.ladder, oldest_traced(table, invariant)
    rules, given = rules_of(ladder, table.closed, table.expansion)
    needs_states = (rules.expands & ~rules.is_even).any()
    sampler = sampling.backward_sampler(table, invariant, forget=not needs_states)
    chain = kernels.Backward(
        sampler.mean_wait,
        sampler.bits,
        sampler.threshold,
        rules.event[sampler.outcome],
        sampler.target.astype(np.int64),
    )
    is_held = ladder.occupied[state]
    scratch = (
        np.empty(is_held.size, kernels.PAST_FIELDS),
        np.empty(len(state) if needs_states else 0, kernels.PAST_FIELDS),
        np.empty(is_held.sum(), kernels.LINEAGE_FIELDS),
    )
    products, entries, expansions = (v.sum() for v in takeover_rates(table, invariant))
    stride = _STRIDE * products / max(entries + expansions, 1e-100)
    joined, age, ending = kernels.trace_back(
        chain, rules, given, ladder.occupied.copy(), state, key, lines, oldest, stride, scratch
    )
    # Lineages that missed each other's tracks have still ended in the same entry.
    ended = np.flatnonzero(joined == np.arange(len(joined)))
    firm = np.full(len(joined) + 1, NO_FIRM, np.int32)
    firm[ended], endings = pd.factorize(ending[ended])
    place = np.empty(len(endings), np.int64)
    place[firm[ended]] = ended
    return firm[joined], place, age[place]
