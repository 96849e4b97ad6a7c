"""A world's distribution of gaps, as a figure and as an animation of its history."""

import base64
import io
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from tradeladder.core.errors import InputError
from tradeladder.core.storage import user_path, whole_file
from tradeladder.reporting.figures import GAP_LABEL, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_VISIBLE_SHARE = 1e-4
_FRAMES_A_SECOND = 5


class Frame(NamedTuple):
    """A world at one date. `shares` has a row for each gap, and columns `world` and `solved`."""

    model: str
    lines: int
    time: float
    shares: pd.DataFrame


def frame_figure(frame: Frame) -> "Figure":
    """The world's shares of lines by gap, beside the solved model's."""
    return next(_drawn([frame]))


def _drawn(frames: Sequence[Frame]) -> "Iterator[Figure]":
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
        title = f"{frame.lines:,} lines of {frame.model} in year {frame.time:g}"
        axes.set_title(title, parse_math=False)
        yield figure


class Animation:
    """A world's distribution at several `times`. A notebook shows it with a slider."""

    def __init__(self, times: Sequence[float], frames: Sequence[Frame]) -> None:
        self.times = list(times)
        self._frames = frames

    def __repr__(self) -> str:
        frames = f"{len(self.times)} frame{'s' * (len(self.times) != 1)}"
        return f"Animation of {frames}, from year 0 to {self.times[-1]:g}"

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
        """Write a page (.html) or a GIF (.gif). A file is replaced only with `overwrite`."""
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
