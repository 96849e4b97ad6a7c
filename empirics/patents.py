"""Technology gaps from patent counts (Akcigit, Ates and Impullitti 2018, Figure 7)."""

import warnings

import numpy as np
import pandas as pd

from empirics.errors import DataError, DataWarning, require_columns


def gap_distribution(
    patents: pd.DataFrame,
    *,
    sector: str = "sector",
    home: str = "home",
    foreign: str = "foreign",
    max_gap: int = 16,
) -> pd.Series:
    """The share of sectors at each gap, from Home's patent share in 2 `max_gap` + 1 equal bins.

    A sector's rows are added up, so rows for several years give cumulative counts.
    """
    require_columns(patents, [sector, home, foreign])
    if not 1 <= max_gap <= 10_000:
        raise DataError(f"max_gap must be from 1 to 10,000, not {max_gap}")
    if not (patents[[home, foreign]] >= 0).all(axis=None):
        raise DataError("patent counts cannot be negative or missing")
    counts = patents.groupby(sector)[[home, foreign]].sum()
    total, bins = counts.sum(axis=1), 2 * max_gap + 1
    if not (total > 0).any():
        raise DataError("no sector has patents")
    if empty := (total == 0).sum():
        warnings.warn(f"dropped {empty} sector(s) without patents", DataWarning, stacklevel=2)
    position = (counts[home] * bins // total)[total > 0].clip(upper=bins - 1).astype(int)
    gaps = pd.RangeIndex(-max_gap, max_gap + 1, name="gap")
    return pd.Series(np.bincount(position, minlength=bins) / len(position), gaps, name="share")
