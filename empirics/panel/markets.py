"""Concentration in each market, who leads it, and how much of the lead changes hands.

A contest is one market in one year. Firms that tie for its largest sales share the lead equally,
so that nothing depends on their labels. With s_i(t) firm i's share of the lead, turnover over n
years is 1 - Σ_i min(s_i(t), s_i(t + n)). Without ties, that is one if the leader is another firm.

Where a market's firms are in several chunks, each chunk keeps only its `contenders`, which are
ranked again once they have been brought together.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from empirics.panel.cells import Grid
from empirics.panel.lives import FirmYears, Lives, finder
from empirics.panel.regrouping import hashes, regroup
from empirics.panel.sums import NamedArrays, block_of, ratio, sum_by, summer
from tradeladder.core.arrays import Floats, Integers
from tradeladder.core.panel_statistics import HORIZONS, TENURES, TIE

# A bootstrap draw lacks all of a market's twelve largest firms six times in a million.
CONTENDERS = 12


@dataclass(frozen=True)
class MarketStatistics:
    """What to measure in markets.

    Attributes
    ----------
    horizons : those of `HORIZONS` over which to measure turnover. They must include 1.
    tenures : whether to follow new leaders through their spells.
    concentration : whether to add up market shares.
    """

    horizons: Sequence[int] = (1,)
    tenures: bool = False
    concentration: bool = False


class Markets:
    """Firms' rows, placed in their contests.

    Parameters
    ----------
    rows : arrays with a value for each row.
        `market` and `firm` are numbers from 0 up. `year`, `sales`, `group` and `unit` are as in
        `Lives`. A row may stand for rivals that were dropped: `firms` counts them and itself,
        `total` is their sales and `hhi` the concentration among them. Bit n of `ahead` and `behind`
        says that the firm's fate is known at the n-th of `HORIZONS`: it is observed, or not alive.
    """

    def __init__(self, rows: Mapping[str, np.ndarray]) -> None:
        self.rows = rows
        date = rows["year"] - rows["year"].min(initial=np.iinfo(np.int64).max)
        span = date.max(initial=0) + 1 + max(HORIZONS)  # So that no horizon reaches another market.
        key = rows["market"] * span + date
        self._order = order = np.argsort(key, kind="stable")
        starts = np.diff(key[order], prepend=-1) > 0
        self._keys = key[order[starts]]
        self._contest_with = finder(self._keys)
        self._later: dict[int, Integers] = {}
        self.contests = len(self._keys)
        self.contest = np.empty_like(key)
        self.contest[order] = np.cumsum(starts) - 1

    def later(self, years: int) -> Integers:
        """(contests,) the same market's contest some years later, or -1 if there is none."""
        if years not in self._later:
            self._later[years] = self._contest_with(self._keys + years)
        return self._later[years]

    def leaders(self, copies: Floats | None = None) -> Integers:
        """The rows that lead or tie for the lead, among those of which there are `copies`."""
        sales = self.rows["sales"]
        if copies is not None:
            sales = np.where(copies > 0, sales, -1.0)
        if self.contests == len(sales):  # Each firm is alone, as a country's is in its line.
            return self._order[sales[self._order] >= 0]
        largest = np.zeros(self.contests)
        np.maximum.at(largest, self.contest, sales)
        return np.flatnonzero(sales >= (1 - TIE) * largest[self.contest])

    def concentration(self, copies: Floats | None = None) -> tuple[Floats, Floats]:
        """(contests,) total sales and the Herfindahl index, with `copies` of each row."""
        sales, hhi = self.rows["total"], self.rows["hhi"]
        total = sum_by(self.contest, sales if copies is None else copies * sales, self.contests)
        share = sales / np.where(total > 0, total, np.inf)[self.contest]
        squares = share * share * (hhi if copies is None else copies * hhi)
        return total, sum_by(self.contest, squares, self.contests)

    def largest(self, most: int | None) -> dict[str, np.ndarray]:
        """The `rows` of each contest's leaders and `most` largest firms; with None, of all."""
        if most is None:
            return {**self.rows}
        leaders = self.leaders()
        kept = np.zeros(len(self.contest), bool)
        kept[leaders] = True
        if most > 1:
            order = np.lexsort((-self.rows["sales"], self.contest))
            ranked = self.contest[order]
            rank = np.arange(len(order)) - np.searchsorted(ranked, ranked)
            kept[order[rank < most]] = True
        # One leader of each contest stands for all of its firms.
        stands = np.empty(self.contests, np.int64)
        stands[self.contest[leaders]] = leaders
        firms = np.bincount(self.contest, self.rows["firms"], self.contests)
        rows = {**self.rows}
        for name, values in zip(
            ("firms", "total", "hhi"), (firms, *self.concentration()), strict=True
        ):
            rows[name] = np.zeros(len(kept))
            rows[name][stands] = values
        return {name: values[kept] for name, values in rows.items()}


