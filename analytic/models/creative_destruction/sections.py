"""What this model adds to the reports of its runs and transitions."""

from itertools import pairwise
from typing import TYPE_CHECKING

import pandas as pd

from analytic.equilibrium.simulated_transition import SimulatedTransition
from analytic.equilibrium.transition_figures import moments_figure
from analytic.models.creative_destruction.moments import SIZE_CLASSES
from tradeladder.reporting.figures import new_figure
from tradeladder.reporting.report import Report
from tradeladder.reporting.results import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WAGES_AND_JOBS = ("log_consumption_wage", "export_share", "relative_wage", "job_destruction")
_CHOSEN_RATES = ("incumbent_rate", "foreign_incumbent_rate")


def add_sections(result: Result, report: Report) -> None:
    """The model's `report_sections`."""
    if isinstance(result, SimulatedTransition):
        _add_to_transition(result, report)
    elif result.kind == "run":
        report.figures["firm_sizes"] = _size_figure(result.moment_table())


def _size_figure(moments: pd.DataFrame) -> "Figure":
    """The firm-size distribution."""
    figure, [axes] = new_figure(
        ("Varieties per firm", "Share of Home's firms (%)"),
        caption="Home's simulated firms by size. Whiskers span 1.96 standard errors either way.",
    )
    shares = moments.loc[[f"firms_from_size_{least}" for least in SIZE_CLASSES]]
    margins = 1.96 * shares["standard_error"].fillna(0)
    labels = [
        str(least) if next_least == least + 1 else f"{least}-{next_least - 1}"
        for least, next_least in pairwise(SIZE_CLASSES)
    ]
    axes.bar(
        [*labels, f"{SIZE_CLASSES[-1]}+"],
        100 * shares["value"],
        yerr=100 * margins,
        color="#b9c6d6",
    )
    return figure


def _add_to_transition(path: SimulatedTransition, report: Report) -> None:
    names = [*_WAGES_AND_JOBS, *(_CHOSEN_RATES if path.settings["endogenous"] else ())]
    paths = path.by_replication()
    last = path.settings["years"]
    mean = paths[names].mean("replication").sel(time=sorted({0, 1, min(10, last), last}))
    effects = mean.diff("series").squeeze("series", drop=True).to_dataframe().T
    report.appendix["effects"] = effects.rename(columns="year_{}".format).rename_axis("moment")

    gains = paths[["welfare_gain", "foreign_welfare_gain"]].to_dataframe()
    welfare = pd.DataFrame({"estimate": gains.mean(), "standard_error": gains.sem()})
    report.appendix["welfare"] = welfare.rename_axis("measure")
    report.files_only |= {"effects", "welfare"}  # The page opens with these figures.
    if report.figures:  # A report that is only to be saved has none.
        report.figures["wages_and_jobs"] = moments_figure(path.to_xarray(), names)
