"""Yearly sums of a firm panel. They add across chunks, and split into groups for the bootstrap."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from abm.panels.firm_moments_markets import market_terms
from analytic.core.errors import InputError
from analytic.ladders.ladder import Floats

EXTRA_COLUMNS = (
    "domestic_sales",
    "export_sales",
    "markup",
    "domestic_markup",
    "export_markup",
    "fringe_sales",
    "market_size",
    "duty",
    "absence_is_exit",
)


@dataclass(frozen=True)
class Columns:
    """Which columns hold what, and whose moments are wanted: everyone's if `country` is None."""

    firm: str
    year: str
    sales: str
    industry: str | None
    employment: str | None
    country: str | None

    def required(self) -> list[str]:
        """The columns that the panel must have."""
        names = (self.firm, self.year, self.sales, self.industry, self.employment)
        return [name for name in names if name is not None]


def select_country(frame: pd.DataFrame, country: str | None) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows of `country` and the rest."""
    if country is None:
        return frame, frame.iloc[:0]
    own = (frame.country == country).to_numpy(dtype=bool, na_value=False)
    return frame[own], frame[~own]


def amounts(frame: pd.DataFrame, name: str, *, complete: bool = False) -> Floats:
    """A column as floats that are not negative. NaN is missing."""
    try:
        values = frame[name].to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError):
        raise InputError(f"column {name!r} must hold numbers") from None
    if (values < 0).any() or np.isinf(values).any() or (complete and np.isnan(values).any()):
        raise InputError(f"column {name!r} has negative, infinite or missing values")
    return values


def _codes(frame: pd.DataFrame, name: str) -> np.ndarray:
    codes = pd.factorize(frame[name], sort=True)[0]
    if (codes < 0).any():
        raise InputError(f"column {name!r} has missing values")
    return codes


class FirmYears:
    """One country's rows of a panel or a chunk, sorted by firm and year. There must be some.

    A row says that its firm exists. One without sales (NaN) or an industry is in no market.
    """

    def __init__(self, frame: pd.DataFrame, columns: Columns) -> None:
        own, self._abroad = select_country(frame, columns.country)
        firm, year = _codes(own, columns.firm), amounts(own, columns.year, complete=True)
        if (year % 1).any():
            raise InputError(f"column {columns.year!r} must hold whole years")
        order = np.lexsort((year, firm))
        self.columns, self.rows = columns, own.iloc[order]
        self.firm, year = firm[order], year[order].astype(np.int64)
        same_firm = np.diff(self.firm) == 0
        if (same_firm & (np.diff(year) == 0)).any():
            raise InputError(f"the panel repeats a pair of {columns.firm!r} and {columns.year!r}")
        self.years = np.arange(year.min(), year.max() + 2)
        self.date = year - year.min()
        self.follows = np.append(False, same_firm & (np.diff(year) == 1))
        self.first = np.append(True, ~same_firm) | (self._absence_is_exit() & ~self.follows)
        self.last = np.roll(self.first, -1)
        self.sales = amounts(self.rows, columns.sales)
        self.in_market = ~np.isnan(self.sales)
        self.blank_ends = (self.first | self.last) & ~self.in_market
        self.industry = np.zeros_like(self.firm)
        if columns.industry:
            codes, labels = pd.factorize(self.rows[columns.industry], sort=True)
            self.in_market &= codes >= 0
            self.industry = np.where(codes >= 0, codes, len(labels))

    def _absence_is_exit(self) -> np.ndarray:
        """Where a firm's missing years are known to be years without sales, as in a simulation."""
        if "absence_is_exit" not in self.rows:
            return np.zeros(len(self.firm), bool)
        return amounts(self.rows, "absence_is_exit") > 0


