"""The yearly sums behind `panel_moments`.

`MomentTerms` gives what each row and each market adds to its year's sums. The sums add across the
chunks of a file, and are kept by group of industries for the bootstrap.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass

import numpy as np
import pandas as pd

from empirics.panel.columns import EXTRA_COLUMNS, Columns, in_country, present_columns
from empirics.panel.jobs import yearly_job_terms
from empirics.panel.markets import Leads, Markets, at_the_top, merge_markets, yearly_market_sums
from empirics.panel.regrouping import Labels, distinct, read_ahead, spans_chunks, whole_groups
from empirics.panel.rows import FirmYears, amounts, taken
from empirics.panel.sources import Panel, read_only_chunks
from empirics.panel.sums import NamedArrays
from tradeladder.core.arrays import Floats, Integers
from tradeladder.core.errors import InputError
from tradeladder.core.limits import MAX_ROWS_IN_MEMORY
from tradeladder.core.panel_statistics import TIE

_MARKUPS_BY_MARKET = {"domestic_sales": "domestic_markup", "export_sales": "export_markup"}


def has_markups_by_market(names: "pd.Index | list[str]") -> bool:
    """Whether these columns give a firm's sales and markup in each market."""
    return all(name in names for pair in _MARKUPS_BY_MARKET.items() for name in pair)


def _or_zero(values: Floats) -> Floats:
    """Amounts, with zero for those that are missing."""
    return np.fmax(values, 0.0)


class MomentTerms(FirmYears):
    """A panel's rows, with what each adds to its year's sums.

    Attributes
    ----------
    cells : a number for each industry and year that has rows, in rising order.
    cell : each row's place in `cells`.
    ranked : the rows that are in a market, by cell and then by falling sales.
    by_firm : each row's terms, by the name of their sum.
    by_line : each cell's terms as a product line with two leaders. Empty for other markets.
    """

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
        self.by_line = self._line_terms()

    def by_cell(self, copies: Floats | None = None) -> dict[str, np.ndarray]:
        """What each cell adds as a market, with `copies` of each row."""
        terms = self.markets(copies).terms(self._has_next_year()) | self.by_line
        if self.columns.has_closed_lines:  # The leader is then the line's top seller.
            terms["seller_pairs"] = terms["leader_pairs"]
            terms["seller_changes"] = terms["leader_changes"]
        return terms

    def sums(self, copies: Floats | None = None, groups: int = 1) -> pd.DataFrame:
        """A column for each sum, and a row for each year.

        Parameters
        ----------
        copies : (firms,) how often each firm is in a bootstrap draw. By default, once.
        groups : with more than one, industries are dealt into groups in turn, and the years repeat
            for each group.
        """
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
        if self.columns.employment is None:
            return {}
        jobs = self.amount(self.columns.employment)
        next_year = np.roll(np.where(self.follows, jobs, np.nan), -1)
        return yearly_job_terms(jobs, next_year, self.first, self.last)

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

    def _line_terms(self) -> dict[str, np.ndarray]:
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
        # Own firms are numbered from 0 up. Rivals get -2 and below, and no rival gets -1, so that
        # a change of number is a change of top seller. A tie goes to the country's own firm.
        seller = np.where(share >= (1 - TIE) * imports, self.firm[self.ranked], -2 - rival_firm)
        paired = self._has_next_year()
        return {
            "markets": np.ones(size),
            "leader_size": np.maximum(share, imports),
            "hhi": share**2 + imports**2,
            "seller_pairs": paired,
            "seller_changes": paired & (seller != np.roll(seller, -1)),
        }


_MOST_GROUP_YEARS = 200_000


@dataclass(frozen=True, eq=False)
class GroupSums:
    """`MomentTerms.sums` for groups of industries: each term's (groups, years) beside the `whole`.

    Very many industries are resampled in groups, which are as independent as they are. They are
    dealt out in turn, in the order of their labels.
    """

    whole: pd.DataFrame
    sums: dict[str, Floats]

    @property
    def groups(self) -> int:
        """The number of groups."""
        return len(self.sums["rows"])

    def drawn(self, copies: Floats) -> NamedArrays:
        """(draws, years) sums, with (draws, groups) copies of each group."""
        return {name: copies @ values for name, values in self.sums.items()}


