"""Figures and reports of the creative-destruction model."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from abm.creative_destruction.measuring import SIZE_CLASSES
from abm.results import Run
from scenarios.figures import new_figure
from scenarios.report import Report

_PATHS = {
    "log_consumption_wage": "Log consumption wage",
    "export_share": "Export share (fraction)",
    "relative_wage": "Home's wage over Foreign's",
    "job_destruction": "Job destruction (per year)",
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
    gain = float(mean.welfare_gain)
    error = float(paths.welfare_gain.std(ddof=1) / np.sqrt(paths.sizes["replication"]))
    figure, all_axes = new_figure(*(("Years after the change", label) for label in _PATHS.values()))
    for axes, name in zip(all_axes, _PATHS, strict=True):
        for series, label in (("policy", "With the change"), ("baseline", "No change")):
            axes.plot(mean.time, mean[name].sel(series=series), label=label)
    all_axes[0].legend(frameon=False)
    effects = mean[list(_PATHS)].diff("series").squeeze("series", drop=True)
    table: pd.DataFrame = effects.sel(time=sorted({0, 1, last})).to_dataframe()
    notes = [
        "Arrival rates are held fixed. Several parameters and log utility are assumed.",
        f"Over {last} years, Home gains {gain:.3%} of consumption (standard error {error:.3%}).",
    ]
    report = Report(
        f"Transition: {title}",
        notes,
        {"effects": table},
        figures={"paths": figure},
        datasets={"transition": paths},
    )
    return report, {"welfare_gain": gain, "standard_error": error, "horizon": last, "notes": notes}
