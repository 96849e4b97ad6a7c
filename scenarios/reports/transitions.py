"""What a simulation adds to the report of a transition: its effects, and a fan chart."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from abm.runs.results import Run
from tradeladder.reporting.kinds.run import FEWEST_REPLICATIONS, RunRenderer
from tradeladder.reporting.report import Report
from tradeladder.reporting.results import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def fan_chart(
    run: Result, moments: Sequence[str] | None = None, series: str = "policy"
) -> "Figure":
    """Draw how far finite economies stray from the solved transition, year by year.

    Parameters
    ----------
    run : a run of `simulate_transition`, with 10 replications at least.
    moments : one panel for each; by default growth, trade, markups, the gap and turnover.
    series : "policy", "baseline" or "effect", which is their difference in each replication.

    Returns
    -------
    A Matplotlib `Figure`, whose bands hold the middle 50% and 90% of the replications.
    """
    return RunRenderer(run.to_xarray()).fan_chart(moments, series)


def add_simulation(report: Report, run: Run) -> None:
    """The simulated effects, their validation and, given enough replications, a fan chart."""
    verdict = run.validate()
    table = verdict.table.drop(columns="p_value").round({"z": 2})
    report.tables["simulated_effects"] = table[table.index.str.startswith("effect_on_")]
    report.captions["simulated_effects"] = (
        f"A check by simulation. Each effect is the mean over years 1 to {run.settings['years']}, "
        "with the change less without it, so % stands for percentage points."
    )
    report.appendix["simulated_moments"] = table
    report.notes.append(verdict.summary())
    report.datasets["run"] = run.to_xarray()
    if run.settings["replications"] >= FEWEST_REPLICATIONS:
        report.figures["fan_chart"] = fan_chart(run)
