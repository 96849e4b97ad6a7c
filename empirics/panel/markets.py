"""Concentration in each market, who leads it, and how much of the lead changes hands.

Firms that tie for the largest sales share the lead equally, so that nothing depends on their
labels. With s_i(t) firm i's share of the lead, turnover over n years is
1 - Σ_i min(s_i(t), s_i(t + n)). Without ties, that is one if the leader is another firm.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from tradeladder.core.arrays import Floats, Integers
from tradeladder.core.panel_statistics import TIE


def at_the_top(contest: Integers, sales: Floats) -> np.ndarray:
    """Which rows lead or tie for the lead. They are sorted by `contest` and falling `sales`."""
    is_first = np.diff(contest, prepend=-1) > 0
    if is_first.all():
        return is_first
    largest = sales[is_first][np.cumsum(is_first) - 1]
    return sales >= (1 - TIE) * largest


@dataclass(frozen=True, eq=False)
class Leads:
    """A row for each leader of each contest. A contest is one market in one year.

    Attributes
    ----------
    contest : each row's contest, in rising order.
    firm : a number for each row's firm.
    contests : how many contests there are. Some may have no leader.
    """

    contest: Integers
    firm: Integers
    contests: int

    @cached_property
    def _leaders(self) -> Integers:
        """(contests,) how many firms share the lead."""
        return np.bincount(self.contest, minlength=self.contests)

    @cached_property
    def share(self) -> Floats:
        """Each row's share of the lead."""
        return 1 / self._leaders[self.contest]

    def _all_have(self, flags: np.ndarray) -> np.ndarray:
        """(contests,) whether there is a leader, and the rows' `flags` hold for every leader."""
        lacking = np.bincount(self.contest[~flags], minlength=self.contests)
        return (self._leaders > 0) & (lacking == 0)

    def comparable(
        self, later: Integers, future_known: np.ndarray, past_known: np.ndarray
    ) -> np.ndarray:
        """(contests,) whether a contest's leaders can be compared with those of a later one.

        A leader that is merely unobserved at the other date has not been displaced, so such a pair
        of contests is left out.

        Parameters
        ----------
        later : (contests,) the number of the later contest, or -1 if there is none.
        future_known, past_known : for each row, whether the firm is either observed or not alive
            that many years later, and that many years before.
        """
        return self._all_have(future_known) & (later >= 0) & self._all_have(past_known)[later]

    def rows_in(self, later: Integers) -> Integers:
        """Each firm's row in a later contest, or -1 if it does not lead then.

        `later` is (contests,) the number of that contest, or -1 if there is none.
        """
        firms = int(self.firm.max(initial=0)) + 1
        keys = self.contest * firms + self.firm
        wanted = later[self.contest] * firms + self.firm
        order = np.argsort(keys, kind="stable")
        rows = order.take(np.searchsorted(keys[order], wanted), mode="clip")
        return np.where(keys[rows] == wanted, rows, -1)

    def share_in(self, rows: Integers) -> Floats:
        """The shares in rows that `rows_in` gave, with zero for -1."""
        return np.where(rows >= 0, self.share[rows], 0.0)

    def lost(self, rows: Integers) -> Floats:
        """The share of the lead that each firm no longer has in its row of `rows_in`."""
        return np.maximum(self.share - self.share_in(rows), 0.0)


_KEYS = ["industry", "year"]


@dataclass(frozen=True, eq=False)
class Markets:
    """Industries in each year, sorted by industry and year.

    Attributes
    ----------
    firms, sales, hhi, leader_sales : a value for each market.
    leads : their leaders.
    future_known, past_known : for each leader, whether it is observed a year later and a year
        before, or else was not alive then.
    """

    firms: np.ndarray
    sales: np.ndarray
    hhi: np.ndarray
    leader_sales: np.ndarray
    leads: Leads
    future_known: np.ndarray
    past_known: np.ndarray

    def terms(self, has_next_year: np.ndarray) -> dict[str, np.ndarray]:
        """What each market adds to its year's sums."""
        leads, size = self.leads, len(self.sales)
        later = np.where(has_next_year, np.arange(size) + 1, -1)
        paired = leads.comparable(later, self.future_known, self.past_known)
        lost = leads.lost(leads.rows_in(later))
        return {
            "contests": self.firms > 0,
            "contenders": self.firms,
            "markets": self.sales > 0,
            "leader_size": self.leader_sales / np.where(self.sales > 0, self.sales, np.inf),
            "hhi": self.hhi,
            "leader_pairs": paired,
            "leader_changes": paired * np.bincount(leads.contest, lost, size),
        }

    def table(self) -> pd.DataFrame:
        """A row for each leader. Tied leaders divide their market's `firms` and `sales`."""
        market, share = self.leads.contest, self.leads.share
        squares = self.hhi * self.sales**2
        totals = {"firms": self.firms, "sales": self.sales, "squared_sales": squares}
        return pd.DataFrame({name: share * total[market] for name, total in totals.items()}).assign(
            leader_sales=self.leader_sales[market],
            future_known=self.future_known,
            past_known=self.past_known,
        )


def merge_markets(parts: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """The `MomentTerms.market_table` of all firms, from those of separate sets of firms."""
    rows = pd.concat(parts).sort_values(
        [*_KEYS, "leader_sales"], ascending=[True, True, False], ignore_index=True
    )
    market = np.cumsum(~rows.duplicated(_KEYS).to_numpy()) - 1
    is_top = at_the_top(market, rows["leader_sales"].to_numpy())
    leaders = np.bincount(market, is_top)
    totals = ("firms", "sales", "squared_sales")
    shares = {name: np.bincount(market, rows[name]) / leaders for name in totals}
    return rows[is_top].assign(**{name: part[market[is_top]] for name, part in shares.items()})


def yearly_market_sums(table: pd.DataFrame) -> pd.DataFrame:
    """`Markets.terms` of a merged table, summed by year."""
    is_first = ~table.duplicated(_KEYS).to_numpy()
    market = np.cumsum(is_first) - 1
    sales = np.bincount(market, table["sales"])
    markets = Markets(
        firms=np.bincount(market, table["firms"]).round(),
        sales=sales,
        hhi=np.bincount(market, table["squared_sales"]) / np.where(sales > 0, sales, np.inf) ** 2,
        leader_sales=table["leader_sales"].to_numpy()[is_first],
        leads=Leads(market, pd.factorize(table["leader"])[0], len(sales)),
        future_known=table["future_known"].to_numpy(),
        past_known=table["past_known"].to_numpy(),
    )
    industry, year = (table[name].to_numpy()[is_first] for name in _KEYS)
    has_next_year = np.append((industry[1:] == industry[:-1]) & (np.diff(year) == 1), False)
    return pd.DataFrame(markets.terms(has_next_year), dtype=float).groupby(year).sum()
