"""The frames that `World.plot` and `World.animate` show: shares of lines by gap, at a date."""

import math
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from abm.world.collecting import SAME_TIME
from abm.world.journal import Journal
from abm.world.population import Population
from abm.world.views import shares_now
from tradeladder.core.errors import InputError, raise_together, range_fault
from tradeladder.core.limits import MAX_FRAMES, MAX_YEARS
from tradeladder.reporting.kinds.world import Animation as Animation
from tradeladder.reporting.kinds.world import Frame, frame_figure

if TYPE_CHECKING:
    from tradeladder.reporting import Figure

_USUAL_FRAMES = 30


def _frame(journal: Journal, population: Population) -> Frame:
    time = population.time
    regime = journal.regime_at(time)
    shares = {"world": shares_now(journal, population), "solved": regime.distribution_at(time)}
    by_gap = pd.DataFrame(shares).groupby(journal.origin.ladder.gap).sum()
    return Frame(regime.solved.parameters.model_name, journal.origin.lines, time, by_gap)


def plot(journal: Journal, population: Population) -> "Figure":
    """The lines by gap."""
    return frame_figure(_frame(journal, population))


def animate(journal: Journal, end: float, every: float | None, threads: int) -> Animation:
    """The history until `end`, from simulating the lines again."""
    if end == 0:
        raise InputError("an animation shows a world's history, so advance the world first")
    if every is None:
        every = 2.0 ** round(math.log2(end / _USUAL_FRAMES))
    raise_together([range_fault("every", every, end / (MAX_FRAMES - 1), MAX_YEARS)])
    times = [*np.arange(0, end - SAME_TIME, float(every)).tolist(), end]
    population = Population.at_start(journal.origin, range(journal.origin.lines))
    frames = []
    for time in times:
        population.move_to(journal, time, threads)
        frames.append(_frame(journal, population))
    return Animation(times, frames)