class Sample(FirmYears):
    """Such rows, with what each adds to its year's sums."""

    def __init__(self, frame: pd.DataFrame, columns: Columns) -> None:
        super().__init__(frame, columns)
        # A cell is an industry in a year. `years` has a spare date, so cell + 1 is a year later.
        self.cells, self.cell = np.unique(
            self.industry * len(self.years) + self.date, return_inverse=True
        )
        ranked = np.lexsort((self.firm, -self.sales, self.cell))
        self.ranked = ranked[self.in_market[ranked]]
        self.by_firm = self._firm_counts() | self._job_flows() | self._exports() | self._markups()
        self.by_line = self._contest(self._abroad)

    def sums(self, copies: Floats | None = None, groups: int = 1) -> pd.DataFrame:
        """Sums by year with `copies` of each firm, for each of `groups` of industries in turn."""
        within = np.ones(len(self.firm)) if copies is None else copies[self.firm]
        size = len(self.years)
        of_cell = self.cells % (groups * size)
        of_row = of_cell[self.cell]
        sums = {k: np.bincount(of_row, within * v, groups * size) for k, v in self.by_firm.items()}
        by_market = market_terms(self.markets(within), self._has_next_year())
        for name, values in (by_market | self.by_line).items():
            sums[name] = np.bincount(of_cell, values, groups * size)
        return pd.DataFrame(sums, index=np.tile(self.years, groups))

    def _firm_counts(self) -> dict[str, Floats]:
        return {
            "rows": np.ones(len(self.firm)),
            "first": self.first * 1.0,
            "last": self.last * 1.0,
            "blank_ends": self.blank_ends * 1.0,
        }

    def _job_flows(self) -> dict[str, Floats]:
        """Flows since last year. A firm without both years' employment is left out of the pair."""
        if self.columns.employment is None:
            return {}
        now = amounts(self.rows, self.columns.employment)
        before = np.where(self.first, 0.0, np.where(self.follows, np.roll(now, 1), np.nan))
        flows = {
            "gains": np.maximum(now - before, 0),
            "losses": np.maximum(before - now, 0),
            "mean_jobs": (now + before) / 2,
            "last_jobs": now * self.last,
            "job_rows": ~np.isnan(now) * 1.0,
        }
        return {name: np.nan_to_num(values) for name, values in flows.items()}

    def _fringe(self) -> Floats:
        if "fringe_sales" not in self.rows:
            return np.zeros(len(self.firm))
        return np.nan_to_num(amounts(self.rows, "fringe_sales"))

    def _exports(self) -> dict[str, Floats]:
        if "export_sales" not in self.rows:
            return {}
        exports = amounts(self.rows, "export_sales")
        known = ~np.isnan(exports)
        with_sales = known & ~np.isnan(self.sales)
        return {
            "exporters": (exports > 0) * 1.0,
            "export_rows": known * 1.0,
            "exports": np.where(with_sales, exports, 0.0),
            "export_base": np.where(with_sales, self.sales + self._fringe(), 0.0),
        }

    def _markups(self) -> dict[str, Floats]:
        """Sales times powers of the markup, by market where known. The fringe's markup is 1."""
        pairs = [("domestic_sales", "domestic_markup"), ("export_sales", "export_markup")]
        if not all(name in self.rows for pair in pairs for name in pair):
            if "markup" not in self.rows:
                return {}
            pairs = [(self.columns.sales, "markup")]
        sums = {power: self._fringe() for power in (-1, 0, 1, 2)}
        for pair in pairs:
            sales, markup = (amounts(self.rows, name) for name in pair)
            known = (sales > 0) & (markup > 0)
            for power, total in sums.items():
                total[known] += sales[known] * markup[known] ** power
        return {f"markup^{power}": total for power, total in sums.items()}

    def markets(self, copies: Floats) -> dict[str, np.ndarray]:
        """Each cell's sales and HHI, and its leader, with `copies` of each row."""
        size = len(self.cells)
        ranked = self.ranked[copies[self.ranked] > 0]
        tops = ranked[np.diff(self.cell[ranked], prepend=-1) > 0]
        top = np.full(size, -1)
        top[self.cell[tops]] = tops
        sales = np.where(self.in_market, self.sales, 0.0)
        total = np.bincount(self.cell, copies * sales, size)
        scale = np.where(total > 0, total, np.inf)
        shares = sales / scale[self.cell]
        seen_next_year = np.roll(self.follows & self.in_market, -1)
        seen_last_year = self.follows & np.roll(self.in_market, 1)
        return {
            "sales": total,
            "hhi": np.bincount(self.cell, copies * shares**2, size),
            "leader": self.firm[top],
            "leader_sales": sales[top],
            "future_known": (top >= 0) & (self.last | seen_next_year)[top],
            "past_known": (top >= 0) & (self.first | seen_last_year)[top],
        }

    def market_table(self) -> pd.DataFrame:
        """`markets` under the panel's own labels, which mean the same in every chunk."""
        names, table = self.columns, pd.DataFrame(self.markets(np.ones(len(self.firm))))
        tops = self.ranked[np.diff(self.cell[self.ranked], prepend=-1) > 0]
        return table.iloc[self.cell[tops]].assign(
            industry=self.rows[names.industry].array[tops] if names.industry else 0,
            year=self.years[self.date[tops]],
            leader=self.rows[names.firm].array[tops],
        )

    def _has_next_year(self) -> np.ndarray:
        return np.append(np.diff(self.cells) == 1, False)

    def _contest(self, abroad: pd.DataFrame) -> dict[str, Floats]:
        """Shares of the domestic and the foreign leader, where each line has one of each."""
        names = self.columns
        needed = ("domestic_sales", "export_sales", "market_size")
        if names.industry != "line" or abroad.empty or not all(n in self.rows for n in needed):
            return {}
        keys = ["line", names.year]
        if len(self.cells) != len(self.rows) or abroad.duplicated(keys).any():
            return {}
        if not self.in_market.all():
            raise InputError(f"a line's leaders need {names.sales!r} and 'line' in every row")
        own = self.rows.iloc[self.ranked]
        # Shares are of what buyers spend, which includes any duty on the rival's exports.
        paid = [name for name in ("export_sales", "duty") if name in abroad]
        rival = own[keys].merge(abroad[[*keys, names.firm, *paid]], how="left", on=keys)
        market = amounts(own, "market_size", complete=True)
        market = np.where(market > 0, market, np.inf)
        share = amounts(own, "domestic_sales", complete=True) / market
        imports = sum(np.nan_to_num(amounts(rival, name)) for name in paid) / market
        rival_firm = pd.factorize(rival[names.firm])[0]
        seller = np.where(share >= imports, self.firm[self.ranked], -2 - rival_firm)
        paired = self._has_next_year() * 1.0
        return {
            "markets": np.ones(len(own)),
            "leader_size": np.maximum(share, imports),
            "hhi": share**2 + imports**2,
            "seller_pairs": paired,
            "seller_changes": paired * (seller != np.roll(seller, -1)),
        }
