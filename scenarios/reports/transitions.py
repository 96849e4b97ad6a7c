"""What a simulation adds to the report of a transition."""

from abm.runs.fan_charts import FEWEST_REPLICATIONS, fan_chart
from abm.runs.results import Run
from tradeladder.reporting.report import Report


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
