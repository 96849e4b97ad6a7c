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
# A firm's size classes depend only on its `_position` among these cutoffs, so they are tabulated.
_UNSOLD = 2 * QUANTILES.size + 1
_POSITIONS = _UNSOLD + 1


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
    shares : (cells x positions, classes + cutoffs) by `position`, a firm's share in each size
        class, and in each cutoff's band. Firms whose sales equal a cutoff are split.
    up_to_class : (classes, cells x positions) its share in each size class or a lower one.
    """

    def __init__(self, lives: Iterable[Lives], grid: Grid) -> None:
        self.size = np.full(grid.cells, np.nan)
        self.cutoff = np.full((grid.cells, *QUANTILES.shape), np.nan)
        self._share_of_tied = np.zeros_like(self.cutoff)  # That counts as below the cutoff.
        self._changes, self._survivors = np.zeros((2, grid.cells))
        self._firms = 0
        self._tied = 0
        sellers = read_ahead(self._sellers(piece, grid) for piece in lives)
        for frame in read_ahead(regroup(sellers, lambda frame: frame["cell"].to_numpy())):
            cell, sizes = frame["cell"].to_numpy(), frame["size"].to_numpy()
            starts = np.flatnonzero(np.append(True, cell[1:] != cell[:-1]))
            for number, of_cell in zip(cell[starts], np.split(sizes, starts[1:]), strict=True):
                self._add(int(number), np.sort(of_cell))
        self.change = self._changes / np.where(self._survivors > 0, self._survivors, np.nan)
        below, below_band, up_to_band = map(self._shares_below, range(len(QUANTILES)))
        sells = np.tile(np.arange(_POSITIONS) != _UNSOLD, grid.cells)
        self.up_to_class = np.ascontiguousarray(np.vstack([below.T, sells]))
        in_class = np.diff(self.up_to_class, axis=0, prepend=0).T
        self.shares = np.ascontiguousarray(np.hstack([in_class, up_to_band - below_band]))

    def position(self, cell: Integers, size: Floats) -> Integers:
        """A number for each firm's cell and its position among that cell's cutoffs."""
        cutoffs = self.cutoff.reshape(len(self.cutoff), -1).T
        return cell * _POSITIONS + _position(size, (one.take(cell) for one in cutoffs))

    def _shares_below(self, line: int) -> Floats:
        """(cells x positions, cutoffs) a firm's share below each cutoff in `QUANTILES[line]`."""
        cutoffs = self.cutoff.reshape(len(self.cutoff), -1).T
        at_cutoff = _position(self.cutoff[:, None, line], cutoffs[..., None, None])
        position = np.arange(_POSITIONS)[:, None]
        tied = self._share_of_tied[:, None, line]
        below = np.where(position == at_cutoff, tied, position < at_cutoff)
        return below.reshape(-1, SIZE_CLASSES - 1)

    @property
    def has_ties(self) -> bool:
        """Whether over 1% of firms share the sales of a cutoff."""
        return self._tied > 0.01 * self._firms

    def _sellers(self, lives: Lives, grid: Grid) -> pd.DataFrame:
        """The cell and size of each row with sales. Adds up the changes in size on the way."""
        cell = grid.cell(lives.group, lives.year)
        survives = ~np.isnan(lives.size_change)
        place, change = cell[survives], lives.size_change[survives]
        # Summed as differences from one firm's, changes that are all alike gather no rounding.
        example = np.zeros(grid.cells)
        example[place] = change
        count = np.bincount(place, minlength=grid.cells)
        self._changes += count * example + np.bincount(place, change - example[place], grid.cells)
        self._survivors += count
        sells = ~np.isnan(lives.size)
        cell = cell.astype(np.min_scalar_type(grid.cells))
        return pd.DataFrame({"cell": cell[sells], "size": lives.size[sells]}, copy=False)

    def _add(self, cell: int, sizes: Floats) -> None:
        self.size[cell] = sizes.mean()
        firms_below = len(sizes) * QUANTILES
        cutoff = sizes[firms_below.astype(int)]
        smaller = np.searchsorted(sizes, cutoff)
        tied = np.searchsorted(sizes, cutoff, side="right") - smaller
        self._firms += len(sizes)
        self._tied += int(tied[0].max()) - 1
        self.cutoff[cell] = cutoff
        self._share_of_tied[cell] = (firms_below - smaller) / tied


def _position(size: Floats, cutoffs: Iterable[Floats]) -> np.ndarray:
    """Two for each cutoff below `size` and one for each that equals it, or `_UNSOLD` for NaN."""
    position = np.isnan(size) * np.int8(_UNSOLD)
    for cutoff in cutoffs:
        position += size > cutoff
        position += size >= cutoff
    return position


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
    def age_class(self) -> Integers:
        """The number of each row's age class, or -1 if its age is unknown."""
        number = np.full(len(self.age), -1, np.int8)
        for youngest in YOUNGEST_AGES:
            number += self.age >= youngest
        return number.astype(np.int64)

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

    @cached_property
    def _size_position(self) -> Integers:
        assert self.cell_means is not None
        return self.cell_means.position(self.cell, self.lives.size)

    @cached_property
    def up_to_class(self) -> Floats:
        """(classes, rows) the share of the firm in each size class or a lower one; 0 unsold."""
        assert self.cell_means is not None
        return self.cell_means.up_to_class.take(self._size_position, axis=1)

    @cached_property
    def in_class_or_band(self) -> Floats:
        """(rows, classes + cutoffs) its share in each size class, and in each cutoff's band."""
        assert self.cell_means is not None
        return self.cell_means.shares.take(self._size_position, axis=0)


def _without_rounding(values: Floats) -> Floats:
    return np.where(np.abs(values) < _ROUNDING, 0.0, values)