def _group_count(industries: int, years: int) -> int:
    return min(industries, max(_MOST_GROUP_YEARS // years, 30))


def group_sums(panel: pd.DataFrame | Panel, columns: Columns) -> GroupSums:
    """The sums by group. A file is streamed if its chunks hold whole industries and firms."""
    if isinstance(panel, Panel) and (found := _streamed_group_sums(panel, columns)):
        return found
    sample = whole_panel_terms(panel, columns)
    groups = _group_count(int(sample.industry.max()) + 1, len(sample.years))
    table = sample.sums(groups=groups)
    sums = {str(name): table[name].to_numpy().reshape(groups, -1) for name in table}
    return GroupSums(sample.sums(), sums)


def _industries_and_years(panel: Panel, columns: Columns) -> tuple[pd.Index, np.ndarray] | None:
    """The country's industries in order, and its years with a spare one. None if one is split."""
    industry = str(columns.industry)
    industries, years = [], []
    with closing(Labels()) as everyones:
        for chunk in read_ahead(
            read_only_chunks(panel, present_columns(panel, [industry, columns.year]))
        ):
            everyones.add(distinct(chunk[industry]))
            own = np.flatnonzero(in_country(chunk, columns.country))
            if len(own):
                year = amounts(chunk, columns.year, own, complete=True)
                years += [int(year.min()), int(year.max())]
                industries.append(distinct(taken(chunk[industry], own)))
        if everyones.span_chunks():
            return None
    in_order = pd.Index(pd.concat(industries, ignore_index=True)).sort_values()
    # Categories have an order of their own, and rows without an industry a group of their own.
    if in_order.hasnans or isinstance(industries[0].dtype, pd.CategoricalDtype):
        return None
    return in_order, np.arange(min(years), max(years) + 2)


def _streamed_group_sums(panel: Panel, columns: Columns) -> GroupSums | None:
    """`group_sums` a chunk at a time. None if an industry or a firm is in two chunks."""
    if (found := _industries_and_years(panel, columns)) is None:
        return None
    industries, years = found
    groups = _group_count(len(industries), len(years))
    sums: dict[str, Floats] = defaultdict(lambda: np.zeros((groups, len(years))))
    contested = set()
    with closing(Labels()) as firms:
        for sample in read_ahead(
            _terms_by_chunk(read_only_chunks(panel, _needed(panel, columns)), columns)
        ):
            firms.add(sample.firms)
            contested.add(bool(sample.by_line))
            group = industries.searchsorted(sample.industries) % groups
            industry, date = np.divmod(sample.cells, len(sample.years))
            of_cell = group[industry] * len(years) + date + (sample.years[0] - years[0])
            _add_at(sums, of_cell[sample.cell], sample.by_firm)
            _add_at(sums, of_cell, sample.by_cell())
        # If chunks disagree on the rule for market shares, the whole panel must decide it.
        if firms.span_chunks() or len(contested) > 1:
            return None
    whole = pd.DataFrame({name: values.sum(axis=0) for name, values in sums.items()}, years)
    return GroupSums(whole, dict(sums))


def _add_at(sums: dict[str, Floats], places: np.ndarray, terms: dict[str, np.ndarray]) -> None:
    for name, values in terms.items():
        np.add.at(sums[name].ravel(), places, values.astype(float, copy=False))


def _needed(panel: pd.DataFrame | Panel, columns: Columns) -> list[str]:
    """The columns to read."""
    unused = ["markup"] if has_markups_by_market(panel.columns) else []
    extras = [name for name in EXTRA_COLUMNS if name not in unused]
    return present_columns(panel, [*columns.required(), *extras])


def whole_panel_terms(panel: pd.DataFrame | Panel, columns: Columns) -> MomentTerms:
    """All of a panel at once."""
    names = _needed(panel, columns)
    if not isinstance(panel, Panel):
        return MomentTerms(panel[names], columns)
    if len(panel) > MAX_ROWS_IN_MEMORY:
        raise InputError(
            f"this needs the whole panel in memory, and {len(panel):,} rows are over the limit of "
            f"{MAX_ROWS_IN_MEMORY:,}; use fewer lines or years"
        )
    return MomentTerms(panel.to_pandas(names), columns)


def _terms_by_chunk(chunks: Iterable[pd.DataFrame], columns: Columns) -> Iterator[MomentTerms]:
    for chunk in read_ahead(chunks):
        if in_country(chunk, columns.country).any():
            yield MomentTerms(chunk, columns)


def _added(total: pd.DataFrame, sums: pd.DataFrame) -> pd.DataFrame:
    return sums if total.empty else total.add(sums, fill_value=0).fillna(0)


def streamed_sums(panel: Panel, columns: Columns) -> pd.DataFrame | None:
    """The yearly sums of a file, a chunk at a time. None if its lines cannot be taken apart."""
    names = _needed(panel, columns)

    def spans(key: str | None) -> bool:
        return key is None or spans_chunks(panel.chunks, key)

    if not (spans(columns.industry) or spans(columns.firm)):
        return _sums_of_whole_markets(read_only_chunks(panel, names), columns)
    if columns.industry != "line" or not ("market_size" in names or columns.closed):
        chunks = whole_groups(panel.chunks, names, columns.firm, len(panel))
        return _sums_of_split_markets(chunks, columns)
    # A line's two leaders must meet in one chunk, each with its whole history.
    for chunk in whole_groups(
        panel.chunks, present_columns(panel, [columns.firm, "line"]), columns.firm, len(panel)
    ):
        if (chunk.groupby(columns.firm, observed=True).line.nunique() > 1).any():
            return None
    return _sums_of_whole_markets(whole_groups(panel.chunks, names, "line", len(panel)), columns)


def _sums_of_whole_markets(chunks: Iterable[pd.DataFrame], columns: Columns) -> pd.DataFrame | None:
    """Sums over chunks that hold whole markets and whole firms.

    Market shares follow another rule where every line has one leader from each country. If that
    holds in only some chunks, the result is None, and the caller must read the panel at once.
    """
    total, contested = pd.DataFrame(), set()
    for sample in _terms_by_chunk(chunks, columns):
        total = _added(total, sample.sums())
        contested.add(bool(sample.by_line))
    return total if len(contested) == 1 else None


def _sums_of_split_markets(chunks: Iterable[pd.DataFrame], columns: Columns) -> pd.DataFrame:
    """Sums over chunks of whole firms. Memory grows with the number of industries and years."""
    total, markets = pd.DataFrame(), []
    for sample in _terms_by_chunk(chunks, columns):
        total = _added(total, sample.sums())
        markets.append(sample.market_table())
        # Merging only once the new rows outnumber the old keeps the work linear.
        if sum(map(len, markets)) >= 2 * len(markets[0]):
            markets = [merge_markets(markets)]
    by_market = yearly_market_sums(merge_markets(markets))
    total[by_market.columns] = by_market.reindex(total.index, fill_value=0)
    return total
