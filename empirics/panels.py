"""The rows that an estimator measures, when it is given a simulated run or its panel.

`abm.panel_moments` picks the same rows, and a test holds the two to that.
"""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from empirics.errors import DataError, listing, require_table, warn

LABELS = ("Home", "Foreign")


def as_frame(panel: Any) -> pd.DataFrame:
    """A DataFrame itself, or the rows of an `abm.Run` or an `abm.Panel`."""
    if not isinstance(panel, pd.DataFrame):
        # This package imports no model, so it knows those two by their methods.
        if callable(getattr(panel, "panel", None)):
            panel = panel.panel()
        elif callable(getattr(panel, "chunks", None)) and hasattr(panel, "to_pandas"):
            panel = panel.to_pandas()
    require_table(panel, "a DataFrame, a Run or an abm.Panel")
    return panel


def is_closed(frame: pd.DataFrame) -> bool:
    """Whether a closed economy wrote this panel: its column `closed` is then true in every row."""
    if "closed" not in frame or not ("line" in frame or "country" in frame):
        return False
    # Stata keeps true as 1, and a CSV file as text.
    return {str(mark).lower() for mark in frame["closed"].unique()} <= {"true", "1", "1.0"}


def of_country(panel: Any, country: str | None, used: Iterable[str | None] = ()) -> pd.DataFrame:
    """One country's rows, by the column `country`. With None, all of them.

    The default, "Home", also keeps all rows if none is Home's, or if that column is among those
    `used` by the estimator, which then compares countries. A closed economy keeps both firms.
    """
    frame = as_frame(panel)
    if country is None:
        return frame
    if country in LABELS and is_closed(frame):
        if country == "Foreign":
            warn("a closed economy has no Foreign, so both firms of each line count")
        return frame
    found = list(frame["country"].dropna().unique()) if "country" in frame else []
    if country == "Home" and (country not in found or "country" in used):
        return frame
    if country not in found:
        others = f"its countries are {listing(found)}" if found else "it has no column 'country'"
        raise DataError(f"the panel has no rows for {country!r}; {others}")
    return frame[(frame["country"] == country).to_numpy(dtype=bool, na_value=False)]
