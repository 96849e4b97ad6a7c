"""The figures and tables that `creative_destruction` adds to its runs and transitions."""

from collections.abc import Sequence
from itertools import pairwise
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from tradeladder.core.storage import read_provenance
from tradeladder.reporting.figures import new_figure
from tradeladder.reporting.kinds.transition import moments_figure
from tradeladder.reporting.report import Report

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WAGES_AND_JOBS = ("log_consumption_wage", "export_share", "relative_wage", "job_destruction")
_CHOSEN_RATES = ("incumbent_rate", "foreign_incumbent_rate")


def size_figure(moments: pd.DataFrame, size_classes: Sequence[int]) -> "Figure":
    """The firm-size distribution, from a run's `moment_table` and each class's smallest size."""
    figure, [axes] = new_figure(
        ("Varieties per firm", "Share of Home's firms (%)"),
        caption="Home's simulated firms by size. Whiskers span 1.96 standard errors either way.",
    )
    shares = moments.loc[[f"firms_from_size_{least}" for least in size_classes]]
    margins = 1.96 * shares["standard_error"].fillna(0)
    labels = [
        str(least) if next_least == least + 1 else f"{least}-{next_least - 1}"
        for least, next_least in pairwise(size_classes)
    ]
    axes.bar(
        [*labels, f"{size_classes[-1]}+"],
        100 * shares["value"],
        yerr=100 * margins,
        color="#b9c6d6",
    )
    return figure


def add_to_transition(report: Report, series: xr.Dataset, paths: xr.Dataset) -> None:
    """Add the effects on wages and jobs, and the welfare gains with their standard errors.

    Parameters
    ----------
    report : the transition's report, which is changed in place.
    series : its `to_xarray()`, the mean over replications.
    paths : its `by_replication()`.
    """
    settings = read_provenance(paths.attrs)["settings"]
    names = [*_WAGES_AND_JOBS, *(_CHOSEN_RATES if settings["endogenous"] else ())]
    last = settings["years"]
    mean = paths[names].mean("replication").sel(time=sorted({0, 1, min(10, last), last}))
    effects = mean.diff("series").squeeze("series", drop=True).to_dataframe().T
    report.appendix["effects"] = effects.rename(columns="year_{}".format).rename_axis("moment")

    gains = paths[["welfare_gain", "foreign_welfare_gain"]].to_dataframe()
    welfare = pd.DataFrame({"estimate": gains.mean(), "standard_error": gains.sem()})
    report.appendix["welfare"] = welfare.rename_axis("measure")
    report.files_only |= {"effects", "welfare"}  # The page opens with these figures.
    if report.figures:  # A report that is only to be saved has none.
        report.figures["wages_and_jobs"] = moments_figure(series, names)
