"""Cells: a group's firms in one year. Growth and size are measured against the firm's own cell.

That is what keeps them free of the units of sales, of inflation and of any trend.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from empirics.panel.lives import FirmYears, Lives
from empirics.panel.regrouping import read_ahead, regroup
from tradeladder.core.arrays import Floats, Integers
from tradeladder.core.panel_statistics import SIZE_CLASSES, YOUNGEST_AGES

MISSING_LABEL = "(missing)"
# Differences in logs below this are rounding error, as in the growth of firms that all grow alike.
_ROUNDING = 1e-12
# The shares of firms below the cutoffs of the size classes, and below both edges of a band
# around each. The firms in a band are those that a small shift of its cutoff would move.
QUANTILES = np.arange(1, SIZE_CLASSES) / SIZE_CLASSES + np.array([[0], [-0.02], [0.02]])


class Groups:
    """Numbers the combinations of some columns' values, as they turn up in a panel's chunks."""

    def __init__(self, columns: list[str]) -> None:
        self.columns = columns
        self.labels: dict[tuple, int] = {} if columns else {(): 0}

    def numbers(self, table: FirmYears) -> Integers:
        """Each row's group. Rows without a value form a group of their own."""
        if not self.columns:
            return np.zeros(len(table.firm), np.int64)
        rows = table.table(self.columns)
        grouped = rows.groupby(self.columns, observed=True, dropna=False, sort=False)
        _, examples, local = np.unique(grouped.ngroup(), return_index=True, return_inverse=True)
        numbers = []
        for values in rows.iloc[examples].itertuples(index=False):
            label = tuple(MISSING_LABEL if pd.isna(value) else value for value in values)
            numbers.append(self.labels.setdefault(label, len(self.labels)))
        return np.array(numbers)[local]


@dataclass(frozen=True, eq=False)
class Grid:
    """How cells are numbered: by group, and then by year.

    `seen` says which of the years from `first_year` on are in the panel. Results are for each
    group or, `by_year`, for each cell.
    """

    groups: int
    first_year: int
    seen: np.ndarray
    by_year: bool

    @property
    def years(self) -> int:
        """The number of years, seen or not."""
        return len(self.seen)

    @property
    def cells(self) -> int:
        """The number of cells."""
        return self.groups * self.years

    @property
    def results(self) -> int:
        """How many times each statistic is measured."""
        return self.cells if self.by_year else self.groups

    def cell(self, group: Integers, year: Integers) -> Integers:
        """The number of each cell."""
        return group * self.years + (year - self.first_year)

    def result(self, cell: Integers) -> Integers:
        """The number of the result that each cell counts towards."""
        return cell if self.by_year else cell // self.years

    def pooled(self, by_cell: np.ndarray) -> Floats:
        """(draws, results) sums of (draws, cells) values."""
        return by_cell.reshape(len(by_cell), self.results, -1).sum(axis=2)

    def mean(self, by_cell: Floats, counts: np.ndarray) -> Floats:
        """(draws, results) means of (draws, cells) values, over the cells that count."""
        number = self.pooled(1.0 * counts)
        return self.pooled(np.where(counts, by_cell, 0.0)) / np.where(number > 0, number, np.nan)

    def next_year(self, by_cell: np.ndarray) -> np.ndarray:
        """(draws, cells) the same group's values a year later, or zero if there is no such year."""
        return np.roll(by_cell, -1, axis=1) * self.has_neighbor(1)

    def has_neighbor(self, step: int) -> np.ndarray:
        """(cells,) whether the panel has both the cell's year and the next (1) or last (-1)."""
        padded = np.pad(self.seen, 1)
        return np.tile(self.seen & np.roll(padded, -step)[1:-1], self.groups)


