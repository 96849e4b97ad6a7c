"""What this model adds to the reports of its runs and transitions."""

from analytic.equilibrium.simulated_transition import SimulatedTransition
from analytic.models.creative_destruction.moments import SIZE_CLASSES
from tradeladder.reporting.kinds.creative_destruction import add_to_transition, size_figure
from tradeladder.reporting.report import Report
from tradeladder.reporting.results import Result


def add_sections(result: Result, report: Report) -> None:
    """The model's `report_sections`."""
    if isinstance(result, SimulatedTransition):
        add_to_transition(report, result.to_xarray(), result.by_replication())
    elif result.kind == "run":
        report.figures["firm_sizes"] = size_figure(result.moment_table(), SIZE_CLASSES)
