"""The report of a solved transition, and of its simulation."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from abm.runs.results import Run
from analytic.equilibrium.transition import Transition
from analytic.ladders.ladder import COUNTRIES
from analytic.reporting.figures import new_figure
from analytic.reporting.report import Report, name_value_table
from scenarios.reports.fan_charts import FEWEST_REPLICATIONS, fan_chart

_HORIZONS = (10, 20, 35, 50)
_SERIES = {
    "growth": "Growth (per year)",
    "aggregate_markup": "Aggregate markup (gross)",
    "mean_gap": "Home's mean lead (steps)",
    "export_share": "Export share (fraction)",
    "rd_share": "R&D share (fraction)",
    "entry_rate": "Entry rate (per year)",
}


def transition_report(
    path: Transition, title: str, horizon: float | None, run: Run | None
) -> Report:
    """Welfare by horizon, the split into impact and transition, and the time series."""
    horizons = [*sorted({*_HORIZONS, horizon or _HORIZONS[0]}), *([] if horizon else [None])]
    welfare = pd.DataFrame(
        {
            country: [path.welfare_gain(years, country) for years in horizons]
            for country in COUNTRIES
        },
        pd.Index(["all" if years is None else f"{years:g}" for years in horizons], name="years"),
    )
    span = f"{horizon:g} years" if horizon else "all time"
    report = Report(
        f"Transition: {title}",
        notes=[
            *path.notes,
            f"Over {span}, Home gains {path.welfare_gain(horizon):.3%} of consumption.",
        ],
        tables={"moments": path.decomposition().round(10), "welfare_gain": welfare},
        appendix={"diagnostics": name_value_table(path.diagnostics, "diagnostic")},
        figures={"paths": _paths(path)},
        datasets={"transition": path.to_xarray()},
    )
    if run is not None:
        verdict = run.validate()
        table = verdict.table.drop(columns="p_value").round({"z": 2})
        report.tables["simulated_effects"] = table[table.index.str.startswith("effect_on_")]
        report.appendix["simulated_moments"] = table
        report.notes.append(verdict.summary())
        report.datasets["run"] = run.to_xarray()
        if run.settings["replications"] >= FEWEST_REPLICATIONS:
            report.figures["fan_chart"] = fan_chart(run)
    return report


def _paths(path: Transition) -> Figure:
    series = path.to_xarray().sel(time=slice(0, 100))
    shown = {name: label for name, label in _SERIES.items() if name in series}
    labels = ["Consumption against no change (%)", *shown.values()][:6]
    figure, (first, *others) = new_figure(*(("Years after the news", label) for label in labels))
    gap = 100 * np.expm1(series.log_consumption - series.baseline_log_consumption)
    for country in ("Home", "Foreign"):
        first.plot(series.time, gap.sel(country=country), label=country)
    first.legend(frameon=False)
    for axes, name in zip(others, shown, strict=False):
        axes.plot(series.time, series[name], label="With the change")
        axes.plot(series.time, series[f"baseline_{name}"], label="No change")
    others[0].legend(frameon=False)
    return figure
