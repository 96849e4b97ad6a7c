"""Exact event times under rates that change, by thinning (Lewis and Shedler 1979).

Each event has a Poisson stream of candidates at a bound on its rate in every state, at every date
and on every path. A candidate happens if its height is below the true rate. Paths see
the same candidates, so their lines differ only where their rates do.
"""

from collections.abc import Sequence

import numpy as np

from abm.engines import kernels, sampling
from abm.engines.histories import Histories
from abm.engines.steady import Block
from analytic.core.compiled import kernel
from analytic.ladders.ladder import Floats, Integers
from analytic.moments.rate_paths import RatePath


@kernel
def _thin(
    draws: Floats,
    cumulative: Floats,
    edges: Floats,
    times: Floats,
    rates: Floats,
    probability: Floats,
    target: Integers,
    years: int,
) -> tuple[bool, Integers, Integers, Floats, Integers]:
    """Whether the draws sufficed, and the arrays of `Histories`.

    A line's first draw picks its state. Each candidate then takes three: wait, height, outcome.
    Event k owns the heights from `edges[k]` to `edges[k + 1]`.
    """
    _, events, outcomes = target.shape
    start = np.searchsorted(cumulative, draws[:, 0])
    room = draws.size // 3
    lines, moments, happened = np.empty(room, np.int64), np.empty(room), np.empty(room, np.int64)
    count, enough = 0, True
    for line in range(len(draws)):
        state, time, knot = start[line], 0.0, 0
        for at in range(1, draws.shape[1] - 2, 3):
            time -= np.log(draws[line, at]) / edges[-1]
            if time >= years:
                break
            while times[knot + 1] <= time:
                knot += 1
            height, k = draws[line, at + 1] * edges[-1], 0
            while k < events - 1 and height >= edges[k + 1]:
                k += 1
            before, after = rates[knot, state, k], rates[knot + 1, state, k]
            along = (time - times[knot]) / (times[knot + 1] - times[knot])
            if height - edges[k] >= before + along * (after - before):
                continue
            left, picked = draws[line, at + 2], 0
            for j in range(outcomes):
                if probability[state, k, j] > 0 and left >= 0:
                    picked, left = j, left - probability[state, k, j]
            lines[count], moments[count] = line, time
            happened[count] = (state * events + k) * outcomes + picked
            state, count = target[state, k, picked], count + 1
        enough = enough and time >= years
    return enough, start, lines[:count], moments[:count], happened[:count]


def thinned_histories(
    paths: Sequence[RatePath], bounds: Floats, seed: int, block: Block
) -> list[Histories]:
    """A block's lines on each path. `bounds` (K,) are per year."""
    edges = np.concatenate([[0], np.cumsum(bounds)])
    edges[-1] = max(edges[-1], 1e-300)
    key, lines = sampling.stream_key(seed, block.replication), block.lines
    years = paths[0].years
    candidates = int(edges[-1] * years + 4 * np.sqrt(edges[-1] * years)) + 4
    while True:
        draws = kernels.uniforms_by_date(key, lines.start, len(lines), 1 + 3 * candidates)
        histories, enough = [], True
        for one in paths:
            ladder, first = one.ladder, sampling.cumulative(one.start)
            enough, start, line, time, outcome = _thin(
                draws, first, edges, one.times, one.rates, ladder.probability, ladder.target, years
            )
            histories.append(Histories(ladder, years, start, line, time, outcome))
        if enough:
            return histories
        candidates *= 2  # A longer stream starts with the same draws, so no path changes.
