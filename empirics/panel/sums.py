"""Every statistic is a formula in sums over rows, so chunks add up and resampling is cheap.

Firms or industries fall into blocks by their labels. Sums are kept by block, and a
bootstrap draw is a number of copies of each block.
"""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from empirics.panel.cells import QUANTILES, Grid, Rows
from tradeladder.core.arrays import Floats, Integers
from tradeladder.core.panel_statistics import SIZE_CLASSES, moment_names

_SHORTEST_RUNS = 6  # Rows, on average. Below that, adding up each run first is the slower way.

NamedArrays = dict[str, Floats]
"""Statistics by name, as (draws, results). A curve has further axes for its classes."""


class Places:
    """Where in the sums each of some rows is added. All families share this.

    Attributes
    ----------
    by_cell, by_result : the number of each row's block and cell, and of its block and result.
    """

    def __init__(self, rows: Rows, blocks: int) -> None:
        self.grid = grid = rows.grid
        self._results = blocks * grid.results
        if self._results > 1:
            block = block_of(rows.lives.unit, blocks)
            self.by_cell = block * grid.cells + rows.cell
            self.by_result = block * grid.results + grid.result(rows.cell)
        else:
            self.by_cell, self.by_result = rows.cell, np.zeros_like(rows.cell)

    @cached_property
    def sum_by_result(self) -> Callable[[np.ndarray], Floats]:
        """Gives the (blocks x results,) sums of a term for each row."""
        return summer(self.by_result, self._results)

    @cached_property
    def _pattern(self) -> sparse.csc_array:
        rows = len(self.by_result)
        entries = (np.ones(rows), self.by_result, np.arange(rows + 1))
        return sparse.csc_array(entries, (self._results, rows))

    def adder(self, terms: np.ndarray) -> sparse.csc_array:
        """(blocks x results, rows) a matrix with each row's term in its place."""
        matrix = copy.copy(self._pattern)  # Building one anew takes as long as using it.
        matrix.data = terms.astype(float, copy=False)
        return matrix


class Sums:
    """Sums by block. Its methods take the terms of the current `rows`; NaN adds 0."""

    def __init__(self, grid: Grid, blocks: int) -> None:
        self.grid = grid
        self.blocks = blocks
        self.totals: dict[str, np.ndarray] = {}
        self._yearly: set[str] = set()

    def start(self, places: Places) -> None:
        """Turn to other rows. If there are no groups, their grid may have gained years."""
        if gained := places.grid.years - self.grid.years:
            before = self.grid.first_year - places.grid.first_year
            for name in self._yearly:
                self.totals[name] = np.pad(self.totals[name], [(0, 0), (before, gained - before)])
        self.grid = places.grid
        self._places = places

    def add(self, name: str, terms: np.ndarray, classes: Floats | None = None) -> None:
        """Add a term for each row, pooling the years; with (rows, classes) shares, by class."""
        terms = _without_nan(terms)
        if classes is None:
            total = self._places.sum_by_result(terms).reshape(self.blocks, -1)
        else:
            total = self._places.adder(terms) @ classes
            total = total.reshape(self.blocks, self.grid.results, -1)
        self._keep(name, total)

    def add_each(self, name: str, terms: Floats) -> None:
        """`add` for (classes, rows) terms, none of them NaN."""
        total = np.stack([self._places.sum_by_result(one) for one in terms], axis=1)
        self._keep(name, total.reshape(self.blocks, self.grid.results, -1))

    def add_in_class(self, terms: Mapping[str, np.ndarray], number: Integers, classes: int) -> None:
        """`add` some terms by name, each row in one class. The `number` -1 is in none."""
        shape = (self.blocks, self.grid.results, 1 + classes)
        place = self._places.by_result * (1 + classes) + (1 + number)
        for name, values in terms.items():
            total = sum_by(place, _without_nan(values), math.prod(shape))
            self._keep(name, total.reshape(shape)[..., 1:])

    def add_by_cell(self, name: str, terms: np.ndarray, only: Integers | None = None) -> None:
        """Add a term for each row, or for `only` some rows, keeping the years apart."""
        self._yearly.add(name)
        place = self._places.by_cell if only is None else self._places.by_cell[only]
        total = sum_by(place, _without_nan(terms), self.blocks * self.grid.cells)
        self._keep(name, total.reshape(self.blocks, -1))

    def _keep(self, name: str, total: Floats) -> None:
        total += self.totals.get(name, 0.0)
        self.totals[name] = total

    def drawn(self, copies: Floats) -> NamedArrays:
        """The sums with (draws, blocks) copies of each block."""
        return {name: np.tensordot(copies, total, 1) for name, total in self.totals.items()}


def _without_nan(terms: np.ndarray) -> np.ndarray:
    missing = np.isnan(terms) if terms.dtype.kind == "f" else np.False_
    return np.where(missing, 0.0, terms) if missing.any() else terms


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


def summer(place: Integers, places: int) -> Callable[[np.ndarray], Floats]:
    """`sum_by` for many terms in the same places.

    A firm's rows mostly share their place. `bincount` adds them one after the other, and is several
    times quicker if it gets each run's sum.
    """
    starts = np.flatnonzero(np.diff(place, prepend=-1)) if places > 1 else place
    if len(place) <= _SHORTEST_RUNS * len(starts):
        return lambda terms: sum_by(place, terms, places)
    runs = place[starts]
    return lambda terms: sum_by(runs, np.add.reduceat(terms, starts, dtype=float), places)


def ratio(top: Floats, bottom: Floats) -> Floats:
    """`top / bottom`, or NaN where there is nothing to divide by."""
    return top / np.where(bottom > 0, bottom, np.nan)
