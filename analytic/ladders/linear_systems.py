"""Repeated linear solves with one pattern of nonzeros, by banded LU factorization.

Most events move a line to a nearby state. So the reverse Cuthill-McKee ordering brings a ladder's
matrices into a narrow band, where LAPACK's LU takes O(size × width²). The ordering is found once
for each pattern. A band wider than `_WIDEST_BAND` goes to SuperLU instead.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from analytic.ladders.ladder import Floats, Integers

_WIDEST_BAND = 120


class Positions(NamedTuple):
    """The rows and columns of a matrix's entries, in a form that a cache can look up."""

    rows: bytes
    columns: bytes

    @classmethod
    def of(cls, rows: Integers, columns: Integers) -> "Positions":
        """From arrays."""
        return cls(rows.astype(np.int32).tobytes(), columns.astype(np.int32).tobytes())

    def arrays(self) -> tuple[Integers, Integers]:
        """The rows and the columns."""
        rows, columns = (np.frombuffer(one, np.int32).astype(np.int64) for one in self)
        return rows, columns


class SparsePattern:
    """Where a square matrix has entries. Ladders reorder into a narrow band, which is fastest."""

    def __init__(self, rows: Integers, columns: Integers) -> None:
        self.size = int(rows.max()) + 1
        # Entries are sorted into compressed columns once, and not at each factorization.
        cells, self._cell = np.unique(
            columns.astype(np.int64) * self.size + rows, return_inverse=True
        )
        self._cell_rows = (cells % self.size).astype(np.int32)
        self._starts = np.searchsorted(cells, self.size * np.arange(self.size + 1)).astype(np.int32)
        self.order = reverse_cuthill_mckee(self._matrix(np.ones(len(rows))))
        self.rank = np.argsort(self.order)
        row = self.rank[rows]
        column = self.rank[columns]
        self.width = int(np.abs(row - column).max())
        # Each entry's place in LAPACK's band storage, which has `width` spare rows for pivoting.
        self.in_band = column * (3 * self.width + 1) + 2 * self.width + row - column

    def _matrix(self, data: Floats) -> sparse.csc_array:
        cells = np.bincount(self._cell, data), self._cell_rows, self._starts
        return sparse.csc_array(cells, shape=(self.size, self.size))

    def factorize(self, data: Floats) -> Callable[[Floats], Floats]:
        """A function from b to the x that solves A x = b. A singular A gives non-finite answers.

        `data` holds A's entries in the order of `rows` and `columns`; repeats add up.
        """
        width = self.width
        if width > _WIDEST_BAND:
            try:
                return splu(self._matrix(data)).solve
            except RuntimeError:
                return lambda right: right * np.nan
        height = 3 * width + 1
        storage = np.asarray(np.bincount(self.in_band, data, (self.size + 1) * height), float)

        def band_from(row: int) -> Floats:
            """A view of the band that starts at this row, for which `storage` has room to spare."""
            return storage[row : row + self.size * height].reshape(self.size, height).T

        lu, pivots, _ = lapack.dgbtrf(band_from(0), width, width, overwrite_ab=True)
        is_unpivoted = np.may_share_memory(lu, storage) and (pivots == np.arange(self.size)).all()
        lower, upper = band_from(2 * width), band_from(width)

        def solve(right: Floats) -> Floats:
            if is_unpivoted and right.ndim == 1:  # The spare rows are empty, and can be skipped.
                halfway = blas.dtbsv(width, lower, right[self.order], lower=1, diag=1)
                return blas.dtbsv(width, upper, halfway)[self.rank]
            solution, _ = lapack.dgbtrs(lu, width, width, right[self.order], pivots)
            return solution[self.rank]

        return solve


def sparse_pattern(rows: Integers, columns: Integers) -> SparsePattern:
    """A pattern, which is worked out once for all the prices and parameters that share it."""
    return _known_pattern(Positions.of(rows, columns))


@lru_cache(maxsize=8)
def _known_pattern(positions: Positions) -> SparsePattern:
    return SparsePattern(*positions.arrays())
