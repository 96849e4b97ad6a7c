"""Comparative advantage and trade shocks by industry (Cavenaile et al. 2019, section 2)."""

import warnings

import numpy as np
import pandas as pd

from empirics.errors import DataError, DataWarning, listing, require_columns, require_unique


def balassa_index(exports: pd.Series, world_exports: pd.Series) -> pd.Series:
    """Comparative advantage: an industry's share of exports over its share of the world's."""
    known = exports.notna() & (world_exports > 0)
    return (exports / exports[known].sum()) / (world_exports[known] / world_exports[known].sum())


def comparative_advantage(
    trade: pd.DataFrame, first: int, last: int, *, industry: str = "industry", year: str = "year"
) -> pd.DataFrame:
    """Balassa's `rca` from `exports` and `world_exports` summed over the years `first` to `last`.

    `rca_dummy` is 1 in the industries above the median, and 0 in the others. An industry that lacks
    either flow in one of those years has neither, since its sums would cover other years.
    """
    flows = ["exports", "world_exports"]
    require_columns(trade, [industry, year, *flows])
    require_unique(trade, [industry, year])
    years = sorted(set(trade[year]))
    if not (first <= last and first in years and last in years):
        raise DataError(
            f"the index needs a first and a last year, in that order, among {listing(years, 40)}"
        )
    pooled = trade[trade[year].between(first, last)]
    sums = pooled.groupby(industry)[flows].sum(min_count=pooled[year].nunique())
    rca = balassa_index(sums.exports, sums.world_exports)
    is_high = (rca > rca.median()).astype(float).where(rca.notna())
    return pd.DataFrame({"rca": rca, "rca_dummy": is_high})


def trade_shocks(
    trade: pd.DataFrame,
    start: int,
    end: int,
    *,
    industry: str = "industry",
    year: str = "year",
    max_ratio: float = 1.0,
    max_growth: float = 2.5,
    rca_years: tuple[int, int] | None = None,
    controls: bool = False,
) -> pd.DataFrame:
    """Each industry's shock: a flow over `domestic_sales` at `start`, times its growth to `end`.

    The flows are `imports` and `exports`. With `partner_imports` or `partner_exports`, the
    instrument takes the partner's growth instead. Ratios are winsorized at `max_ratio` and net
    growth at `max_growth`.

    With `world_exports`, `rca` is Balassa's index at `start`, or pooled over `rca_years` (first and
    last), which adds `rca_dummy`. `controls` adds that dummy, `log_domestic_sales` at `start`, and
    the net `domestic_sales_growth` to `end`. The source is Cavenaile et al. (2019), (1) to (4).
    """
    require_columns(trade, [industry, year, "domestic_sales"])
    require_unique(trade, [industry, year])
    years = sorted(set(trade[year]))
    if not (start < end and start in years and end in years):
        raise DataError(f"start must precede end, and both be among the years {listing(years, 40)}")
    if not (max_ratio > 0 and max_growth > 0):
        raise DataError("the winsorizing limits must be positive")
    before = trade[trade[year] == start].set_index(industry).sort_index()
    after = trade[trade[year] == end].set_index(industry).reindex(before.index)
    shocks = {}
    for kind in ("import", "export"):
        if (flow := f"{kind}s") not in trade:
            continue
        base = before.domestic_sales.where(before.domestic_sales >= 0)
        ratio = (before[flow] / base).clip(upper=max_ratio)
        for name, source in (("shock", flow), ("instrument", f"partner_{flow}")):
            if source in trade:
                growth = (after[source] / before[source] - 1).mask(
                    after[source] == before[source], 0
                )
                shocks[f"{kind}_{name}"] = ratio * growth.clip(upper=max_growth)
    if not shocks:
        raise DataError("the table needs a column 'imports' or 'exports'")
    if rca_years is not None or {"exports", "world_exports"} <= set(trade):
        first, last = rca_years or (start, start)
        advantage = comparative_advantage(trade, first, last, industry=industry, year=year)
        shocks |= dict(advantage if controls or rca_years else advantage[["rca"]])
    if controls:
        size = before.domestic_sales.where(before.domestic_sales > 0)
        shocks["log_domestic_sales"] = np.log(size)
        shocks["domestic_sales_growth"] = after.domestic_sales / size - 1
    table = pd.DataFrame(shocks).reindex(sorted(set(trade[industry]))).rename_axis(industry)
    if len(lacking := table.index[table.isna().any(axis=1)]):
        warnings.warn(f"industries with missing values: {listing(lacking)}", DataWarning, 2)
    return table
