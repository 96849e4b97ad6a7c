"""Yearly sums of a firm panel. They add across chunks, and split into groups for the bootstrap."""

import numpy as np
import pandas as pd

from abm.panels.firm_moments_markets import Markets
from abm.panels.firm_moments_rows import Columns, FirmYears, amounts, taken
from abm.panels.leads import Leads, at_the_top
from analytic.ladders.event_table import TIE
from analytic.ladders.ladder import Floats, Integers
from tradeladder.core.errors import InputError

_MARKUPS_BY_MARKET = {"domestic_sales": "domestic_markup", "export_sales": "export_markup"}


def has_markups_by_market(names: "pd.Index | list[str]") -> bool:
    """Whether these columns give a firm's sales and markup in each market."""
    return all(name in names for pair in _MARKUPS_BY_MARKET.items() for name in pair)


def _or_zero(values: Floats) -> Floats:
    """Amounts, with zero for those that are missing."""
    return np.fmax(values, 0.0)


class Sample(FirmYears):
    """A panel's rows, with what each adds to its year's sums."""

    def __init__(self, frame: pd.DataFrame, columns: Columns) -> None:
        super().__init__(frame, columns)
        # A cell is an industry in a year. `years` has a spare date, so cell + 1 is a year later.
        key = self.industry * len(self.years) + self.date
        ranked = np.argsort(key, kind="stable")
        starts = np.diff(key[ranked], prepend=-1) > 0
        self.cells = key[ranked[starts]]
        self.cell = np.empty_like(key)
        self.cell[ranked] = np.cumsum(starts) - 1
        if not starts.all():
            ranked = np.lexsort((self.firm, -self.sales, self.cell))
        self.ranked = ranked[self.in_market[ranked]]
        self.by_firm = self._firm_counts() | self._job_flows() | self._exports() | self._markups()
        self.by_line = self._contest()

    def by_cell(self, copies: Floats | None = None) -> dict[str, np.ndarray]:
        """What each cell adds as a market, with `copies` of each row."""
        terms = self.markets(copies).terms(self._has_next_year()) | self.by_line
        if self.columns.has_closed_lines:  # The leader is then the line's top seller.
            terms["seller_pairs"] = terms["leader_pairs"]
            terms["seller_changes"] = terms["leader_changes"]
        return terms

    def sums(self, copies: Floats | None = None, groups: int = 1) -> pd.DataFrame:
        """Sums by year with `copies` of each firm, for each of `groups` of industries in turn."""
        within = None if copies is None else copies[self.firm]
        size = groups * len(self.years)
        of_cell = self.cells % size
        of_row = of_cell[self.cell]
        sums = {}
        for name, values in self.by_firm.items():
            sums[name] = np.bincount(of_row, values if within is None else within * values, size)
        for name, values in self.by_cell(within).items():
            sums[name] = np.bincount(of_cell, values, size)
        return pd.DataFrame(sums, index=np.tile(self.years, groups))

    def _firm_counts(self) -> dict[str, np.ndarray]:
        return {
            "rows": np.ones(len(self.firm)),
            "first": self.first,
            "last": self.last,
            "blank_ends": self.blank_ends,
        }

    def _job_flows(self) -> dict[str, np.ndarray]:
        """Flows since last year. A firm without both years' employment is left out of the pair."""
        if self.columns.employment is None:
            return {}
        now = self.amount(self.columns.employment)
        before = np.where(self.follows, np.roll(now, 1), np.nan)
        before[self.first] = 0.0
        return {
            "gains": _or_zero(now - before),
            "losses": _or_zero(before - now),
            "mean_jobs": _or_zero((now + before) / 2),
            "last_jobs": _or_zero(now * self.last),
            "job_rows": ~np.isnan(now),
        }

    def _fringe(self) -> Floats:
        if "fringe_sales" not in self.frame:
            return np.zeros(len(self.firm))
        return _or_zero(self.amount("fringe_sales"))

    def _exports(self) -> dict[str, np.ndarray]:
        if "export_sales" not in self.frame or self.columns.closed:
            return {}
        exports = self.amount("export_sales")
        known = ~np.isnan(exports)
        with_sales = known & ~np.isnan(self.sales)
        return {
            "exporters": exports > 0,
            "export_rows": known,
            "exports": np.where(with_sales, exports, 0.0),
            "export_base": np.where(with_sales, self.sales + self._fringe(), 0.0),
        }

    def _markups(self) -> dict[str, np.ndarray]:
        """Sales times powers of the markup, by market where known. The fringe's markup is 1."""
        markets = _MARKUPS_BY_MARKET
        if not has_markups_by_market(self.frame.columns):
            if "markup" not in self.frame:
                return {}
            markets = {self.columns.sales: "markup"}
        sums = {f"markup^{power}": self._fringe() for power in (-1, 0, 1, 2)}
        for sales_column, markup_column in markets.items():
            sales, markup = self.amount(sales_column), self.amount(markup_column)
            known = (sales > 0) & (markup > 0)
            sales = np.where(known, sales, 0.0)
            markup = np.where(known, markup, 1.0)
            sums["markup^-1"] += sales / markup
            sums["markup^0"] += sales
            sums["markup^1"] += sales * markup
            sums["markup^2"] += sales * markup**2
        return sums

    def _leaders(self, copies: Floats | None = None) -> Integers:
        """The rows that lead their cells or tie for the lead, among those with `copies`."""
        ranked = self.ranked if copies is None else self.ranked[copies[self.ranked] > 0]
        return ranked[at_the_top(self.cell[ranked], self.sales[ranked])]

    def markets(self, copies: Floats | None = None) -> Markets:
        """The cells as markets, with `copies` of each row."""
        size = len(self.cells)
        tops = self._leaders(copies)
        leads = Leads(self.cell[tops], self.firm[tops], size)
        sales = np.where(self.in_market, self.sales, 0.0)
        drawn_sales = sales if copies is None else copies * sales
        total = np.bincount(self.cell, drawn_sales, size)
        scale = np.where(total > 0, total, np.inf)[self.cell]
        seen_next_year = np.roll(self.follows & self.in_market, -1)
        seen_last_year = self.follows & np.roll(self.in_market, 1)
        return Markets(
            firms=np.bincount(self.cell[self.ranked], minlength=size),
            sales=total,
            hhi=np.bincount(self.cell, (drawn_sales / scale) * (sales / scale), size),
            leader_sales=np.bincount(leads.contest, leads.share * sales[tops], size),
            leads=leads,
            future_known=(self.last | seen_next_year)[tops],
            past_known=(self.first | seen_last_year)[tops],
        )

    def market_table(self) -> pd.DataFrame:
        """`Markets.table` under the panel's own labels, which mean the same in every chunk."""
        names, tops, table = self.columns, self._leaders(), self.markets().table()
        return table.assign(
            industry=self.labels(names.industry).array[tops] if names.industry else 0,
            year=self.years[self.date[tops]],
            leader=self.labels(names.firm).array[tops],
        )

    def _has_next_year(self) -> np.ndarray:
        return np.append(np.diff(self.cells) == 1, False)

    def _rivals(self) -> tuple[np.ndarray, np.ndarray]:
        """The places in `frame` of other countries' firms that are in a cell, and those cells."""
        abroad = np.flatnonzero(~self.is_own)
        line = self.industries.get_indexer(taken(self.frame["line"], abroad))
        year = amounts(self.frame, self.columns.year, abroad, complete=True)
        date = year.astype(np.int64) - self.years[0]
        key = line * len(self.years) + date
        if np.array_equal(key, self.cells):  # As a simulation writes them.
            return abroad, np.arange(len(key))
        cell = np.searchsorted(self.cells, key).clip(max=len(self.cells) - 1)
        found = (line >= 0) & (date >= 0) & (date < len(self.years)) & (self.cells[cell] == key)
        return abroad[found], cell[found]

    def _contest(self) -> dict[str, np.ndarray]:
        """Shares of the domestic and the foreign leader, where each line has one of each."""
        names, frame, size = self.columns, self.frame, len(self.cells)
        if names.has_closed_lines:  # Both leaders are among the firms, and every line counts.
            return {"markets": np.full(size, self.in_market.any())}
        needed = ("domestic_sales", "export_sales", "market_size")
        if names.industry != "line" or self.is_own.all() or not all(n in frame for n in needed):
            return {}
        rivals, cell = self._rivals()
        if size != len(self.firm) or np.bincount(cell, minlength=1).max() > 1:
            return {}
        if not self.in_market.all():
            raise InputError(f"a line's leaders need {names.sales!r} and 'line' in every row")
        own = self.places[self.ranked]
        market = amounts(frame, "market_size", own, complete=True)
        market = np.where(market > 0, market, np.inf)
        share = amounts(frame, "domestic_sales", own, complete=True) / market
        # Shares are of what buyers spend, which includes any duty on the rival's exports.
        paid = [amounts(frame, name, rivals) for name in ("export_sales", "duty") if name in frame]
        imports = np.bincount(cell, sum(map(_or_zero, paid)), size) / market
        rival_firm = np.full(size, -1)
        rival_firm[cell] = pd.factorize(taken(frame[names.firm], rivals))[0]
        # Rivals get negative numbers, apart from the country's own firms. A tie goes to its own.
        seller = np.where(share >= (1 - TIE) * imports, self.firm[self.ranked], -2 - rival_firm)
        paired = self._has_next_year()
        return {
            "markets": np.ones(size),
            "leader_size": np.maximum(share, imports),
            "hhi": share**2 + imports**2,
            "seller_pairs": paired,
            "seller_changes": paired & (seller != np.roll(seller, -1)),
        }
