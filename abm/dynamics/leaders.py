"""Who has a market's largest sales, and for how long. A market's firms may be in many chunks."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from abm.dynamics.cells import Grid
from abm.dynamics.lives import Chunk
from abm.dynamics.sums import Found, block_of, ratio
from abm.panels.regrouping import hashes, regroup
from analytic.core.panel_statistics import HORIZONS, TENURES
from analytic.ladders.ladder import Floats, Integers

STATISTICS = ("leader_turnover_by_horizon", "leader_spell", "leader_survival_by_tenure")
# A bootstrap draw lacks all of a market's twelve largest firms six times in a million.
CONTENDERS = 12


def contenders(chunk: Chunk, market_columns: list[str], most: int) -> pd.DataFrame:
    """The `most` largest firms of each market and year in a chunk.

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
    # The table is sorted by firm, so a tie goes to the first firm.
    market_year = pd.factorize(market)[0][source] * len(table.years) + table.date[source]
    order = np.lexsort((-table.sales[source], market_year))
    order = order[_places(np.diff(market_year[order], prepend=-1) > 0) < most]
    rows, source = rows[order], source[order]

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
            "ahead": ahead,
            "behind": behind,
        }
    )


def _places(starts: np.ndarray) -> Integers:
    """Each row's place in its run, from 0, where `starts` marks the first row of each run."""
    rows = np.arange(len(starts))
    return rows - np.maximum.accumulate(rows * starts)


class _Markets:
    """The contenders of whole markets. A contest is one market in one year."""

    def __init__(self, frame: pd.DataFrame, grid: Grid, blocks: int, horizons: list[int]) -> None:
        span = grid.years + max(HORIZONS)  # So that no horizon reaches into the next market.
        year = frame["year"].to_numpy()
        key = pd.factorize(frame["market"])[0] * span + year - grid.first_year
        firm = pd.factorize(frame["firm"], sort=True)[0]
        order = np.lexsort((firm, -frame["sales"].to_numpy(), key))
        order = order[_places(np.diff(key[order], prepend=-1) > 0) < CONTENDERS]
        starts = np.diff(key[order], prepend=-1) > 0
        keys = key[order][starts]

        self.contest = np.cumsum(starts) - 1
        self.firm = firm[order]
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
        """Each contest's largest contender from the `present` blocks, or -1."""
        rows = np.flatnonzero(present[self.block])
        tops = rows[np.diff(self.contest[rows], prepend=-1) > 0]
        leader = np.full(self.contests, -1)
        leader[self.contest[tops]] = tops
        return leader

    def _pairs(self, leader: Integers, years: int) -> tuple[np.ndarray, np.ndarray]:
        """Which contests can be compared with one `years` later, and where the leader changed."""
        successor = np.where(self.later[years] >= 0, leader[self.later[years]], -1)
        known = (self.ahead[leader] & self.behind[successor]) >> HORIZONS.index(years) & 1
        paired = (leader >= 0) & (successor >= 0) & (known > 0)
        return paired, paired & (self.firm[leader] != self.firm[successor])

    def counts(self, leader: Integers, place: Integers, places: int) -> Floats:
        """(places, 2, horizons + tenures) pairs of dates and changes of leader among them."""
        counts = np.zeros((places, 2, len(HORIZONS) + len(TENURES)))
        for years in self.later:
            for side, chosen in enumerate(self._pairs(leader, years)):
                counts[:, side, HORIZONS.index(years)] = np.bincount(place, chosen, places)
        paired, changed = self._pairs(leader, 1)
        tenure = _places(np.roll(changed | ~paired, 1))
        # A spell that was under way when it was first seen has no known tenure.
        began = np.roll(changed, 1)[np.arange(len(tenure)) - tenure]
        rows = np.flatnonzero(paired & began & (tenure < len(TENURES)))
        by_tenure = place[rows] * len(TENURES) + tenure[rows]
        for side, chosen in enumerate((paired, changed)):
            total = np.bincount(by_tenure, chosen[rows], places * len(TENURES))
            counts[:, side, len(HORIZONS) :] = total.reshape(places, -1)
        return counts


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
) -> Found:
    """Turnover and spells in `whole_markets`, with (draws, blocks) copies of each block.

    Where firms are resampled, the leader in a draw is the largest firm that was drawn.
    """
    draws, blocks = copies.shape
    total = np.zeros((draws, grid.results, 2, len(HORIZONS) + len(TENURES)))
    for frame in frames:
        markets = _Markets(frame, grid, blocks, horizons)
        if firms_are_drawn:
            for draw in range(draws):
                leader = markets.leaders(copies[draw] > 0)
                total[draw] += markets.counts(leader, markets.result[leader], grid.results)
        else:
            leader = markets.leaders(np.ones(blocks, bool))
            place = markets.block[leader] * grid.results + markets.result[leader]
            counts = markets.counts(leader, place, blocks * grid.results)
            total += np.tensordot(copies, counts.reshape(blocks, *total.shape[1:]), 1)
    turnover, hazard = np.split(ratio(total[:, :, 1], total[:, :, 0]), [len(HORIZONS)], axis=2)
    survival: np.ndarray = np.cumprod(1 - hazard, axis=2)
    # Once no new leader is left, none is at any longer tenure either.
    survival[np.logical_or.accumulate(survival == 0, axis=2)] = 0.0
    return {
        "leader_turnover_by_horizon": turnover,
        "leader_spell": ratio(total[:, :, 0, 0], total[:, :, 1, 0]),
        "leader_survival_by_tenure": survival,
    }
