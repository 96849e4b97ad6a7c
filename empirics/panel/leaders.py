"""Who has a market's largest sales, and for how long. A market's firms may be in many chunks."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from empirics.panel.cells import Grid
from empirics.panel.lives import Chunk
from empirics.panel.markets import Leads, at_the_top
from empirics.panel.regrouping import hashes, regroup
from empirics.panel.sums import NamedArrays, block_of, ratio
from tradeladder.core.arrays import Floats, Integers
from tradeladder.core.panel_statistics import HORIZONS, TENURES

# A bootstrap draw lacks all of a market's twelve largest firms six times in a million.
CONTENDERS = 12


def contenders(chunk: Chunk, market_columns: list[str], most: int) -> pd.DataFrame:
    """The `most` largest firms of each market and year in a chunk, and all that tie for its lead.

    Bit n of `ahead` and `behind` says that the firm's fate is known at the n-th horizon: it is
    observed then, or not alive. A leader that is merely unobserved has not been displaced.
    """
    lives, table = chunk.lives, chunk.table
    in_market = lives.observed & table.in_market[chunk.source]
    rows = np.flatnonzero(in_market)
    source = chunk.source[rows]
    market = np.zeros(len(table.firm), np.uint64)
    if market_columns:
        market = hashes(table.table(market_columns))
    market_year = pd.factorize(market)[0][source] * len(table.years) + table.date[source]
    order = np.lexsort((-table.sales[source], market_year))
    # The largest firm's row says how many firms the chunk has in its market.
    starts = np.flatnonzero(np.diff(market_year[order], prepend=-1))
    firms = np.zeros(len(order), np.int32)
    firms[order[starts]] = np.diff(starts, append=len(order))
    order = order[_among_largest(market_year[order], table.sales[source][order], most)]
    rows, source, firms = rows[order], source[order], firms[order]

    ahead = np.zeros(len(rows), np.uint16)
    behind = np.zeros(len(rows), np.uint16)
    left, lived = lives.years_left[rows], lives.years_lived[rows]
    for bit, years in enumerate(HORIZONS):
        flag = np.uint16(1 << bit)
        ahead |= flag * ((left < years) | in_market.take(rows + years, mode="clip"))
        behind |= flag * ((lived < years) | in_market.take(rows - years, mode="clip"))
    return pd.DataFrame(
        {
            "market": market[source],
            "year": lives.year[rows],
            "sales": table.sales[source],
            "firm": table.labels(table.columns.firm).array[source],
            "group": lives.group[rows],
            "unit": lives.unit[rows],
            "firms": firms,
            "ahead": ahead,
            "behind": behind,
        }
    )


def _among_largest(contest: Integers, sales: Floats, most: int) -> np.ndarray:
    """Of rows sorted by contest and falling sales: the first `most`, and ties for the lead."""
    rows = np.arange(len(contest))
    place = rows - np.maximum.accumulate(rows * (np.diff(contest, prepend=-1) > 0))
    return (place < most) | at_the_top(contest, sales)


class _Markets:
    """The contenders of whole markets. A contest is one market in one year."""

    def __init__(self, frame: pd.DataFrame, grid: Grid, blocks: int, horizons: list[int]) -> None:
        span = grid.years + max(HORIZONS)  # So that no horizon reaches into the next market.
        year = frame["year"].to_numpy()
        key = pd.factorize(frame["market"])[0] * span + year - grid.first_year
        firm = pd.factorize(frame["firm"], sort=True)[0]
        sales = frame["sales"].to_numpy()
        order = np.lexsort((firm, -sales, key))
        order = order[_among_largest(key[order], sales[order], CONTENDERS)]
        starts = np.diff(key[order], prepend=-1) > 0
        keys = key[order][starts]

        self.contest = np.cumsum(starts) - 1
        self.firm = firm[order]
        self.sales = sales[order]
        self.block = block_of(frame["unit"].to_numpy()[order], blocks)
        self.result = grid.result(grid.cell(frame["group"].to_numpy(), year))[order]
        self.ahead = frame["ahead"].to_numpy()[order]
        self.behind = frame["behind"].to_numpy()[order]
        self.contests = len(keys)
        # For each horizon, the same market's later contest, or -1.
        self.later = {}
        for years in horizons:
            found = np.searchsorted(keys, keys + years)
            self.later[years] = np.where(keys.take(found, mode="clip") == keys + years, found, -1)

    def leaders(self, present: np.ndarray) -> Integers:
        """The contenders that lead or tie for the lead, among those from the `present` blocks."""
        rows = np.flatnonzero(present[self.block])
        return rows[at_the_top(self.contest[rows], self.sales[rows])]

    def _paired(self, leaders: Integers, leads: Leads, years: int) -> np.ndarray:
        """For each leader, whether its contest can be compared with the one `years` later."""
        bit = 1 << HORIZONS.index(years)
        known = self.ahead[leaders] & bit > 0, self.behind[leaders] & bit > 0
        return leads.comparable(self.later[years], *known)[leads.contest]

    def counts(self, leaders: Integers, place: Integers, places: int) -> Floats:
        """(places, 2, horizons + tenures) the lead that is at stake, and how much of it is lost.

        Each of the `leaders` adds its own share of the lead to its `place`.
        """
        leads = Leads(self.contest[leaders], self.firm[leaders], self.contests)
        counts = np.zeros((places, 2, len(HORIZONS) + len(TENURES)))

        def add(column: int, rows: np.ndarray, at_stake: Floats, lost: Floats) -> None:
            for side, shares in enumerate((at_stake, lost)):
                counts[:, side, column] = np.bincount(place[rows], shares, places)

        pairs = {
            years: (self._paired(leaders, leads, years), leads.rows_in(later))
            for years, later in self.later.items()
        }
        for years, (paired, later) in pairs.items():
            add(HORIZONS.index(years), paired, leads.share[paired], leads.lost(later)[paired])

        # A spell follows the share of the lead that a firm gains over what it had `before`, for as
        # long as it keeps more than that. One that was under way when first seen has no tenure.
        paired, later = pairs[1]
        follows = np.zeros(self.contests, bool)
        follows[self.later[1][leads.contest[paired]]] = True
        before = np.zeros(len(leaders))
        before[later[later >= 0]] = leads.share[later >= 0]
        rows = np.flatnonzero(follows[leads.contest])
        before, gain = before[rows], (leads.share - before)[rows]
        for tenure in range(len(TENURES)):
            goes_on = (gain > 0) & paired[rows]
            rows, before, gain = rows[goes_on], before[goes_on], gain[goes_on]
            kept = np.clip(leads.share_in(later[rows]) - before, 0.0, gain)
            add(len(HORIZONS) + tenure, rows, gain, gain - kept)
            rows, gain = later[rows], kept
        return counts


class Leaders(NamedTuple):
    """What `leader_statistics` finds.

    Attributes
    ----------
    statistics : by name, as (draws, results, ...).
    blocks : (results,) how many blocks have a leader.
    firms_per_market : the mean over markets and years.
    """

    statistics: NamedArrays
    blocks: Integers
    firms_per_market: float | None


def whole_markets(frames: Iterable[pd.DataFrame], rows: int) -> Iterator[pd.DataFrame]:
    """The `contenders` of all chunks, which are `rows` in all, with no market in two chunks."""
    buckets = np.uint64(rows // 200_000 + 1)
    return regroup(frames, lambda frame: frame["market"].to_numpy() % buckets)


def leader_statistics(
    frames: Iterable[pd.DataFrame],
    grid: Grid,
    copies: Floats,
    horizons: list[int],
    *,
    firms_are_drawn: bool,
) -> Leaders:
    """Leaders' turnover, spells and survival, in the panel and in each bootstrap draw.

    Parameters
    ----------
    frames : the `contenders`, in chunks of `whole_markets`.
    copies : (draws, blocks) copies of each block. The first row is the panel itself.
    horizons : the numbers of years over which to measure turnover. They must include 1.
    firms_are_drawn : whether firms are resampled. A draw's leader is then the largest firm in it.
    """
    draws, blocks = copies.shape
    total = np.zeros((draws, grid.results, 2, len(HORIZONS) + len(TENURES)))
    has_leader = np.zeros((blocks, grid.results), bool)
    firms = contests = 0
    for frame in frames:
        markets = _Markets(frame, grid, blocks, horizons)
        firms, contests = firms + int(frame["firms"].sum()), contests + markets.contests
        leader = markets.leaders(np.ones(blocks, bool))
        has_leader[markets.block[leader], markets.result[leader]] = True
        if firms_are_drawn:
            for draw in range(draws):
                leader = markets.leaders(copies[draw] > 0)
                total[draw] += markets.counts(leader, markets.result[leader], grid.results)
        else:
            place = markets.block[leader] * grid.results + markets.result[leader]
            counts = markets.counts(leader, place, blocks * grid.results)
            total += np.tensordot(copies, counts.reshape(blocks, *total.shape[1:]), 1)
    turnover, hazard = np.split(ratio(total[:, :, 1], total[:, :, 0]), [len(HORIZONS)], axis=2)
    survival: np.ndarray = np.cumprod(1 - hazard, axis=2)
    # Once no new leader is left, none is at any longer tenure either.
    survival[np.logical_or.accumulate(survival == 0, axis=2)] = 0.0
    statistics = {
        "leader_turnover_by_horizon": turnover,
        "leader_spell": ratio(total[:, :, 0, 0], total[:, :, 1, 0]),
        "leader_survival_by_tenure": survival,
    }
    return Leaders(statistics, has_leader.sum(axis=0), firms / max(contests, 1))
