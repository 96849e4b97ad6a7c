"""A panel as firms' lives: a row for every year from a firm's entry to its exit.

A year in which a firm is alive but unobserved gets a row of missing values. The same firm `n`
years later is then always `n` rows further on.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from empirics.panel.columns import Columns
from empirics.panel.regrouping import hashes
from empirics.panel.rows import FirmYears
from tradeladder.core.arrays import Floats, Integers

_ROWS_AT_ONCE = 200_000
MISSING_LABEL = "(missing)"


@dataclass(frozen=True, eq=False)
class Lives:
    """Whole lives, one after the other.

    Attributes
    ----------
    year, first, last : the row's year, and whether it begins or ends a life.
    observed : whether the panel has this row.
    group : the number of the row's group.
    unit : a hash of what is resampled: the firm or its industry.
    values : sales and any other amounts, by what they measure. NaN is missing.
    """

    year: Integers
    first: np.ndarray
    last: np.ndarray
    observed: np.ndarray
    group: Integers
    unit: np.ndarray
    values: dict[str, Floats]

    @cached_property
    def years_lived(self) -> Integers:
        """Rows since the life's first."""
        rows = np.arange(len(self.year))
        return rows - np.maximum.accumulate(rows * self.first)

    @cached_property
    def years_left(self) -> Integers:
        """Rows until the life's last."""
        rows = np.arange(len(self.year))
        return (rows - np.maximum.accumulate(rows * self.last[::-1]))[::-1]

    def later(self, values: Floats, years: int = 1) -> Floats:
        """The same firm's values some years later. NaN once it is gone."""
        return np.where(self.years_left >= years, np.roll(values, -years), np.nan)

    def earlier(self, values: Floats) -> Floats:
        """The same firm's values a year before. NaN for an entrant."""
        return np.where(self.first, np.nan, np.roll(values, 1))

    def log(self, name: str) -> Floats:
        """The log of an amount. NaN where it is zero or missing."""
        values = self.values[name]
        return np.log(np.where(values > 0, values, np.nan))

    @cached_property
    def size(self) -> Floats:
        """Log sales."""
        return self.log("sales")

    @cached_property
    def size_change(self) -> Floats:
        """The change in log sales from this year to the next."""
        return self.later(self.size) - self.size

    def pieces(self) -> Iterator["Lives"]:
        """The same lives, in pieces that are small enough to work on."""
        starts = np.append(np.flatnonzero(self.first), len(self.year))
        wanted = [*range(0, len(self.year), _ROWS_AT_ONCE), len(self.year)]
        cuts = np.unique(starts[np.searchsorted(starts, wanted)])
        arrays = (self.year, self.first, self.last, self.observed, self.group, self.unit)
        for rows in map(slice, cuts[:-1], cuts[1:]):
            year, first, last, observed, group, unit = (array[rows] for array in arrays)
            values = {name: column[rows] for name, column in self.values.items()}
            yield Lives(year, first, last, observed, group, unit, values)


class Groups:
    """Numbers the combinations of some columns' values, as they turn up in a panel's chunks."""

    def __init__(self, columns: list[str]) -> None:
        self.columns = columns
        self.labels: dict[tuple, int] = {} if columns else {(): 0}

    def numbers(self, rows: pd.DataFrame) -> Integers:
        """Each row's group. Rows without a value form a group of their own."""
        if not self.columns:
            return np.zeros(len(rows), np.int64)
        grouped = rows.groupby(self.columns, observed=True, dropna=False, sort=False)
        _, examples, local = np.unique(grouped.ngroup(), return_index=True, return_inverse=True)
        numbers = []
        for values in rows[self.columns].iloc[examples].itertuples(index=False):
            label = tuple(MISSING_LABEL if pd.isna(value) else value for value in values)
            numbers.append(self.labels.setdefault(label, len(self.labels)))
        return np.array(numbers)[local]


class Chunk:
    """Some whole firms of a panel, as `lives`. `source` is each of their rows' place in `table`.

    `measures` names the column behind each amount. `unit` is the column that is resampled.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        columns: Columns,
        measures: Mapping[str, str],
        groups: Groups,
        unit: str,
    ) -> None:
        self.table = table = FirmYears(frame, columns)
        year = table.years[table.date]
        years_to_next = np.where(table.last, 1, np.roll(year, -1) - year)
        self.source = source = np.repeat(np.arange(len(year)), years_to_next)
        years_unseen = np.arange(len(source)) - (np.cumsum(years_to_next) - years_to_next)[source]
        observed = years_unseen == 0
        values = {}
        for name, column in measures.items():
            known = table.amount(column)[source]
            values[name] = (
                known + years_unseen if name == "age" else np.where(observed, known, np.nan)
            )
        self.lives = Lives(
            year=year[source] + years_unseen,
            first=table.first[source] & observed,
            last=table.last[source],
            observed=observed,
            group=groups.numbers(table.table(groups.columns))[source],
            unit=hashes(table.labels(unit))[source],
            values=values,
        )