class CellMeans:
    """Each cell's mean log sales and their mean change, and the cutoffs of its size quintiles.

    Attributes
    ----------
    size, change : (cells,) mean log sales, and their mean change until next year.
    cutoff : (cells, 3, cutoffs) log sales at the `QUANTILES`.
    share_below : firms whose sales equal a cutoff are split, and this share of each is below it.
    """

    def __init__(self, lives: Iterable[Lives], grid: Grid) -> None:
        self.size = np.full(grid.cells, np.nan)
        self.change = np.full(grid.cells, np.nan)
        self.cutoff = np.full((grid.cells, *QUANTILES.shape), np.nan)
        self.share_below = np.zeros_like(self.cutoff)
        self._firms = 0
        self._tied = 0
        sellers = read_ahead(_sellers(piece, grid) for piece in lives)
        for frame in read_ahead(regroup(sellers, lambda frame: frame["cell"].to_numpy())):
            sizes = frame["size"].to_numpy()
            changes = frame["change"].to_numpy()
            for cell, rows in frame.groupby("cell").indices.items():
                self._add(int(cell), np.sort(sizes[rows]), changes[rows])

    @property
    def has_ties(self) -> bool:
        """Whether over 1% of firms share the sales of a cutoff."""
        return self._tied > 0.01 * self._firms

    def _add(self, cell: int, sizes: Floats, changes: Floats) -> None:
        self.size[cell] = sizes.mean()
        changes = changes[~np.isnan(changes)]
        if len(changes):
            self.change[cell] = changes.mean()
        firms_below = len(sizes) * QUANTILES
        cutoff = sizes[firms_below.astype(int)]
        smaller = np.searchsorted(sizes, cutoff)
        tied = np.searchsorted(sizes, cutoff, side="right") - smaller
        self._firms += len(sizes)
        self._tied += int(tied[0].max()) - 1
        self.cutoff[cell] = cutoff
        self.share_below[cell] = (firms_below - smaller) / tied


def _sellers(lives: Lives, grid: Grid) -> pd.DataFrame:
    cell = grid.cell(lives.group, lives.year)
    sells = ~np.isnan(lives.size)
    columns = {"cell": cell[sells], "size": lives.size[sells], "change": lives.size_change[sells]}
    return pd.DataFrame(columns, copy=False)


@dataclass(frozen=True, eq=False)
class Rows:
    """Lives, placed in their cells. A change between two dates is in the earlier date's row."""

    lives: Lives
    grid: Grid
    cell_means: CellMeans | None

    @cached_property
    def cell(self) -> Integers:
        """Each row's cell."""
        return self.grid.cell(self.lives.group, self.lives.year)

    @cached_property
    def can_enter(self) -> np.ndarray:
        """Where the panel has the year before, so that a first row is an entry."""
        return self.grid.has_neighbor(-1)[self.cell]

    @cached_property
    def can_exit(self) -> np.ndarray:
        """Where the panel has the year after, so that a last row is an exit."""
        return self.grid.has_neighbor(1)[self.cell]

    @cached_property
    def age(self) -> Floats:
        """Years since entry. With no column of ages, it is known only if the entry was seen."""
        lives = self.lives
        if "age" in lives.values:
            return lives.values["age"]
        entry = np.arange(len(lives.year)) - lives.years_lived
        return np.where(self.can_enter[entry], lives.years_lived, np.nan)

    @cached_property
    def in_age_class(self) -> Floats:
        """(rows, classes) ones and zeros. A firm of unknown age is in no class."""
        classes = len(YOUNGEST_AGES)
        # NaN sorts last, and so gets the last of these rows, which like the first is all zeros.
        place = np.searchsorted([*YOUNGEST_AGES, np.inf], self.age, side="right")
        return np.eye(classes + 2, classes, -1).take(place, axis=0)

    @cached_property
    def relative_size(self) -> Floats:
        """Log sales, less the cell's mean."""
        assert self.cell_means is not None
        return _without_rounding(self.lives.size - self.cell_means.size[self.cell])

    @cached_property
    def growth(self) -> Floats:
        """The change in log sales until next year, less the cell's mean."""
        assert self.cell_means is not None
        return _without_rounding(self.lives.size_change - self.cell_means.change[self.cell])

    def _below(self, line: int) -> Floats:
        """(cutoffs, rows) the share of the firm below each cutoff in `QUANTILES[line]`.

        Rows come last because NumPy is slow along a short last axis.
        """
        assert self.cell_means is not None
        size = self.lives.size
        cutoff = self.cell_means.cutoff[:, line].T.take(self.cell, axis=1)
        share = self.cell_means.share_below[:, line].T.take(self.cell, axis=1)
        return np.where(size == cutoff, share, size < cutoff)

    @cached_property
    def up_to_class(self) -> Floats:
        """(classes, rows) the share of the firm in each size class or a lower one; 0 unsold."""
        return np.vstack([self._below(0), ~np.isnan(self.lives.size)])

    @cached_property
    def in_class_or_band(self) -> Floats:
        """(rows, classes + cutoffs) its share in each size class, and in each cutoff's band."""
        in_class = np.diff(self.up_to_class, axis=0, prepend=0)
        return np.vstack([in_class, self._below(2) - self._below(1)]).T.copy()


def _without_rounding(values: Floats) -> Floats:
    return np.where(np.abs(values) < _ROUNDING, 0.0, values)
