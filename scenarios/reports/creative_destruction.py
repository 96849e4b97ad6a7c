"""Figures and reports of the creative-destruction model."""

import json
from typing import Any

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from abm.creative_destruction.measuring import SIZE_CLASSES
from abm.runs.results import Run
from analytic.reporting.figures import new_figure
from analytic.reporting.report import Report

_PATHS = {
    "log_consumption_wage": "Real wage against no change (log)",
    "export_share": "Export share (fraction)",
    "relative_wage": "Home's wage over Foreign's",
    "job_destruction": "Job destruction (per year)",
}
_CHOSEN = {
    "incumbent_rate": "Home incumbents' rate (per year)",
    "foreign_incumbent_rate": "Foreign incumbents' rate (per year)",
}


def run_figures(run: Run) -> dict[str, Figure]:
    """The firm-size distribution."""
    figure, [axes] = new_figure(("Varieties per firm", "Share of Home's firms"))
    shares = run.to_pandas().simulated[[f"firms_from_size_{n}" for n in SIZE_CLASSES]]
    ends = [f"-{n - 1}" for n in SIZE_CLASSES[1:]] + ["+"]
    labels = [f"{n}{end}".removesuffix(f"-{n}") for n, end in zip(SIZE_CLASSES, ends, strict=True)]
    axes.bar(labels, shares, color="#14365c")
    return {"firm_sizes": figure}


def transition_report(paths: xr.Dataset, title: str) -> tuple[Report, dict[str, Any]]:
    """The report of `abm.creative_destruction.transition`, and its summary for JSON."""
    mean, last = paths.mean("replication"), int(paths.time[-1])
    endogenous = json.loads(paths.attrs["settings"])["endogenous"]
    shown = _PATHS | _CHOSEN if endogenous else _PATHS
    figure, all_axes = new_figure(*(("Years after the change", label) for label in shown.values()))
    effects = mean[list(shown)].diff("series").squeeze("series", drop=True)
    all_axes[0].plot(mean.time, effects.log_consumption_wage)
    for axes, name in zip(all_axes[1:], list(shown)[1:], strict=True):
        for series, label in (("policy", "With the change"), ("baseline", "No change")):
            axes.plot(mean.time, mean[name].sel(series=series), label=label)
    all_axes[1].legend(frameon=False)

    gains = paths[["welfare_gain", "foreign_welfare_gain"]].to_dataframe()
    welfare = pd.DataFrame({"estimate": gains.mean(), "standard_error": gains.sem()})
    dates = sorted({0, 1, min(10, last), last})
    table = effects.sel(time=dates).to_dataframe().T.rename(columns="year_{}".format)
    gain, error = welfare.loc["welfare_gain"]
    notes = [
        "Firms choose arrival rates." if endogenous else "Arrival rates are held fixed.",
        "Several parameters and log utility are assumed.",
        f"Over {last} years, Home gains {gain:.3%} of consumption (standard error {error:.3%}).",
    ]
    report = Report(
        f"Transition: {title}",
        notes,
        {"effects": table.rename_axis("moment"), "welfare": welfare.rename_axis("measure")},
        figures={"paths": figure},
        datasets={"transition": paths},
    )
    summary = {"standard_error": error, "horizon": last, "endogenous": endogenous, "notes": notes}
    return report, {**welfare.estimate.to_dict(), **summary}