def markets_of(
    table: FirmYears, lives: Lives, market: Integers, horizons: Sequence[int]
) -> Markets:
    """The rows of a chunk that are in a market. `market` numbers that of each row of `table`."""
    in_market = lives.observed.copy()
    in_market[lives.observed] = table.in_market
    ahead, behind = np.full((2, len(in_market)), 2 ** len(HORIZONS) - 1, np.uint16)
    for years in () if in_market.all() else horizons:
        bit = np.uint16(1 << HORIZONS.index(years))
        ahead -= bit * ((lives.years_left >= years) & ~np.roll(in_market, -years))
        behind -= bit * ((lives.years_lived >= years) & ~np.roll(in_market, years))
    of_table = {"market": market, "firm": table.firm, "sales": table.sales}
    of_lives = {"year": lives.year, "group": lives.group, "unit": lives.unit}
    of_lives |= {"ahead": ahead, "behind": behind}
    rows = of_table | of_lives
    if not in_market.all():
        rows = {name: values[table.in_market] for name, values in of_table.items()}
        rows |= {name: values[in_market] for name, values in of_lives.items()}
    ones = np.ones(len(rows["sales"]))
    return Markets(rows | {"firms": ones, "total": rows["sales"], "hhi": ones})


def contenders(
    table: FirmYears, lives: Lives, columns: list[str], horizons: Sequence[int], most: int | None
) -> pd.DataFrame:
    """`Markets.largest` of a chunk, in which `columns` tell markets apart.

    Markets and firms are hashes of their labels, which mean the same in every chunk.
    """
    hashed = hashes(table.table(columns)) if columns else np.zeros(len(table.firm), np.uint64)
    market, labels = pd.factorize(hashed)
    rows = markets_of(table, lives, market, horizons).largest(most)
    rows |= {"market": labels[rows["market"]], "firm": hashes(table.firms)[rows["firm"]]}
    return pd.DataFrame(rows, copy=False)


