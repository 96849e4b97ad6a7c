"""The readable engine: firms, entrants and imitation are SimPy processes.

Each process waits an exponential time at the sum of its own events' rates, and the first whose time
is up moves the line (Gillespie's first reaction method). Lines have the same law as on the compiled
engine, but other draws.
"""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import simpy

from abm.engines.histories import Histories
from analytic.ladders.ladder import COUNTRIES, FOREIGN, HOME, NOBODY, Floats, Ladder

Process = Generator[simpy.Event, Any, None]
RateAt = Callable[[float, int, int], float]


@dataclass(frozen=True)
class LineEvent:
    """One event in one product line, as the `on_event` callback of `simulate` is told of it.

    Attributes
    ----------
    time : years since date 0.
    replication, line : the numbers of the replication and of the line within it, from 0.
    event : the event's name in the model's ladder.
    country : whose innovation it is: "home", "foreign", or None if it is neither's.
    entry : whether a new firm replaced that country's firm. It is false for an expansion.
    before, after : the state's coordinates by name, such as {"gap": 2}, on either side of it.
    """

    time: float
    replication: int
    line: int
    event: str
    country: str | None
    entry: bool
    before: dict[str, Any]
    after: dict[str, Any]


class _ProductLine:
    """One line, with a firm in each country and whoever may displace or imitate them."""

    def __init__(
        self,
        ladder: Ladder,
        rates: Floats,
        rate_at: RateAt | None,
        state: int,
        random: np.random.Generator,
    ) -> None:
        self.ladder, self.rates, self.rate_at = ladder, rates, rate_at
        self.state, self.random = state, random
        self.log: list[tuple[float, int, int, int]] = []
        self.world = simpy.Environment()
        self.moved = self.world.event()
        self.firms = [self.world.process(self.firm(country)) for country in (HOME, FOREIGN)]
        for country in (HOME, FOREIGN):
            self.world.process(self.entrants(country))
        self.world.process(self.keep_trying(np.flatnonzero(ladder.country == NOBODY)))

    def firm(self, country: int) -> Process:
        """An incumbent innovates until an entrant displaces it."""
        own = (self.ladder.country == country) & (self.ladder.replaces == NOBODY)
        try:
            yield from self.keep_trying(np.flatnonzero(own))
        except simpy.Interrupt:
            return

    def entrants(self, country: int) -> Process:
        """Each successful entrant ends the country's firm and becomes the next."""
        events = np.flatnonzero(self.ladder.replaces == country)
        while True:
            yield from self.succeed(events)
            self.firms[country].interrupt()
            self.firms[country] = self.world.process(self.firm(country))

    def keep_trying(self, events: np.ndarray) -> Process:
        """Let these events happen again and again."""
        while True:
            yield from self.succeed(events)

    def succeed(self, events: np.ndarray) -> Process:
        """Wait until one of these events happens, and apply it.

        Waiting times have no memory, so drawing afresh whenever the line moves is exact.
        """
        while True:
            rates, moved = self.rates[self.state, events].tolist(), self.moved
            if sum(rates) == 0:
                yield moved
                continue
            yield self.world.timeout(self.random.exponential(1 / sum(rates))) | moved
            if moved.triggered:
                continue
            event = int(events[_pick(rates, self.random)])
            if self.rate_at is not None:  # Thinning: `rates` only bound the true ones.
                bound = self.rates[self.state, event]
                if self.random.random() * bound >= self.rate_at(self.world.now, self.state, event):
                    continue
            outcome = _pick(self.ladder.probability[self.state, event].tolist(), self.random)
            self.log.append((self.world.now, self.state, event, outcome))
            self.state = int(self.ladder.target[self.state, event, outcome])
            self.moved = self.world.event()
            moved.succeed()
            return


def _pick(weights: Sequence[float], random: np.random.Generator) -> int:
    """An index with chance in proportion to its weight; never one without weight."""
    left, picked = random.random() * sum(weights), 0
    for index, weight in enumerate(weights):
        if weight > 0 and left >= 0:
            picked, left = index, left - weight
    return picked


def simpy_histories(
    ladder: Ladder,
    rates: Floats,
    start: Floats,
    *,
    seed: int,
    replication: int,
    lines: range,
    years: int,
    rate_at: RateAt | None = None,
    on_event: Callable[[LineEvent], object] | None = None,
) -> Histories:
    """Simulate lines one at a time, and keep every event.

    Parameters
    ----------
    rates : (S, K) events per year. With `rate_at` they are upper bounds, for thinning.
    start : (S,) the distribution of first states.
    seed, replication, lines : each line's stream depends on the first two and on its number.
    years : the length of the simulation.
    rate_at : the true rate per year at (time, state, event), if rates change.
    on_event : called with each `LineEvent`, once its line has been simulated.
    """
    first_states, rows = [], []
    for number in lines:
        sequence = np.random.SeedSequence(seed, spawn_key=(replication, number))
        random = np.random.default_rng(sequence)
        first_states.append(int(random.choice(ladder.size, p=start)))
        line = _ProductLine(ladder, rates, rate_at, first_states[-1], random)
        line.world.run(until=years)
        rows += [(number - lines.start, *logged) for logged in line.log]
        if on_event is not None:
            for logged in line.log:
                on_event(_describe(ladder, replication, number, *logged))
    line_of, time, *index = np.array(rows).reshape(-1, 5).T
    outcome = np.ravel_multi_index(tuple(np.array(index, np.int64)), ladder.target.shape)
    return Histories(ladder, years, np.array(first_states), line_of.astype(np.int64), time, outcome)


def _describe(
    ladder: Ladder, replication: int, line: int, time: float, state: int, event: int, outcome: int
) -> LineEvent:
    before, after = (
        {name: values[index].item() for name, values in ladder.states.items()}
        for index in (state, ladder.target[state, event, outcome])
    )
    country = None if ladder.country[event] == NOBODY else COUNTRIES[ladder.country[event]]
    entry = bool(ladder.replaces[event] != NOBODY and not ladder.expands[event])
    return LineEvent(time, replication, line, ladder.names[event], country, entry, before, after)
