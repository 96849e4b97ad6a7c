"""The survival curve of the firms in a panel."""

from collections.abc import Iterable

import numpy as np
import pandas as pd


def survival_curve(chunks: Iterable[pd.DataFrame], firm: str, year: str, age: str) -> pd.Series:
    """The share of a cohort that reaches each whole age. Each chunk holds whole histories."""
    counts, years = [], set()
    for rows in chunks:
        years |= set(rows[year].unique())
        stays = rows.groupby(firm, observed=True)[year].transform("max") > rows[year]
        risk = pd.DataFrame({"year": rows[year], "age": np.floor(rows[age]), "stays": stays})
        counts.append(risk.groupby(["year", "age"]).stays.agg(["sum", "size"]).reset_index())
        counts = [pd.concat(counts).groupby(["year", "age"], as_index=False).sum()]
    # A firm is at risk only in a year whose next year is observed.
    table = counts[0][(counts[0].year + 1).isin(years)].groupby("age").sum()
    rates = (table["sum"] / table["size"]).reindex(np.arange(len(table), dtype=float))
    curve = pd.Series([1.0, *rates.cumprod(skipna=False).dropna()], name="survival")
    return curve.rename_axis("age")
