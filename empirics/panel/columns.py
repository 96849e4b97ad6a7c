"""What a user passed as a firm panel: its table, and which of its columns hold what."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from empirics.panel.sources import SERIES, Panel, Recorded
from tradeladder.core.errors import InputError, raise_together, unknown_name

AUTO = "<if present>"
EMPLOYMENT_COLUMNS = ("expected_employment", "employment")  # The first that is present counts.


EXTRA_COLUMNS = (
    "domestic_sales",
    "export_sales",
    "markup",
    "domestic_markup",
    "export_markup",
    "fringe_sales",
    "market_size",
    "duty",
    "absence_is_exit",
)


@dataclass(frozen=True)
class Columns:
    """Which columns hold what, and whose moments are wanted: everyone's if `country` is None.

    `closed` says that the panel is a closed economy's, in which Home and Foreign are mere labels.
    """

    firm: str
    year: str
    sales: str
    industry: str | None
    employment: str | None
    country: str | None
    closed: bool = False

    @property
    def has_closed_lines(self) -> bool:
        """Whether each market is a closed economy's product line, with both of its firms."""
        return self.closed and self.industry == "line"

    def required(self) -> list[str]:
        """The columns that the panel must have."""
        names = (self.firm, self.year, self.sales, self.industry, self.employment)
        return [name for name in names if name is not None]


def in_country(frame: pd.DataFrame, country: str | None) -> np.ndarray:
    """Which rows are of `country`. All are, if it is None."""
    if country is None:
        return np.ones(len(frame), bool)
    return (frame["country"] == country).to_numpy(dtype=bool, na_value=False)


def as_table(panel: object) -> pd.DataFrame | Panel:
    """The table behind what a user passed as a panel."""
    if isinstance(panel, pd.DataFrame | Panel):
        return panel
    if isinstance(panel, Recorded):
        return panel.panel()
    raise InputError(
        f"a panel must be a DataFrame, a Run or abm.Panel(path), not a {type(panel).__name__}"
    )


def without_namesakes(
    panel: pd.DataFrame | Panel, named: Sequence[str | None]
) -> pd.DataFrame | Panel:
    """Leave out columns that were not named, and only share a name with a simulated panel's."""
    if isinstance(panel, Panel):
        return panel
    amounts = [name for name in (*EMPLOYMENT_COLUMNS, *EXTRA_COLUMNS) if name in panel]
    others = [name for name in amounts if name not in named and not holds_amounts(panel[name])]
    # Row numbers never repeat. A product line does, over years or countries.
    if "line" in panel and "line" not in named and panel["line"].is_unique:
        others.append("line")
    for name in others:
        warnings.warn(f"column {name!r} is not used: it is unlike a simulated one", stacklevel=3)
    return panel.drop(columns=others) if others else panel


def holds_amounts(column: pd.Series) -> bool:
    """Whether a column is of finite numbers, none negative. Some may be missing."""
    try:
        values = column.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError):
        return False
    return not ((values < 0) | np.isinf(values)).any()


def is_paired(panel: pd.DataFrame | Panel) -> bool:
    """Whether this is a paired run's panel, which has each line with and without a change."""
    if "series" not in panel.columns:
        return False
    first = next(panel.chunks(["series"])) if isinstance(panel, Panel) else panel
    return set(first["series"].dropna().unique()) == set(SERIES)


def single_series(panel: object) -> pd.DataFrame | Panel:
    """`as_table`, for what cannot measure both series of a paired run."""
    table = as_table(panel)
    if is_paired(table):
        raise InputError(
            "this panel has each line with and without a change; keep the rows of one `series`, "
            "or measure both with firm dynamics by series"
        )
    return table


def require_columns(panel: pd.DataFrame | Panel, names: Sequence[str]) -> None:
    """Refuse a panel that lacks one of these columns, or has no rows."""
    present = [str(name) for name in panel.columns]
    raise_together(unknown_name("column", name, present) for name in names if name not in present)
    if len(panel) == 0:
        raise InputError("the panel has no rows")


def panel_columns(
    panel: pd.DataFrame | Panel,
    firm: str,
    year: str,
    sales: str,
    industry: str | None,
    employment: str | None,
    country: str | None,
) -> Columns:
    """The columns that hold each thing, with `AUTO` resolved."""
    if industry == AUTO:
        industry = "line" if "line" in panel.columns else None
    if employment == AUTO:
        employment = next((name for name in EMPLOYMENT_COLUMNS if name in panel.columns), None)
    columns = Columns(firm, year, sales, industry, employment, country)
    require_columns(panel, columns.required())
    return replace(columns, country=counted_country(panel, country), closed=is_closed(panel))


def is_closed(panel: pd.DataFrame | Panel) -> bool:
    """Whether a closed economy wrote this panel: its column `closed` is then true in every row."""
    if "closed" not in panel.columns or not {"line", "country"} & set(panel.columns):
        return False
    first = next(panel.chunks(["closed"])) if isinstance(panel, Panel) else panel
    # Stata keeps true as 1, and a CSV file as text.
    return {str(mark).lower() for mark in first["closed"].unique()} <= {"true", "1", "1.0"}


def counted_country(panel: pd.DataFrame | Panel, country: str | None) -> str | None:
    """The country whose rows count. None stands for all, as in a panel of one economy."""
    if country is None:
        return None
    if country in ("Home", "Foreign") and is_closed(panel):
        if country == "Foreign":
            message = "a closed economy has no Foreign, so both firms of each line count"
            warnings.warn(message, stacklevel=2)
        return None
    found = set()
    if "country" in panel.columns:
        for chunk in panel.chunks(["country"]) if isinstance(panel, Panel) else [panel]:
            found |= set(chunk.country.dropna().unique())
            if country in found:
                return country
    if country != "Home" or "Foreign" in found:
        raise InputError(f"the panel has no rows for {country!r}")
    return None


def present_columns(panel: pd.DataFrame | Panel, names: Sequence[str]) -> list[str]:
    """Those of these columns that the panel has, and `country`."""
    return [name for name in panel.columns if name in {*names, "country"}]


def warn_of_holes(years: np.ndarray, blank_ends: int) -> None:
    """Say what the panel's missing years and sales do to the yearly rates."""
    jumps = np.flatnonzero(np.diff(years) > 1)
    if len(jumps):
        spans = ", ".join(f"{years[n]} and {years[n + 1]}" for n in jumps[:4])
        left = "are left out" if len(jumps) == len(years) - 1 else "use only the adjacent years"
        warnings.warn(
            f"the panel has years that are not adjacent ({spans}), so the yearly rates of entry, "
            f"exit, turnover and job flows {left}",
            stacklevel=4,
        )
    if blank_ends:
        warnings.warn(
            f"{blank_ends:,} row(s) without sales are a firm's first or last. A row says that "
            "the firm exists, so delete any that only pad the years before its entry or after its "
            "exit",
            stacklevel=4,
        )
