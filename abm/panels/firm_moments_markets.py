"""Concentration and leaders in a panel's markets, whose firms may lie in several chunks."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from analytic.ladders.ladder import Floats


def market_terms(markets: Mapping[str, np.ndarray], has_next_year: np.ndarray) -> dict[str, Floats]:
    """What each market adds to its year's sums. `markets` is `Sample.markets`, in its order."""
    sales, leader = markets["sales"], markets["leader"]
    # A leader that is merely unobserved in the other year has not been displaced.
    paired = has_next_year & markets["future_known"] & np.roll(markets["past_known"], -1)
    return {
        "markets": (sales > 0) * 1.0,
        "leader_size": markets["leader_sales"] / np.where(sales > 0, sales, np.inf),
        "hhi": markets["hhi"],
        "leader_pairs": paired * 1.0,
        "leader_changes": paired * 1.0 * (leader != np.roll(leader, -1)),
    }


def merge_markets(parts: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """One row per industry and year, from the `Sample.market_table` of separate sets of firms."""
    keys = ["industry", "year"]
    rows = pd.concat(parts).sort_values(
        [*keys, "leader_sales", "leader"], ascending=[True, True, False, True], ignore_index=True
    )
    is_top = ~rows.duplicated(keys).to_numpy()
    market = np.cumsum(is_top) - 1
    sales = np.bincount(market, rows.sales)
    weight = rows.sales / np.where(sales > 0, sales, np.inf)[market]
    return rows[is_top].assign(sales=sales, hhi=np.bincount(market, rows.hhi * weight**2))


def yearly_market_sums(markets: pd.DataFrame) -> pd.DataFrame:
    """`market_terms` of a merged table, summed by year."""
    columns = {str(name): markets[name].to_numpy() for name in markets}
    industry, year = columns["industry"], columns["year"]
    has_next_year = np.append((industry[1:] == industry[:-1]) & (np.diff(year) == 1), False)
    return pd.DataFrame(market_terms(columns, has_next_year)).groupby(year).sum()
