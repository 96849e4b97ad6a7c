"""The first pass of `firm_dynamics` over a panel, which stores firms' lives for later passes."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from empirics.errors import warn
from empirics.panel.cells import Grid
from empirics.panel.columns import (
    AUTO,
    EMPLOYMENT_COLUMNS,
    Columns,
    as_table,
    has_baseline,
    holds_amounts,
    in_country,
    panel_columns,
    require_columns,
    without_namesakes,
)
from empirics.panel.leaders import contenders
from empirics.panel.lives import Chunk, Groups, Lives
from empirics.panel.regrouping import SpillFile, read_ahead, whole_groups
from empirics.panel.rows import amounts
from empirics.panel.sources import SERIES, Panel, Recorded
from tradeladder.core.errors import InputError
from tradeladder.core.limits import MAX_DYNAMICS_CELLS, MAX_DYNAMICS_GROUPS

USUAL_COLUMNS = {
    "employment": "employment",
    "age": "age",
    "exports": "export_sales",
    "productivity": "productivity",
    "markup": "markup",
}


@dataclass(frozen=True, eq=False)
class Source:
    """A panel, and which of its columns hold what.

    Attributes
    ----------
    head : the table, or a run's first chunk.
    measures : the column behind each amount that the panel has.
    by : the columns whose values form groups.
    series : those to measure, if the panel is a paired run's.
    """

    panel: pd.DataFrame | Panel | Recorded
    head: pd.DataFrame | Panel
    columns: Columns
    measures: dict[str, str]
    by: list[str]
    series: Sequence[str]

    @property
    def has_lines(self) -> bool:
        """Whether markets are product lines."""
        return self.columns.industry == "line"

    def chunks(self, measures: Sequence[str]) -> Iterator[pd.DataFrame]:
        """The columns that these amounts need, in chunks of whole firms of one series."""
        chunks = self._chunks(measures)
        if not self.series:
            return chunks
        return (chunk[chunk["series"] == one] for chunk in chunks for one in self.series)

    def _chunks(self, measures: Sequence[str]) -> Iterator[pd.DataFrame]:
        wanted = {*self.columns.required(), *self.by, "country", "absence_is_exit", "series"}
        wanted |= {self.measures[name] for name in measures}
        names = [name for name in self.head.columns if name in wanted]
        if isinstance(self.panel, Recorded):
            return (chunk[names] for chunk in self.panel.records("panel").chunks())
        if isinstance(self.panel, Panel):
            return whole_groups(self.panel.chunks, names, self.columns.firm, len(self.panel))
        return iter([self.panel[names]])


def open_source(
    panel: object,
    columns: Columns,
    named: Mapping[str, str | None],
    by: list[str],
) -> Source:
    """Check the columns that were named, and find those that are `AUTO`.

    Parameters
    ----------
    named : the column of each amount in `USUAL_COLUMNS`, or `AUTO`, or None to leave it out.
    by : the columns whose values form groups.
    """
    head = as_table(next(panel.records("panel").chunks()) if isinstance(panel, Recorded) else panel)
    given = [*columns.required(), *(name for name in named.values() if name), *by]
    head = without_namesakes(head, given)
    measures = {"sales": columns.sales}
    for measure, column in named.items():
        if column == AUTO:
            column = _usual_column(head, USUAL_COLUMNS[measure])
        if column is not None:
            measures[measure] = column
    if "employment" in measures:
        # Job flows leave out the draws of a mixed equilibrium, as in `panel_moments`.
        is_mixed = named["employment"] == AUTO and EMPLOYMENT_COLUMNS[0] in head.columns
        measures["jobs"] = EMPLOYMENT_COLUMNS[0] if is_mixed else measures["employment"]
    names = (columns.firm, columns.year, columns.sales, columns.industry)
    country = columns.country
    if "country" in by and country not in ("Home", None):
        raise InputError(f"by='country' gives every country, so leave out country={country!r}")
    require_columns(head, [columns.firm, columns.year, *measures.values(), *by])
    columns = panel_columns(head, *names, None, None if "country" in by else country)
    if columns.closed and named["exports"] == AUTO:
        measures.pop("exports", None)
    table = panel if isinstance(panel, Recorded) else head
    return Source(table, head, columns, measures, by, _series(head, by))


def _series(head: pd.DataFrame | Panel, by: list[str]) -> Sequence[str]:
    if not has_baseline(head):
        return ()
    if "series" in by:
        return SERIES
    message = f"this measures the series {SERIES[0]!r}; group by series for {SERIES[1]!r} too"
    warn(message, UserWarning)
    return SERIES[:1]


def _usual_column(head: pd.DataFrame | Panel, name: str) -> str | None:
    if name not in head.columns:
        return None
    if isinstance(head, pd.DataFrame) and not holds_amounts(head[name]):
        message = f"column {name!r} is not used: it must hold numbers, none of them negative"
        warn(message, UserWarning)
        return None
    return name


class StoredLives:
    """What one pass over a panel keeps for the later ones, in spill files.

    Parameters
    ----------
    unit : the column whose values the bootstrap resamples.
    window : the first and the last year to keep, or None for all.

    Attributes
    ----------
    lives : the firms' rows, in pieces of whole lives.
    contenders : the largest firms of each market and year, which may lead it in some draw.
    units : the blocks of the bootstrap that hold a unit.
    rows, blank_ends : how many rows were read, and how many of a firm's first or last lack sales.
    """

    def __init__(self, source: Source, unit: str, window: tuple[int, int] | None) -> None:
        self._source = source
        self._unit = unit
        self._window = window
        self._years: set[int] = set()
        self.groups = Groups([name for name in source.by if name != source.columns.year])
        self.lives: SpillFile[Lives] = SpillFile()
        self.contenders: SpillFile[pd.DataFrame] = SpillFile()
        self.contender_rows = 0
        self.units: set[int] = set()
        self.rows = 0
        self.blank_ends = 0

    def fill(self, measures: Sequence[str], most_contenders: int, blocks: int) -> None:
        """Read the panel.

        Parameters
        ----------
        measures : the amounts to keep.
        most_contenders : how many of each market's largest firms to keep; 0 for none.
        blocks : the most blocks that the bootstrap may use.
        """
        source = self._source
        columns = {name: source.measures[name] for name in measures}
        for frame in map(self._wanted_rows, read_ahead(source.chunks(measures))):
            if frame.empty:
                continue
            chunk = Chunk(frame, source.columns, columns, self.groups, self._unit)
            self.rows += len(frame)
            self.blank_ends += int(chunk.table.blank_ends.sum())
            self._years.update(chunk.table.years[np.unique(chunk.table.date)].tolist())
            self.grid()  # Too many groups are refused as soon as they show.
            self.units.update(pd.unique(chunk.lives.unit % np.uint64(blocks)).tolist())
            for piece in chunk.lives.pieces():
                self.lives.add(piece)
            if most_contenders:
                found = contenders(chunk, self._market_columns(), most_contenders)
                self.contenders.add(found)
                self.contender_rows += len(found)
        if not self.rows:
            raise InputError("the panel has no rows in the years {} to {}".format(*self._window))  # type: ignore[misc]

    def _wanted_rows(self, frame: pd.DataFrame) -> pd.DataFrame:
        columns = self._source.columns
        frame = frame[in_country(frame, columns.country)]
        if self._window is not None:
            year = amounts(frame, columns.year, complete=True)
            frame = frame[(year >= self._window[0]) & (year <= self._window[1])]
        return frame

    def _market_columns(self) -> list[str]:
        """A group has its own leader in each industry. A line's leader moves between groups."""
        source = self._source
        groups = self.groups.columns
        if source.has_lines:
            apart = ("series",) if source.columns.closed else ("country", "series")
            groups = [name for name in groups if name in apart]
        industry = [source.columns.industry] if source.columns.industry else []
        return list(dict.fromkeys([*industry, *groups]))

    def grid(self) -> Grid:
        """The cells of the rows that have been read."""
        source = self._source
        years = np.arange(min(self._years), max(self._years) + 1)
        seen = np.isin(years, list(self._years))
        grid = Grid(len(self.groups.labels), years[0], seen, source.columns.year in source.by)
        if grid.results > MAX_DYNAMICS_GROUPS or grid.cells > MAX_DYNAMICS_CELLS:
            raise InputError(
                f"by={source.by} gives at least {grid.results:,} groups and {grid.cells:,} "
                f"group-years, and the limits are {MAX_DYNAMICS_GROUPS:,} and "
                f"{MAX_DYNAMICS_CELLS:,}; use a column with fewer values, or fewer years"
            )
        return grid

    def close(self) -> None:
        """Delete what was set aside."""
        self.lives.close()
        self.contenders.close()
