"""Every statistic is a formula in sums over rows, so chunks add up and resampling is cheap.

Firms or industries fall into blocks by their labels. Sums are kept by block, and a
bootstrap draw is a number of copies of each block.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from empirics.panel.cells import QUANTILES, Grid, Rows
from tradeladder.core.arrays import Floats, Integers
from tradeladder.core.panel_statistics import SIZE_CLASSES, moment_names

NamedArrays = dict[str, Floats]
"""Statistics by name, as (draws, results). A curve has further axes for its classes."""


class Sums:
    """Sums by block. `add` and `add_by_cell` take the terms of the current `rows`; NaN adds 0."""

    def __init__(self, grid: Grid, blocks: int) -> None:
        self.grid = grid
        self.blocks = blocks
        self.totals: dict[str, np.ndarray] = {}
        self._yearly: set[str] = set()

    def start(self, rows: Rows) -> None:
        """Turn to other rows. If there are no groups, their grid may have gained years."""
        if gained := rows.grid.years - self.grid.years:
            before = self.grid.first_year - rows.grid.first_year
            for name in self._yearly:
                self.totals[name] = np.pad(self.totals[name], [(0, 0), (before, gained - before)])
        self.grid = grid = rows.grid
        if self.blocks * grid.results > 1:
            block = block_of(rows.lives.unit, self.blocks)
            self._by_cell = block * grid.cells + rows.cell
            self._by_result = block * grid.results + grid.result(rows.cell)
        else:
            self._by_cell, self._by_result = rows.cell, np.zeros_like(rows.cell)

    def add(self, name: str, terms: np.ndarray, classes: Floats | None = None) -> None:
        """Add a term for each row, pooling the years; with (rows, classes) shares, by class."""
        self._add(name, self._by_result, self.grid.results, terms, classes)

    def add_by_cell(self, name: str, terms: np.ndarray) -> None:
        """Add a term for each row, keeping the years apart."""
        self._yearly.add(name)
        self._add(name, self._by_cell, self.grid.cells, terms, None)

    def _add(
        self, name: str, place: Integers, places: int, terms: np.ndarray, classes: Floats | None
    ) -> None:
        missing = np.isnan(terms) if terms.dtype.kind == "f" else np.False_
        terms = np.where(missing, 0.0, terms) if missing.any() else terms
        size = self.blocks * places
        if classes is None:
            total = sum_by(place, terms, size).reshape(self.blocks, places)
        else:
            starts = np.arange(len(terms) + 1)
            adder = sparse.csc_array((terms, place, starts), (size, len(terms)), dtype=float)
            total = (adder @ classes).reshape(self.blocks, places, -1)
        self.totals[name] = self.totals.get(name, 0.0) + total

    def drawn(self, copies: Floats) -> NamedArrays:
        """The sums with (draws, blocks) copies of each block."""
        return {name: np.tensordot(copies, total, 1) for name, total in self.totals.items()}


@dataclass(frozen=True)
class Family:
    """Statistics that share their sums.

    Attributes
    ----------
    statistics : names of moments and of curves.
    add : adds some rows' terms to the sums.
    formulas : the statistics, from drawn sums.
    needs : the amounts that the panel must have, besides sales.
    relative : whether it measures firms against their cell's `CellMeans`.
    one_pass : whether `add` can take a chunk before the panel's other years are known.
    """

    statistics: Sequence[str]
    add: Callable[[Rows, Sums], None]
    formulas: Callable[[NamedArrays, Grid], NamedArrays]
    needs: Sequence[str] = ()
    relative: bool = False
    one_pass: bool = False


def as_moments(found: NamedArrays) -> NamedArrays:
    """The same statistics, with each curve taken apart into its moments."""
    moments: NamedArrays = {}
    for name, values in found.items():
        by_class = values.reshape(*values.shape[:2], -1)
        moments |= dict(zip(moment_names([name]), np.moveaxis(by_class, 2, 0), strict=True))
    return moments


def add_by_size(rows: Rows, sums: Sums, terms: Mapping[str, np.ndarray]) -> None:
    """Add these terms for `by_size`."""
    for name, values in {"sellers": np.ones(len(rows.cell)), **terms}.items():
        sums.add(name, values, rows.in_class_or_band)


def by_size(total: NamedArrays) -> NamedArrays:
    """(draws, results, classes) sums, with the cutoffs where they are in each draw.

    A draw's classes are not quite fifths. Each cutoff moves until they are, and takes the average
    firm of its band across. Without this, errors in a model's lumpy sizes are half too small.
    """
    classes, bands = np.split(total["sellers"], [SIZE_CLASSES], axis=2)
    below = np.cumsum(classes, axis=2)
    lacking = QUANTILES[0] * below[..., -1:] - below[..., :-1]
    lacking[np.abs(lacking) < 1e-9 * below[..., -1:]] = 0.0  # As in the sample itself.
    moved = np.nan_to_num(ratio(lacking, bands))
    return {
        name: sums[..., :SIZE_CLASSES]
        + np.diff(moved * sums[..., SIZE_CLASSES:], axis=2, prepend=0, append=0)
        for name, sums in total.items()
    }


def block_of(unit: np.ndarray, blocks: int) -> Integers:
    """The remainder of each unit's number by `blocks`, which is a power of two."""
    return (unit & np.uint64(blocks - 1)).view(np.int64)


def sum_by(place: Integers, terms: np.ndarray, places: int) -> Floats:
    """(places,) the sum of the terms in each place."""
    if places == 1:  # Much quicker.
        return np.array([np.count_nonzero(terms) if terms.dtype == bool else terms.sum()], float)
    return np.bincount(place, terms, places).astype(float, copy=False)


def ratio(top: Floats, bottom: Floats) -> Floats:
    """`top / bottom`, or NaN where there is nothing to divide by."""
    return top / np.where(bottom > 0, bottom, np.nan)
