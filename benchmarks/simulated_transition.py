"""`simulate_transition` beside plain numba thinning, with and without shared random numbers.

The plain loops only count lines by date and state, and entries. Ours also has turnover, job flows,
standard errors, the exact path and validation.
"""

from functools import partial

import numba
import numpy as np

import abm
from analytic import Markups, solve_transition
from analytic.ladders.ladder import HOME, Floats, Integers
from benchmarks.timing import best_seconds

LINES, YEARS = 100_000, 50
NODES_A_YEAR = 8


@numba.njit(inline="always")
def _rate(rates: Floats, arm: int, time: float, state: int, event: int) -> float:
    node = int(time * NODES_A_YEAR)
    before, after = rates[arm, node, state, event], rates[arm, node + 1, state, event]
    return before + (time * NODES_A_YEAR - node) * (after - before)


@numba.njit
def shared_thinning(
    start: Floats,
    rates: Floats,
    ceiling: Floats,
    target: Integers,
    enters: Integers,
    random: np.random.Generator,
) -> tuple[Integers, Integers]:
    """Both arms judge the same candidates, as ours do, so these must bound every state's rates."""
    edges = np.zeros(len(enters) + 1)
    for event in range(len(enters)):
        edges[event + 1] = edges[event] + ceiling[:, event].max()
    lines, entries = np.zeros((2, YEARS + 1, len(start)), np.int64), np.zeros((2, YEARS), np.int64)
    states, mean_wait = np.empty(2, np.int64), 1 / edges[-1]
    for _ in range(LINES):
        states[:] = np.searchsorted(start, random.random())
        time = random.standard_exponential() * mean_wait
        for date in range(YEARS + 1):
            while time < date:
                height, event = random.random() * edges[-1], len(enters) - 1
                while height < edges[event]:  # The last event has most candidates here.
                    event -= 1
                height -= edges[event]
                for arm in range(2):
                    state = states[arm]
                    if height >= ceiling[state, event]:
                        continue
                    if height < _rate(rates, arm, time, state, event):
                        states[arm] = target[state, event]
                        entries[arm, date - 1] += enters[event]
                time += random.standard_exponential() * mean_wait
            for arm in range(2):
                lines[arm, date, states[arm]] += 1
    return lines, entries


@numba.njit
def separate_thinning(
    start: Floats,
    rates: Floats,
    ceiling: Floats,
    target: Integers,
    enters: Integers,
    random: np.random.Generator,
) -> tuple[Integers, Integers]:
    """Each arm has its own candidates, bounded by state. There are fewer, and effects are noisy."""
    total = ceiling.sum(axis=1)
    lines, entries = np.zeros((2, YEARS + 1, len(start)), np.int64), np.zeros((2, YEARS), np.int64)
    for arm in range(2):
        for _ in range(LINES):
            state = np.searchsorted(start, random.random())
            time = random.standard_exponential() / total[state]
            for date in range(YEARS + 1):
                while time < date:
                    height, event = random.random() * total[state], 0
                    while event < len(enters) - 1 and height >= ceiling[state, event]:
                        height -= ceiling[state, event]
                        event += 1
                    if height < _rate(rates, arm, time, state, event):
                        state = target[state, event]
                        entries[arm, date - 1] += enters[event]
                    time += random.standard_exponential() / total[state]
                lines[arm, date, state] += 1
    return lines, entries


def main() -> None:
    """Print each one's time as a multiple of ours on one thread, and the entry rate it finds."""
    transition = solve_transition(Markups(), {"trade_cost": 1.2})
    arms = (transition, transition.baseline)
    nodes = np.arange(YEARS * NODES_A_YEAR + 1) / NODES_A_YEAR
    rates = np.array([[arm._at(arm.rates, time) for time in nodes] for arm in arms])
    ladder = transition.final.ladder
    start = transition.distribution_at(0).cumsum()
    enters = (ladder.replaces == HOME).astype(int)
    table = (start, rates, rates.max(axis=(0, 1)), ladder.target[..., 0].copy(), enters)

    def ours(threads: int) -> float:
        run = abm.simulate_transition(transition, lines=LINES, years=YEARS, threads=threads)
        return run.validate().table.simulated["entry_rate"]

    def plain(loop: numba.core.dispatcher.Dispatcher) -> float:
        return loop(*table, np.random.default_rng(1))[1][0].mean() / LINES

    calls = {
        "ours, one thread": partial(ours, 1),
        "ours, two threads": partial(ours, 2),
        "plain numba, shared draws": partial(plain, shared_thinning),
        "plain numba, separate draws": partial(plain, separate_thinning),
    }
    seconds = {name: best_seconds(call, 3) for name, call in calls.items()}
    print(f"markups after a fall in trade costs: {LINES:,} lines for {YEARS} years")
    for name, call in calls.items():
        ratio = seconds[name] / seconds["ours, one thread"]
        print(f"  {name:30}{seconds[name]:6.2f} s {ratio:6.2f}x   entry rate {call():.4f}")


if __name__ == "__main__":
    main()
