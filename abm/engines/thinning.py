"""Exact event times under rates that change, by thinning (Lewis and Shedler 1979).

Event k has a Poisson stream of candidates at a rate B[k] that bounds its true rate in every state,
at every date and on every path. A candidate at time t has a uniform height in [0, B[k]), and
happens if that is below the true rate x(t, state, k). The candidates that happen are then a Poisson
process at the true rate. All paths see the same candidates (common random numbers), so their lines
differ only where their rates do.

A line's first draw picks its state. Each candidate then takes three: wait, height and outcome.
"""

from collections.abc import Sequence

import numpy as np

from abm.engines import alias_tables as sampling
from abm.engines import kernels
from abm.engines.histories import Histories
from abm.engines.steady import Block
from analytic.ladders.ladder import Floats
from analytic.moments.rate_paths import RatePath
from tradeladder.core.compiled import aligned_zeros

_ROUNDING = 1 + 1e-12  # Keeps rates between floor and ceiling, however they round.


class Thinner:
    """Draws the same lines on each of several paths.

    Parameters
    ----------
    paths : rates over time, on one ladder and for the same years.
    bounds : (K,) candidates per year for each event; no lower than its rate anywhere.
    """

    def __init__(self, paths: Sequence[RatePath], bounds: Floats) -> None:
        self._paths = paths
        ladder, years = paths[0].ladder, paths[0].years
        edges = np.concatenate([[0], np.cumsum(bounds)])
        # The kernel divides by the total rate, which is zero if nothing ever happens.
        edges[-1] = max(edges[-1], 1e-300)
        # A guide table: the kernel looks for a time's knot from the start of its cell.
        cells = np.arange(years * kernels.CELLS_A_YEAR) / kernels.CELLS_A_YEAR
        first_knots = np.cumsum([0, *(len(one.times) for one in paths[:-1])])
        guide = [np.searchsorted(one.times, cells, side="right") - 1 for one in paths]
        highest = np.array([one.rates.max(axis=0) for one in paths])
        lowest = np.array([one.rates.min(axis=0) for one in paths])
        self._thinning = kernels.Thinning(
            edges=edges,
            cumulative=np.array([sampling.cumulative(one.start) for one in paths]),
            ceiling=((edges[:-1] + highest) * _ROUNDING).reshape(len(paths), -1),
            floor=((edges[:-1] + lowest) / _ROUNDING).reshape(len(paths), -1),
            guide=guide + first_knots[:, None],
            times=np.concatenate([one.times for one in paths], dtype=float),
            rates=np.concatenate([one.rates.reshape(len(one.times), -1) for one in paths]),
            probability=ladder.probability.reshape(ladder.active.size, -1),
            target=ladder.target.ravel(),
        )
        self._events_per_line = years * float((highest.sum(axis=2) @ paths[0].start).max())

    def interleaved(self, seed: int, block: Block) -> list[Histories]:
        """A block's events on each path. A line's are in order, but lie among other lines'."""
        key, lines = sampling.stream_key(seed, block.replication), block.lines
        ladder, years = self._paths[0].ladder, self._paths[0].years
        lanes = aligned_zeros((1,), kernels.CANDIDATE_FIELDS)
        room = int(2 * self._events_per_line * len(lines)) + kernels.CANDIDATE_LANES
        while True:
            counts, start, line, time, outcome = kernels.thin_lines(
                self._thinning, lanes, key, lines.start, len(lines), years, room
            )
            if counts[0] >= 0:
                break
            room *= 4  # The same draws come again, so no path changes.
        return [
            Histories(ladder, years, start[p], line[p, :count], time[p, :count], outcome[p, :count])
            for p, count in enumerate(counts)
        ]
