"""Reading any kind of panel in chunks that hold whole firms."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd

from empirics.panel.columns import Columns, in_country
from empirics.panel.lives import taken
from empirics.panel.regrouping import Chunks, read_ahead, spans_chunks, whole_groups
from empirics.panel.sources import Panel, Recorded, read_only_chunks, rises_by_chunk
from tradeladder.core.errors import InputError
from tradeladder.core.limits import MAX_ROWS_IN_MEMORY


class Reader:
    """A DataFrame, a file or a run, as chunks in which no firm's rows are apart.

    Parameters
    ----------
    series : those to read, one after the other, if the panel is a paired run's.
    whole_lines : whether each product line must be in one chunk too.

    Attributes
    ----------
    has_whole_markets : whether no market is in two chunks.
    """

    def __init__(
        self,
        panel: pd.DataFrame | Panel | Recorded,
        columns: Columns,
        series: Sequence[str] = (),
        *,
        whole_lines: bool = False,
    ) -> None:
        self.columns = columns
        self._series = series
        self._in_memory = isinstance(panel, pd.DataFrame)
        self._chunks: Chunks
        if isinstance(panel, Recorded):
            self._chunks = lambda names: (chunk[names] for chunk in panel.records("panel").chunks())
            self.has_whole_markets = columns.industry == "line" and columns.firm == "firm"
        elif isinstance(panel, Panel):
            self._chunks, self.has_whole_markets = _file_chunks(panel, columns, whole_lines)
        else:
            self._chunks, self.has_whole_markets = lambda names: iter([panel[names]]), True

    def chunks(self, names: list[str]) -> Iterator[pd.DataFrame]:
        """These columns, for all countries. The chunks may be read-only."""
        chunks = self._chunks(list(dict.fromkeys([*names, "series"])) if self._series else names)
        if not self._in_memory:
            chunks = read_ahead(chunks)
        if not self._series:
            return chunks
        return (chunk[chunk["series"] == one] for chunk in chunks for one in self._series)

    def labels(self, name: str) -> Iterator[pd.Series]:
        """A column in the rows of the country that counts, a chunk at a time."""
        country = self.columns.country
        for chunk in self._chunks(list({name, "country"}) if country else [name]):
            yield taken(chunk[name], np.flatnonzero(in_country(chunk, country)))


def _file_chunks(panel: Panel, columns: Columns, whole_lines: bool) -> tuple[Chunks, bool]:
    """A file's chunks, regrouped if need be, and whether they hold whole markets."""
    chunks: Chunks = partial(read_only_chunks, panel)

    def is_whole(key: str | None) -> bool:
        return key is not None and (rises_by_chunk(panel, key) or not spans_chunks(chunks, key))

    if is_whole(columns.firm):
        whole = is_whole(columns.industry)
        if whole or not whole_lines:
            return chunks, whole
    elif not whole_lines:
        return partial(whole_groups, chunks, key=columns.firm, rows=len(panel)), False
    by_line = partial(whole_groups, chunks, key="line", rows=len(panel))
    if not spans_chunks(by_line, columns.firm):
        return by_line, True
    require_fits_in_memory(panel)  # Firms move between lines, so no chunks hold both whole.
    return lambda names: iter([panel.to_pandas(names)]), True


def require_fits_in_memory(panel: Panel) -> None:
    """Refuse a file with too many rows to hold at once."""
    if len(panel) > MAX_ROWS_IN_MEMORY:
        raise InputError(
            f"this needs the whole panel in memory, and {len(panel):,} rows are over the limit of "
            f"{MAX_ROWS_IN_MEMORY:,}; use fewer lines or years"
        )