def whole_markets(frames: Iterable[pd.DataFrame], rows: int) -> Iterator[Markets]:
    """The `contenders` of all chunks, which are `rows` in all, a batch of markets at a time."""
    buckets = np.uint64(rows // 200_000 + 1)
    for frame in regroup(frames, lambda frame: frame["market"].to_numpy() % buckets):
        numbers = {name: pd.factorize(frame[name])[0] for name in ("market", "firm")}
        yield Markets({str(name): frame[name].to_numpy() for name in frame} | numbers)


class _Leads:
    """The leaders of each contest, in the panel or with `copies` of each row in a draw.

    Attributes
    ----------
    rows, contest, share : each leader's row in `markets`, its contest and its share of the lead.
    """

    def __init__(self, markets: Markets, copies: Floats | None = None) -> None:
        self._markets = markets
        self._copies = copies
        self.rows = markets.leaders(copies)
        self.contest = markets.contest[self.rows]
        self._leaders = np.bincount(self.contest, minlength=markets.contests)
        self._has_ties = self._leaders.max(initial=0) > 1
        self.share = 1 / self._leaders[self.contest]
        # Then a leader's place is its contest's number, which saves looking either up.
        self._one_per_contest = np.array_equal(self.contest, np.arange(markets.contests))
        self._leader_of = finder(self.contest)
        self._firm = markets.rows["firm"][self.rows]
        self._flags = {side: markets.rows[side][self.rows] for side in ("ahead", "behind")}
        self._known_for_all = {side: np.bitwise_and.reduce(of) for side, of in self._flags.items()}
        self._share_or_none = np.append(self.share, 0.0)  # The place -1 has no share.

    def _all_known(self, side: str, years: int) -> np.ndarray:
        """(contests,) whether there are leaders, and the fate of each is known on that side."""
        bit = 1 << HORIZONS.index(years)
        known = self._leaders > 0
        if not self._known_for_all[side] & bit:
            known[self.contest[self._flags[side] & bit == 0]] = False
        return known

    def _pairs(self, years: int) -> tuple[np.ndarray, Integers]:
        """Whether each leader's contest compares with a later one, and its place in that, or -1.

        A leader that is merely unobserved at the other date has not been displaced, so such a pair
        of contests is left out.
        """
        later = self._markets.later(years)
        paired = (later >= 0) & self._all_known("ahead", years)
        paired &= self._all_known("behind", years).take(later)
        if self._one_per_contest:
            return paired, np.where(self._firm.take(later) == self._firm, later, -1)
        # Most contests have one leader, so only ties need a search.
        firm, then = self._firm, later.take(self.contest)
        places = self._leader_of(then)
        places = np.where(firm.take(places) == firm, places, -1)
        if self._has_ties:
            tied = np.flatnonzero((then >= 0) & (self._leaders[then] > 1))
            start = firm * self._markets.contests
            places[tied] = finder(start + self.contest)(start[tied] + then[tied])
        return paired.take(self.contest), places

    def _share_in(self, places: Integers) -> Floats:
        return self._share_or_none.take(places)

    def sums(self, wanted: MarketStatistics, place: Integers, places: int) -> NamedArrays:
        """(places,) sums over leaders, to which each adds its share in its own `place`."""
        summed = summer(place, places)
        total = {"leaders": summed(self.share)}
        for years in wanted.horizons:
            paired, later = self._pairs(years)
            if self._has_ties:
                at_stake = paired * self.share
                lost = np.maximum(at_stake - self._share_in(later), 0.0)
            else:  # Every share is 1.
                at_stake, lost = paired, paired & (later < 0)
            total[f"at stake {years}"] = summed(at_stake)
            total[f"lost {years}"] = summed(lost)
            if years == 1 and wanted.tenures:
                for name, rows, shares in self._spells(paired, later):
                    total[name] = sum_by(place[rows], shares, places)
        if wanted.concentration:
            sales, hhi = (of[self.contest] for of in self._markets.concentration(self._copies))
            size = self._markets.rows["sales"][self.rows] / np.where(sales > 0, sales, np.inf)
            for name, terms in {"markets": sales > 0, "leader_size": size, "hhi": hhi}.items():
                total[name] = summed(self.share * terms)
        return total

    def _spells(
        self, paired: np.ndarray, later: Integers
    ) -> Iterator[tuple[str, Integers, Floats]]:
        """The name, leaders and terms of each tenure's sums, from the `_pairs` of one year.

        A spell follows the share of the lead that a firm gains over what it had `before`, for as
        long as it keeps more than that. One that was under way when first seen has no tenure.
        """
        follows = np.zeros(self._markets.contests, bool)
        follows[self._markets.later(1)[self.contest[paired]]] = True
        before = np.zeros(len(self.rows))
        before[later[later >= 0]] = self.share[later >= 0]
        rows = np.flatnonzero(follows[self.contest])
        before, gain = before[rows], (self.share - before)[rows]
        for tenure in TENURES:
            goes_on = (gain > 0) & paired[rows]
            rows, before, gain = rows[goes_on], before[goes_on], gain[goes_on]
            kept = np.clip(self._share_in(later[rows]) - before, 0.0, gain)
            yield f"at stake in tenure {tenure}", rows, gain
            yield f"lost in tenure {tenure}", rows, gain - kept
            rows, gain = later[rows], kept


class MarketSums:
    """Sums over markets, which come a batch at a time.

    Attributes
    ----------
    by_block : (blocks, results) each sum in the panel itself.
    firms, contests : how many firm-years and market-years there were.
    """

    def __init__(self, wanted: MarketStatistics) -> None:
        self._wanted = wanted
        self._by_draw: NamedArrays = {}
        self.by_block: NamedArrays = {}
        self.firms = 0.0
        self.contests = 0

    def add(self, markets: Markets, grid: Grid, blocks: int, copies: Floats | None = None) -> None:
        """Add whole markets.

        Parameters
        ----------
        copies : (draws, blocks) copies of each block, if those are blocks of firms. A draw's leader
            is then the largest firm in it, so each draw ranks the firms anew.
        """
        self.firms += markets.rows["firms"].sum()
        self.contests += markets.contests
        block = block_of(markets.rows["unit"], blocks)
        result = grid.result(grid.cell(markets.rows["group"], markets.rows["year"]))
        leads = _Leads(markets)
        place = (block * grid.results + result)[leads.rows]
        for name, total in leads.sums(self._wanted, place, blocks * grid.results).items():
            self.by_block[name] = self.by_block.get(name, 0.0) + total.reshape(blocks, -1)
        if copies is None:
            return
        for draw, of_blocks in enumerate(copies):
            leads = _Leads(markets, of_blocks[block])
            for name, total in leads.sums(self._wanted, result[leads.rows], grid.results).items():
                if name not in self._by_draw:
                    self._by_draw[name] = np.zeros((len(copies), grid.results))
                self._by_draw[name][draw] += total

    def blocks_with_leaders(self, grid: Grid) -> Integers:
        """(results,) how many blocks have a leader."""
        return np.count_nonzero(self.by_block.get("leaders", np.zeros((1, grid.results))), axis=0)

    def statistics(self, grid: Grid, copies: Floats) -> NamedArrays:
        """Leaders' statistics and the sums for concentration, with (draws, blocks) `copies`."""
        total = self._by_draw or {name: copies @ sums for name, sums in self.by_block.items()}
        zero = np.zeros((len(copies), grid.results))

        def stacked(name: str, numbers: Sequence[int]) -> Floats:
            return np.stack([total.get(f"{name} {number}", zero) for number in numbers], axis=2)

        at_stake, lost = stacked("at stake", HORIZONS), stacked("lost", HORIZONS)
        hazard = ratio(stacked("lost in tenure", TENURES), stacked("at stake in tenure", TENURES))
        survival: np.ndarray = np.cumprod(1 - hazard, axis=2)
        # Once no new leader is left, none is at any longer tenure either.
        survival[np.logical_or.accumulate(survival == 0, axis=2)] = 0.0
        return {
            "leader_turnover_by_horizon": ratio(lost, at_stake),
            "leader_spell": ratio(at_stake[..., 0], lost[..., 0]),
            "leader_survival_by_tenure": survival,
            **{
                f"sum of {name}": total.get(name, zero)
                for name in ("markets", "leader_size", "hhi")
            },
        }
