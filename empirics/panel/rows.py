"""A firm panel's rows in order, with each firm's entry, exit and gaps."""

import numpy as np
import pandas as pd

from empirics.panel.columns import Columns, in_country
from tradeladder.core.arrays import Floats, Integers
from tradeladder.core.errors import InputError


def amounts(
    frame: pd.DataFrame, name: str, rows: Integers | None = None, *, complete: bool = False
) -> Floats:
    """A column, or some `rows` of it, as floats that are not negative. NaN is missing."""
    column = frame[name]
    try:
        # Asking for NaN as the missing value would copy a column that already is plain numbers.
        is_plain = isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiub"
        values = column.to_numpy() if is_plain else column.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError):
        raise InputError(f"column {name!r} must hold numbers") from None
    values = (values if rows is None else values[rows]).astype(float, copy=False)
    lowest = np.fmin.reduce(values, initial=0)
    highest = np.fmax.reduce(values, initial=0)
    if lowest < 0 or highest == np.inf or (complete and np.isnan(values).any()):
        raise InputError(f"column {name!r} has negative, infinite or missing values")
    return values


def taken(column: pd.Series, rows: Integers) -> pd.Series:
    """Some rows of a column, without the cost of their index."""
    return pd.Series(column.array.take(rows), copy=False)


def life_bounds(
    firm: Integers, year: np.ndarray, absence_is_exit: np.ndarray | bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Which rows are the first of a firm's life, and which the last.

    A firm enters in its first year and exits after its last, so a year that it skips is neither.

    Parameters
    ----------
    firm, year : of each row, sorted by firm and then by year.
    absence_is_exit : for all rows or for each, whether any years skipped just before it are known
        to be years without sales, as in a simulation. The firm then exited and enters anew.
    """
    first = np.ones(len(firm), bool)
    first[1:] = firm[1:] != firm[:-1]
    if np.any(absence_is_exit):
        first |= absence_is_exit & np.append(False, np.diff(year) > 1)
    return first, np.roll(first, -1)


class FirmYears:
    """One country's rows of a panel or a chunk, sorted by firm and year. There must be some.

    A row says that its firm exists. One without sales (NaN) or an industry is in no market.
    `places` are the rows' positions in `frame`. `firm` and `industry` number the sorted labels,
    which are `firms` and `industries`.
    """

    def __init__(self, frame: pd.DataFrame, columns: Columns) -> None:
        self.frame = frame
        self.columns = columns
        self.is_own = in_country(frame, columns.country)
        own = np.flatnonzero(self.is_own)
        firm, self.firms = pd.factorize(taken(frame[columns.firm], own), sort=True)
        if (firm < 0).any():
            raise InputError(f"column {columns.firm!r} has missing values")
        given_year = amounts(frame, columns.year, own, complete=True)
        year = given_year.astype(np.int64)
        if (year != given_year).any():
            raise InputError(f"column {columns.year!r} must hold whole years")
        self.years = np.arange(year.min(), year.max() + 2)
        date = year - year.min()
        # A stable sort is quick on the long runs that are in order already.
        order = np.argsort(firm * len(self.years) + date, kind="stable")
        self.places = own[order]
        self.firm = firm[order]
        self.date = date[order]
        self._amounts: dict[str, Floats] = {}

        same_firm = np.diff(self.firm) == 0
        years_apart = np.diff(self.date)
        if (same_firm & (years_apart == 0)).any():
            raise InputError(f"the panel repeats a pair of {columns.firm!r} and {columns.year!r}")
        self.follows = np.append(False, same_firm & (years_apart == 1))
        absence_is_exit = (
            self.amount("absence_is_exit") > 0 if "absence_is_exit" in frame else False
        )
        self.first, self.last = life_bounds(self.firm, self.date, absence_is_exit)

        self.sales = self.amount(columns.sales)
        self.in_market = ~np.isnan(self.sales)
        self.blank_ends = (self.first | self.last) & ~self.in_market
        if columns.closed and not self.sales.any():  # A model that declares no sales.
            self.in_market[:] = False
        self.industry = np.zeros_like(self.firm)
        if columns.industry:
            codes, self.industries = pd.factorize(self.labels(columns.industry), sort=True)
            self.in_market &= codes >= 0
            self.industry = np.where(codes >= 0, codes, len(self.industries))

    def amount(self, name: str) -> Floats:
        """A column's `amounts` in these rows."""
        if name not in self._amounts:
            self._amounts[name] = amounts(self.frame, name, self.places)
        return self._amounts[name]

    def labels(self, name: str) -> pd.Series:
        """A column as it is, in these rows."""
        return taken(self.frame[name], self.places)

    def table(self, names: list[str]) -> pd.DataFrame:
        """Some columns as they are, in these rows."""
        return self.frame[names].iloc[self.places]
