"""The compiled engine beside a plain numba loop, QuantEcon's jump chain and the SimPy engine."""

import bisect
from collections.abc import Iterator
from functools import partial
from random import Random

import numba
import numpy as np
import simpy

import abm
from analytic import Economy
from analytic.ladders.ladder import Floats, Integers
from benchmarks.timing import best_seconds
from scenarios.inputs.presets import preset

LINES, YEARS = 500_000, 100


@numba.njit
def plain_loop(
    start: Floats,
    cumulative: Floats,
    target: Integers,
    replaces: Integers,
    home_on_top: np.ndarray,
    lines: int,
    years: int,
    random: np.random.Generator,
) -> tuple[Integers, Integers, int]:
    """One line at a time, as a careful user would write it, counting at each year's end."""
    occupancy, turnover, events = np.zeros(len(start), np.int64), np.zeros(2, np.int64), 0
    for _ in range(lines):
        state = np.searchsorted(start, random.random())
        occupancy[state] += 1
        was_on_top = home_on_top[state]
        time = random.standard_exponential() / cumulative[state, -1]
        for year in range(1, years + 1):
            new_home = new_foreign = False
            while time < year:
                draw, outcome = random.random() * cumulative[state, -1], 0
                while cumulative[state, outcome] < draw:
                    outcome += 1
                new_home |= replaces[state, outcome] == 0
                new_foreign |= replaces[state, outcome] == 1
                state = target[state, outcome]
                time += random.standard_exponential() / cumulative[state, -1]
                events += 1
            occupancy[state] += 1
            on_top = home_on_top[state]
            turnover[0] += new_home
            turnover[1] += on_top != was_on_top or (new_home if on_top else new_foreign)
            was_on_top = on_top
    return occupancy, turnover, events


def _plain_arguments(economy: Economy) -> tuple[np.ndarray, ...]:
    """The table with each state's likeliest outcomes first, which is the plain search's best."""
    ladder = economy.ladder
    rates = economy.table.outcome_rates.reshape(ladder.size, -1)
    order = np.argsort(-rates, axis=1)
    replaces = np.broadcast_to(ladder.replaces[:, None], ladder.target.shape)
    rates, target, replaces = (
        np.take_along_axis(table.reshape(ladder.size, -1), order, axis=1)
        for table in (rates, ladder.target, replaces)
    )
    on_top = economy.table.firms.home_sells_most
    return economy.distribution.cumsum(), rates.cumsum(axis=1), target, replaces, on_top


def plain_run(economy: Economy, lines: int, years: int) -> None:
    """`plain_loop` on a solved model."""
    plain_loop(*_plain_arguments(economy), lines, years, np.random.default_rng(1))


def bare_simpy(economy: Economy, lines: int) -> None:
    """One lean SimPy process per line, with no firms and no bookkeeping."""
    start, cumulative, target = (table.tolist() for table in _plain_arguments(economy)[:3])
    world, draws = simpy.Environment(), Random(1)

    def line(state: int) -> Iterator[simpy.Event]:
        while True:
            rates = cumulative[state]
            yield world.timeout(draws.expovariate(rates[-1]))
            state = target[state][bisect.bisect_left(rates, draws.random() * rates[-1])]

    for _ in range(lines):
        world.process(line(bisect.bisect_left(start, draws.random())))
    world.run(until=YEARS)


def _quantecon_seconds_per_event(economy: Economy) -> float | None:
    try:
        from quantecon import MarkovChain
    except ImportError:
        return None
    ladder, rates = economy.ladder, economy.table.outcome_rates
    jumps = np.zeros((ladder.size, ladder.size))
    np.add.at(jumps, (np.arange(ladder.size)[:, None, None], ladder.target), rates)
    from scipy.sparse import csr_matrix

    chain = MarkovChain(csr_matrix(jumps / jumps.sum(axis=1, keepdims=True)))
    random = np.random.default_rng(1)
    start = random.choice(ladder.size, 100_000, p=economy.distribution)
    return best_seconds(partial(chain.simulate_indices, 60, start, random_state=random), 3) / 6e6


def main() -> None:
    """Print nanoseconds per event, and each rival's time as a multiple of ours on one thread."""
    for model in ("markups", "two_sector", "trade_policy", "markups_tariffs"):
        economy = preset(model).solve()
        per_line_year = float(economy.distribution @ economy.table.rates.sum(axis=1))
        events = LINES * YEARS * per_line_year
        ours = partial(abm.simulate, economy, LINES, YEARS)
        plain = partial(plain_run, economy, LINES, YEARS)
        readable = partial(abm.simulate, economy, 256, YEARS, engine="simpy")
        seconds = {
            "ours, one thread": best_seconds(partial(ours, threads=1)) / events,
            "ours, two threads": best_seconds(partial(ours, threads=2)) / events,
            "plain numba loop": best_seconds(plain, 3) / events,
            "QuantEcon, jumps only": _quantecon_seconds_per_event(economy),
            "bare SimPy loop": best_seconds(partial(bare_simpy, economy, 2000), 2)
            / (2000 * YEARS * per_line_year),
            "our SimPy engine": best_seconds(readable, 1) / (256 * YEARS * per_line_year),
        }
        print(f"{model}: {LINES:,} lines for {YEARS} years, {events:.3g} events")
        base = seconds["ours, one thread"] or np.nan
        for name, each in seconds.items():
            shown = "not installed" if each is None else f"{each * 1e9:9.1f} ns {each / base:9.2f}x"
            print(f"  {name:24}{shown}")


if __name__ == "__main__":
    main()
