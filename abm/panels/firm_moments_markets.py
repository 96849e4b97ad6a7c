"""Concentration and leaders in a panel's markets, whose firms may lie in several chunks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from abm.panels.leads import Leads, at_the_top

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
        # A leader that is merely unobserved in the other year has not been displaced.
        known = leads.all_have(self.future_known) & np.roll(leads.all_have(self.past_known), -1)
        paired = has_next_year & known
        lost = leads.lost(leads.rows_in(np.arange(size) + 1))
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
    """The `Sample.market_table` of all firms, from those of separate sets of firms."""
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
