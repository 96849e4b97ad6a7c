"""The firm-year panel and the event log of a ladder model."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd

from abm.engines import alias_tables as sampling
from abm.engines import kernels
from abm.engines.histories import Histories
from abm.engines.steady import Block
from abm.panels.firm_rows import FirmRows, Past
from abm.panels.records import Records
from analytic.moments.rate_paths import RatePath
from empirics.panel.sources import SERIES

ROWS_PER_CHUNK = 100_000


@dataclass(frozen=True, eq=False)
class Recorder:
    """Simulates a run's lines again, a chunk at a time, to write down what they did.

    Attributes
    ----------
    paths : the run's one path, or the policy's and the baseline's. With two, a chunk holds the
        same lines on both, and the column `series` tells them apart.
    pasts : for each path, where the ages of the firms of date 0 come from.
    histories : a block's events on each path.
    lines : per replication.
    """

    paths: Sequence[RatePath]
    pasts: Sequence[Past]
    histories: Callable[[Block], Sequence[Histories]]
    seed: int
    lines: int
    replications: int

    def panel(self) -> Records:
        """One row per line, country and date."""
        rows = self._panel_rows_per_line * self.lines * self.replications
        return Records(rows, partial(self._chunks, self._panel_chunk))

    def events(self) -> Records:
        """One row per event."""
        rows = int(self._events_per_line * self.lines * self.replications)
        return Records(rows, partial(self._chunks, self._log_chunk))

    def _chunks(self, chunk_of: Callable[[Block], pd.DataFrame]) -> Iterator[pd.DataFrame]:
        return map(chunk_of, self._blocks())

    @property
    def _panel_rows_per_line(self) -> int:
        return 2 * sum(len(path.tables) for path in self.paths)

    @cached_property
    def _events_per_line(self) -> float:
        """An estimate, as if lines stayed in the states of date 0."""
        return sum(path.years * np.mean(path.rates.sum(axis=2) @ path.start) for path in self.paths)

    def _blocks(self) -> Iterator[Block]:
        size = max(int(ROWS_PER_CHUNK / max(self._panel_rows_per_line, self._events_per_line)), 1)
        for replication in range(self.replications):
            for first in range(0, self.lines, size):
                yield Block(replication, range(first, min(first + size, self.lines)))

    def _line_numbers(self, block: Block) -> np.ndarray:
        return np.arange(block.lines.start, block.lines.stop) + block.replication * self.lines

    @cached_property
    def _rows(self) -> list[FirmRows]:
        every_table = [table for path in self.paths for table in path.tables]
        all_lines = self.lines * self.replications
        return [
            FirmRows(path.tables, np.arange(path.years + 1), all_lines, every_table)
            for path in self.paths
        ]

    def _panel_chunk(self, block: Block) -> pd.DataFrame:
        key = sampling.stream_key(self.seed, block.replication, sampling.MIXING)
        dates = self.paths[0].years + 1
        draws = None
        if self._rows[0].has_mixing:
            draws = kernels.uniforms_by_date(key, block.lines.start, len(block.lines), dates)
        frames = []
        for arm, histories in enumerate(self.histories(block)):
            seen = histories.observe()
            productivity = seen.productivity(histories.ladder, self.paths[arm].levels)
            ages = self.pasts[arm].first_ages(self.seed, block, histories.start)
            frame = self._rows[arm].frame(
                self._line_numbers(block), seen, productivity, ages, draws
            )
            if self.replications > 1:
                frame["replication"] = block.replication
            frames.append(frame)
        return _stacked(frames)

    def _log_chunk(self, block: Block) -> pd.DataFrame:
        numbers = self._line_numbers(block)
        return _stacked([_log(histories, numbers) for histories in self.histories(block)])


def _log(histories: Histories, line_numbers: np.ndarray) -> pd.DataFrame:
    ladder = histories.ladder
    outcome = histories.outcome
    steps = ladder.steps.reshape(-1, 2)[outcome]
    return pd.DataFrame(
        {
            "line": line_numbers[histories.line],
            "time": histories.time,
            "event": pd.Categorical.from_codes(histories.event, ladder.names),
            "entry": ladder.replaces[histories.event] >= 0,
            "gap_before": ladder.gap[outcome // ladder.target[0].size],
            "gap_after": ladder.gap[ladder.target.ravel()[outcome]],
            "home_steps": steps[:, 0],
            "foreign_steps": steps[:, 1],
        }
    )


def _stacked(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """One path's rows as they are, or the policy's above the baseline's."""
    if len(frames) == 1:
        return frames[0]
    both = pd.concat(frames, ignore_index=True)
    codes = np.repeat([0, 1], [len(frame) for frame in frames])
    both["series"] = pd.Categorical.from_codes(codes, SERIES)
    return both
