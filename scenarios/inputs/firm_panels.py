"""A firm panel from a file, whether a user's own or one that a simulation wrote."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from abm.panels.files import Panel
from abm.panels.firm_moments_inputs import EMPLOYMENT_COLUMNS
from abm.panels.firm_moments_rows import EXTRA_COLUMNS
from empirics import DataWarning, read_table
from scenarios.inputs.own_panels import own_panel

# In anyone's file, these add moments and change no other. `absence_is_exit` is itself a request.
_IN_ANY_FILE = ("employment", "export_sales", "markup", "absence_is_exit")
_SIMULATED_LABELS = ("country", "line")


@dataclass(frozen=True, eq=False)
class FirmPanel:
    """A panel's rows, the keywords that name its columns, and what to tell the user about it."""

    frame: pd.DataFrame | Panel
    columns: dict[str, Any]
    dropped: dict[str, list[int]]
    notes: list[str]


def read_firm_panel(
    file: Path,
    *,
    firm: str,
    year: str,
    sales: str,
    industry: str | None,
    employment: str | None,
    labels: Sequence[str] = (),
    numbers: Sequence[str] = (),
    extras: Sequence[str] = (),
    **form: Any,
) -> FirmPanel:
    """Every row that has a firm and a year. Its other cells may be missing.

    `labels` and `numbers` are further columns that the user named. `extras` are numbers that are
    taken, in any file, if they are there and can be read. `form` goes to `read_table`.
    """
    columns = {"firm": firm, "year": year, "sales": sales}
    if industry:
        columns["industry"] = industry
    if employment:
        columns["employment"] = employment
    if not any(form.values()) and (own := own_panel(file, columns, [*labels, *numbers])):
        return FirmPanel(own, columns, {}, [f"{len(own):,} rows are used."])
    groups = [name for name in (industry, *labels) if name]
    sizes = [name for name in (sales, employment) if name]
    named = {name.casefold() for name in (firm, year, *groups, *sizes, *numbers)}
    usual = [*_SIMULATED_LABELS, *EXTRA_COLUMNS, *extras]
    if not employment:
        usual += EMPLOYMENT_COLUMNS
    unasked = [name for name in dict.fromkeys(usual) if name not in named]
    table = read_table(
        file,
        labels=[firm, *groups, *(name for name in unasked if name in _SIMULATED_LABELS)],
        numbers=[*sizes, *numbers, *(name for name in unasked if name not in _SIMULATED_LABELS)],
        year=year,
        partial=[*sizes, *groups],
        unasked=unasked,
        nonnegative=[name for name in unasked if name not in (*extras, *_SIMULATED_LABELS)],
        unique=[firm, year],
        sizes=sizes if employment else [*sizes, "employment"],
        **{name: value for name, value in form.items() if value is not None},
    )
    frame = table.frame
    notes = [f"{len(frame):,} rows are used."]
    if not _is_simulated(frame):
        found = [name for name in unasked if name in frame]
        taken = [name for name in found if name in (*_IN_ANY_FILE, *extras)]
        _warn_of_unused(frame, found, industry)
        frame = frame.drop(columns=[name for name in found if name not in taken])
        if taken:
            notes.append(f"These columns were found by name and used too: {', '.join(taken)}.")
    return FirmPanel(frame, columns, table.dropped, notes)


def _has_two_countries(frame: pd.DataFrame) -> bool:
    return "country" in frame and set(frame["country"].dropna().unique()) == {"Home", "Foreign"}


def _is_simulated(frame: pd.DataFrame) -> bool:
    """By columns that survive an export to CSV or Stata, which keep no other mark."""
    if "line" in frame and "market_size" in frame and "fringe_sales" in frame:
        return True
    return _has_two_countries(frame) and ("line" in frame or "absence_is_exit" in frame)


def _warn_of_unused(frame: pd.DataFrame, found: list[str], industry: str | None) -> None:
    """Name the columns that a simulated panel's user might expect to count."""
    if "line" in found and not industry:
        message = "column 'line' is not used; if it holds markets, give --industry line"
        warnings.warn(message, DataWarning, stacklevel=3)
    if "country" in found and _has_two_countries(frame):
        message = "column 'country' is not used, so Home's and Foreign's firms are pooled"
        warnings.warn(message, DataWarning, stacklevel=3)
