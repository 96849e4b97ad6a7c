"""The page of a result of `firm_dynamics`, and its verdict against the exact values."""

import json
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from abm.dynamics.figures import dynamics_figures
from abm.dynamics.tables import curve_tables, grouping, long_table, moment_rows
from abm.runs.validation import FALSE_ALARM_RATE, Validation, validate
from empirics.panel.bootstrap import leader_note
from tradeladder.core.errors import InputError
from tradeladder.core.panel_statistics import CURVES, RANK_STATISTICS, moment_names, stands_alone
from tradeladder.core.storage import read_provenance
from tradeladder.reporting.report import Report
from tradeladder.reporting.saved import SavedResult
from tradeladder.reporting.tables import write_csv

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HEADLINES = (
    "leader_turnover",
    "yearly_entry_rate",
    "yearly_exit_rate",
    "growth_sd",
    "gibrat_slope",
)
_CURVE_OF = {name: curve.name for curve in CURVES.values() for name in curve.names}


def _testable(dataset: xr.Dataset) -> pd.DataFrame:
    return moment_rows(dataset).dropna(subset=["standard_error", "exact"])


def validation(dataset: xr.Dataset, false_alarm_rate: float) -> Validation:
    """Test every moment that has an exact value, as a run's moments are tested."""
    table = _testable(dataset)
    if table.empty:
        raise InputError(
            "validation needs standard errors and exact values: pass a ladder model's "
            "steady-state Run itself, with its own columns, grouped by year or country at most"
        )
    settings = read_provenance(dataset.attrs)["settings"]
    # A ladder's sales tie, which adds moves between classes that infinitely many lines would lack.
    is_rank = table.index.str.partition("[").get_level_values(0).isin(moment_names(RANK_STATISTICS))
    table["standard_error"] = np.hypot(table["standard_error"], is_rank / settings["lines"] ** 0.5)
    # The errors are as uncertain as the blocks and the draws behind them are few.
    freedom = max(1 / (1 / (settings["blocks"] - 1) + 1 / (settings["draws"] - 1)), 1)
    attributes = {
        "degrees_of_freedom": freedom,
        "settings": json.dumps({"lines": settings["lines"]}),
    }
    run = table.rename(columns={"value": "simulated"}).to_xarray().assign_attrs(attributes)
    return validate(run, false_alarm_rate)


class DynamicsPage(SavedResult):
    """What a result of `firm_dynamics` shows."""

    def _moments(self) -> pd.DataFrame:
        return moment_rows(self._dataset)

    def _labels(self, names: list[str]) -> dict[str, tuple[str, str]]:
        plain = super()._labels(self._dataset["moment"].to_numpy().ravel().tolist())
        return {name: plain[name.partition("[")[0]] for name in names}

    def _figures(self) -> "dict[str, Figure]":
        return dynamics_figures(self._dataset)

    def _report(self) -> Report:
        dataset = self._dataset
        report = Report("Firm dynamics", notes=[self._method()])
        everything = long_table(dataset)
        caveats = dataset["caveat"].to_series()
        marks = {text: f"note {n}" for n, text in enumerate(caveats[caveats != ""].unique(), 1)}
        if marks:
            noted = everything.index.get_level_values("moment").map(caveats)
            everything["caveat"] = [marks.get(text, "") for text in noted]
        if by := grouping(dataset):
            report.tables["by_group"] = self._headlines(by)
            # A page cannot show so many rows, so they go to a file alone.
            report.files["all_moments_by_group.csv"] = lambda path: write_csv(everything, path)
        else:
            report.tables["moments"] = everything[everything.index.map(stands_alone)]
            curves = curve_tables(dataset)
            report.tables |= curves
            report.captions |= dict.fromkeys(curves, "Shares and yearly rates are fractions.")
            report.appendix["all_moments"] = everything
        for text, mark in marks.items():
            names = _collapsed(caveats.index[caveats == text].tolist(), list(caveats.index))
            report.notes.append(f"{mark.capitalize()}, on {', '.join(names)}: {text}.")
        if len(_testable(dataset)):
            report.notes.append(validation(dataset, FALSE_ALARM_RATE).summary())
        return report

    def _method(self) -> str:
        settings = read_provenance(self._dataset.attrs)["settings"]
        text = (
            "Growth is the change in log sales less the year's mean, and size class 1 is the "
            "smallest fifth of a year's firms by sales."
        )
        if settings["by"]:
            text += " A change between two years counts in the earlier year and group."
        if settings["draws"] > 1 and settings["blocks"] > 1:
            text += (
                f" Standard errors (se) are from {settings['draws']} resamples by "
                f"{settings['resampled']}."
            )
            if settings["resampled"] == "firm":
                text += leader_note(settings.get("industries", 0))
        return text

    def _headlines(self, by: list[str]) -> pd.DataFrame:
        """A few moments, with a row for each group."""
        names = self._dataset["moment"].to_numpy().tolist()
        shown = [name for name in _HEADLINES if name in names] or names[: len(_HEADLINES)]
        values = self._dataset["value"].sel(moment=shown).transpose(*by, "moment")
        rows = values.to_numpy().reshape(-1, len(shown))
        groups = pd.MultiIndex.from_product([values[name].to_index() for name in by])
        return pd.DataFrame(rows, groups, shown).dropna(how="all")


def _collapsed(names: list[str], measured: list[str]) -> list[str]:
    """These moments, with a curve's name for its moments where all of them are there."""
    partial = {_CURVE_OF.get(name) for name in measured if name not in names}
    whole = {name: curve for name, curve in _CURVE_OF.items() if curve not in partial}
    return list(dict.fromkeys(whole.get(name, name) for name in names))
