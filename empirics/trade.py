"""Comparative advantage and trade shocks by industry (Cavenaile et al. 2019, section 2)."""

import warnings

import pandas as pd

from empirics.errors import DataError, DataWarning, listing, require_columns, require_unique


def balassa_index(exports: pd.Series, world_exports: pd.Series) -> pd.Series:
    """Equation (1): an industry's share of exports over its share of the world's."""
    known = exports.notna() & (world_exports > 0)
    return (exports / exports[known].sum()) / (world_exports[known] / world_exports[known].sum())


def trade_shocks(
    trade: pd.DataFrame,
    start: int,
    end: int,
    *,
    industry: str = "industry",
    year: str = "year",
    max_ratio: float = 1.0,
    max_growth: float = 2.5,
) -> pd.DataFrame:
    """Equations (3) and (4): a flow over `domestic_sales` at `start`, times its growth to `end`.

    The flows are `imports` and `exports`. With `partner_imports` or `partner_exports`, the
    instrument takes the partner's growth instead. With `world_exports`, `rca` is equation (1) at
    `start`. Ratios are winsorized at `max_ratio` and net growth at `max_growth`.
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
    if "exports" in trade and "world_exports" in trade:
        shocks["rca"] = balassa_index(before.exports, before.world_exports)
    table = pd.DataFrame(shocks).reindex(sorted(set(trade[industry]))).rename_axis(industry)
    if len(lacking := table.index[table.isna().any(axis=1)]):
        warnings.warn(f"industries with missing values: {listing(lacking)}", DataWarning, 2)
    return table
