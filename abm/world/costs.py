"""What an intervention leaves unknown, since nobody pays for it.

A table's R&D spending is that of the solved rates. Once rates are changed by hand, a moment made
from that spending, or from the solved rates in any other way, would be wrong. It is made missing.
"""

import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from abm.panels.records import SERIES, Records
from abm.runs.yearly_means import PREFIX_OF_SERIES
from abm.world.journal import Journal, RateChange


def unpaid_moments(journals: Sequence[Journal]) -> list[str]:
    """The moments that rest on solved rates, in any regime of these worlds."""
    regimes = [regime for journal in journals for regime in journal.regimes]
    return list(dict.fromkeys(name for regime in regimes for name in regime.moments_from_rates))


def is_unpaid_at(journal: Journal, time: float) -> bool:
    """Whether a change of rates is in force just after `time`."""
    return not all(change.does_nothing for change in journal.changes_at(time))


def unpaid_years(journal: Journal, years: int) -> list[int]:
    """Those of the years 1 to `years` during which a rate was changed or an event was forced."""
    found: set[int] = set()
    for act in journal.acts:
        first = math.floor(act.time) + 1
        last = math.ceil(min(act.until, years)) if isinstance(act, RateChange) else first
        found.update(range(first, min(last, years) + 1))
    return sorted(found)


def blank_moments(
    dataset: xr.Dataset, names: Sequence[str], by_world: Sequence[list[int]], first_year: int
) -> None:
    """Make these moments NaN in a run's dataset, wherever they cover an unpaid year.

    Parameters
    ----------
    by_world : the `unpaid_years` of the world and, if there is one, of its baseline.
    first_year : the first year that the figures of the whole run cover.
    """
    measures = [name for name in names if name in dataset.measure]
    by_series = [*by_world, sorted(set().union(*by_world))]  # An effect needs both worlds.
    for series, years in zip(dataset.series.values, by_series, strict=False):
        for name in ("path", "path_standard_error", "exact_path", "path_by_replication"):
            dataset[name].loc[{"measure": measures, "series": series, "year": years}] = np.nan
        if years and years[-1] >= first_year:
            moments = [PREFIX_OF_SERIES[series] + name for name in measures]
            for name in ("simulated", "standard_error", "exact", "by_replication"):
                dataset[name].loc[{"moment": moments}] = np.nan


def without_unpaid_rd(panel: Records, by_world: Sequence[list[int]]) -> Records:
    """The panel with `rd` missing at each date that ends an unpaid year."""
    return Records(panel.rows, partial(_blanked_chunks, panel, by_world))


def _blanked_chunks(panel: Records, by_world: Sequence[list[int]]) -> Iterator[pd.DataFrame]:
    for chunk in panel.chunks():
        for series, years in zip(SERIES, by_world, strict=False):
            in_series = chunk.series == series if len(by_world) > 1 else True
            chunk["rd"] = chunk.rd.mask(chunk.year.isin(years) & in_series)
        yield chunk
