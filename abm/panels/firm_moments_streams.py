"""A panel's yearly sums, from all of it at once or from a file, a chunk at a time."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass

import numpy as np
import pandas as pd

from abm.panels.files import Panel
from abm.panels.firm_moments_inputs import present_columns
from abm.panels.firm_moments_markets import merge_markets, yearly_market_sums
from abm.panels.firm_moments_rows import EXTRA_COLUMNS, Columns, amounts, in_country, taken
from abm.panels.firm_moments_sums import Sample, has_markups_by_market
from abm.panels.regrouping import Labels, distinct, read_ahead, spans_chunks, whole_groups
from analytic.ladders.ladder import Floats
from tradeladder.core.errors import InputError
from tradeladder.core.limits import MAX_ROWS_IN_MEMORY

_MOST_GROUP_YEARS = 200_000


@dataclass(frozen=True, eq=False)
class GroupSums:
    """`Sample.sums` for groups of industries: each term's (groups, years) beside the `whole`.

    Very many industries are resampled in groups, which are as independent as they are. They are
    dealt out in turn, in the order of their labels.
    """

    whole: pd.DataFrame
    sums: dict[str, Floats]

    @property
    def groups(self) -> int:
        """The number of groups."""
        return len(self.sums["rows"])

    def drawn(self, copies: Floats) -> Iterator[pd.DataFrame]:
        """The yearly sums with each row of (draws, groups) `copies` of the groups."""
        for sums in np.stack([copies @ values for values in self.sums.values()], axis=2):
            yield pd.DataFrame(sums, self.whole.index, self.whole.columns)


def _group_count(industries: int, years: int) -> int:
    return min(industries, max(_MOST_GROUP_YEARS // years, 30))


def group_sums(panel: pd.DataFrame | Panel, columns: Columns) -> GroupSums:
    """The sums by group. A file is streamed if its chunks hold whole industries and firms."""
    if isinstance(panel, Panel) and (found := _streamed_group_sums(panel, columns)):
        return found
    sample = whole_sample(panel, columns)
    groups = _group_count(int(sample.industry.max()) + 1, len(sample.years))
    table = sample.sums(groups=groups)
    sums = {str(name): table[name].to_numpy().reshape(groups, -1) for name in table}
    return GroupSums(sample.sums(), sums)


def _industries_and_years(panel: Panel, columns: Columns) -> tuple[pd.Index, np.ndarray] | None:
    """The country's industries in order, and its years with a spare one. None if one is split."""
    industry = str(columns.industry)
    industries, years = [], []
    with closing(Labels()) as everyones:
        for chunk in read_ahead(panel._views(present_columns(panel, [industry, columns.year]))):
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
    if (found := _industries_and_years(panel, columns)) is None:
        return None
    industries, years = found
    groups = _group_count(len(industries), len(years))
    sums: dict[str, Floats] = defaultdict(lambda: np.zeros((groups, len(years))))
    contested = set()
    with closing(Labels()) as firms:
        for sample in read_ahead(_samples(panel._views(_needed(panel, columns)), columns)):
            firms.add(sample.firms)
            contested.add(bool(sample.by_line))
            group = industries.searchsorted(sample.industries) % groups
            industry, date = np.divmod(sample.cells, len(sample.years))
            of_cell = group[industry] * len(years) + date + (sample.years[0] - years[0])
            _add_at(sums, of_cell[sample.cell], sample.by_firm)
            _add_at(sums, of_cell, sample.by_cell())
        # A rule for market shares must hold for all lines, which takes a look at all of them.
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


def whole_sample(panel: pd.DataFrame | Panel, columns: Columns) -> Sample:
    """All of a panel at once."""
    names = _needed(panel, columns)
    if not isinstance(panel, Panel):
        return Sample(panel[names], columns)
    if len(panel) > MAX_ROWS_IN_MEMORY:
        raise InputError(
            f"this needs the whole panel in memory, and {len(panel):,} rows are over the limit of "
            f"{MAX_ROWS_IN_MEMORY:,}; use fewer lines or years"
        )
    return Sample(panel.to_pandas(names), columns)


def _samples(chunks: Iterable[pd.DataFrame], columns: Columns) -> Iterator[Sample]:
    for chunk in read_ahead(chunks):
        if in_country(chunk, columns.country).any():
            yield Sample(chunk, columns)


def _added(total: pd.DataFrame, sums: pd.DataFrame) -> pd.DataFrame:
    return sums if total.empty else total.add(sums, fill_value=0).fillna(0)


def streamed_sums(panel: Panel, columns: Columns) -> pd.DataFrame | None:
    """`Sample.sums` of a whole file, a chunk at a time. None if its lines cannot be taken apart."""
    names = _needed(panel, columns)

    def spans(key: str | None) -> bool:
        return key is None or spans_chunks(panel.chunks, key)

    if not (spans(columns.industry) or spans(columns.firm)):
        return _sums_of_whole_markets(panel._views(names), columns)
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
    """None if only some chunks have one leader per line and country: a rule must hold for all."""
    total, contested = pd.DataFrame(), set()
    for sample in _samples(chunks, columns):
        total = _added(total, sample.sums())
        contested.add(bool(sample.by_line))
    return total if len(contested) == 1 else None


def _sums_of_split_markets(chunks: Iterable[pd.DataFrame], columns: Columns) -> pd.DataFrame:
    """Sums over chunks of whole firms. Memory grows with the number of industries and years."""
    total, markets = pd.DataFrame(), []
    for sample in _samples(chunks, columns):
        total = _added(total, sample.sums())
        markets.append(sample.market_table())
        # Merging only once the new rows outnumber the old keeps the work linear.
        if sum(map(len, markets)) >= 2 * len(markets[0]):
            markets = [merge_markets(markets)]
    by_market = yearly_market_sums(merge_markets(markets))
    total[by_market.columns] = by_market.reindex(total.index, fill_value=0)
    return total
