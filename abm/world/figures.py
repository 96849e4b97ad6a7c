"""A world's distribution of gaps: now, and as an animation of its history."""

import base64
import io
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from abm.world.collecting import SAME_TIME
from abm.world.journal import Journal
from abm.world.population import Population
from abm.world.views import shares_now
from tradeladder.core.errors import InputError, raise_together, range_fault
from tradeladder.core.limits import MAX_FRAMES, MAX_YEARS
from tradeladder.core.storage import user_path, whole_file
from tradeladder.reporting.figures import GAP_LABEL, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_VISIBLE_SHARE = 1e-4
_USUAL_FRAMES = 30
_FRAMES_A_SECOND = 5


class _Frame(NamedTuple):
    """`shares` has a row for each gap, and the columns `world` and `solved`."""

    title: str
    shares: pd.DataFrame


def _frame(journal: Journal, population: Population) -> _Frame:
    time = population.time
    regime = journal.regime_at(time)
    shares = {"world": shares_now(journal, population), "solved": regime.distribution_at(time)}
    model = regime.solved.parameters.model_name
    title = f"{journal.origin.lines:,} lines of {model} in year {time:g}"
    return _Frame(title, pd.DataFrame(shares).groupby(journal.origin.ladder.gap).sum())


def _drawn(frames: Sequence[_Frame]) -> "Iterator[Figure]":
    """One figure, which shows each frame in turn on axes that fit them all."""
    peak = pd.concat([frame.shares for frame in frames], axis=1).max(axis=1)
    held = peak.index[peak > _VISIBLE_SHARE * peak.max()]
    peak = peak.loc[held.min() : held.max()]
    figure, [axes] = new_figure(
        (GAP_LABEL, "Share of lines"),
        caption="Where the world's lines stand, beside the solved model's shares.",
    )
    width = 0.8 * np.diff(peak.index).min(initial=np.ptp(peak.index) or 1)
    bars = axes.bar(peak.index, peak, width, color="#b9c6d6", label="This world")
    [curve] = axes.plot(peak, marker=".", label="As solved, without interventions")
    axes.set_ylim(0, 1.05 * peak.max())
    figure.legend(handles=[bars, curve], loc="outside lower center", ncols=2, frameon=False)
    for frame in frames:
        shares = frame.shares.loc[peak.index]
        for bar, share in zip(bars, shares.world, strict=True):
            bar.set_height(share)
        curve.set_ydata(shares.solved)
        axes.set_title(frame.title, parse_math=False)
        yield figure


def plot(journal: Journal, population: Population) -> "Figure":
    """The lines by gap."""
    return next(_drawn([_frame(journal, population)]))


class Animation:
    """A world's distribution at several `times`. A notebook shows it with a slider."""

    def __init__(self, times: Sequence[float], frames: Sequence[_Frame]) -> None:
        self.times = list(times)
        self._frames = frames

    def __repr__(self) -> str:
        return f"Animation of {len(self.times)} frames, from year 0 to {self.times[-1]:g}"

    def to_html(self) -> str:
        """A player for any page. It holds its pictures and needs no network."""
        pictures = []
        for figure in _drawn(self._frames):
            picture = io.BytesIO()
            figure.savefig(picture, format="png")
            figure.set_layout_engine("none")  # Laying out is slow, and once is enough.
            pictures.append(base64.b64encode(picture.getvalue()).decode())
        player = Path(__file__).with_name("player.html").read_text("utf-8")
        return player.replace("PICTURES", repr(pictures)).replace(
            "MILLISECONDS", str(1000 // _FRAMES_A_SECOND)
        )

    def _repr_html_(self) -> str:
        return self.to_html()

    def save(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write a page (.html) or a GIF (.gif)."""
        suffix = user_path(path).suffix.lower()
        if suffix not in (".html", ".gif"):
            raise InputError(f"an animation is saved as .html or .gif, not as {str(path)!r}")
        with whole_file(path, overwrite=overwrite) as partial:
            if suffix == ".gif":
                self._write_gif(partial)
            else:
                head = '<!doctype html><meta charset="utf-8"><title>Lines by gap</title>\n'
                partial.write_text(head + self.to_html(), "utf-8")

    def _write_gif(self, path: Path) -> None:
        from matplotlib.animation import PillowWriter

        writer = PillowWriter(fps=_FRAMES_A_SECOND)
        for number, figure in enumerate(_drawn(self._frames)):
            if number == 0:
                writer.setup(figure, path)
            writer.grab_frame()
        writer.finish()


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
