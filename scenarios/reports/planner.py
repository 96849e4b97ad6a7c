"""Tables and figures that set the markups model's planner beside the market."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from analytic.equilibrium.economy import LARGE_MASS_AT_CAP
from analytic.models.markups.planner import Plan, misallocation
from analytic.reporting.figures import GAP_LABEL, new_figure
from analytic.reporting.report import Report, name_value_table


def losses(plan: Plan) -> dict[str, float]:
    """The market's static losses, as shares of efficient output."""
    lost = misallocation(plan.market)
    overall = {
        name: float(lost[name]) for name in ("misallocation", "within_lines", "across_lines")
    }
    return overall | {"worst_line": float(lost.tfp_loss.max())}


def misallocation_figure(cases: dict[str, xr.Dataset]) -> Figure:
    """Figure D.1 for each labelled `misallocation`, where the laggard is level with the fringe."""
    figure, (tfp, labor) = new_figure(
        (GAP_LABEL, "TFP lost in the line (%)"), (GAP_LABEL, "Labor in the line (efficient = 1)")
    )
    for label, lost in cases.items():
        edge = lost.isel(state=np.minimum(lost.home_lead, lost.foreign_lead) == 0).sortby("gap")
        tfp.plot(edge.gap, 100 * edge.tfp_loss, label=label)
        labor.plot(edge.gap, edge.labor.sel(allocation="market").sum("seller"))
    tfp.legend(frameon=False)
    return figure


def _research_figure(dataset: xr.Dataset) -> Figure:
    figure, (rates, masses) = new_figure(
        (GAP_LABEL, "Home incumbent's innovations per year"), (GAP_LABEL, "Share of lines")
    )
    for allocation in ("market", "planner"):
        own = dataset.sel(allocation=allocation, event="home_incumbent")
        weight = own.distribution + 1e-300
        mass = weight.groupby("gap").sum()
        mean = (weight * own.rate).groupby("gap").sum() / mass
        rates.plot(mass.gap, mean, label=allocation.capitalize())
        masses.plot(mass.gap, mass)
    rates.legend(frameon=False)
    return figure


def planner_report(plan: Plan, title: str) -> Report:
    """Everything that `tradeladder planner` prints and writes."""
    dataset, at_cap = plan.to_xarray(), plan.diagnostics["mass_at_cap"]
    notes = [
        "Losses are shares of efficient output, at the market's own distribution of lines.",
        "The planner values the way to its steady state."
        if plan.diagnostics["dynamic"]
        else "The planner picks the best steady state and ignores the way there.",
    ]
    if at_cap > LARGE_MASS_AT_CAP:
        notes.append(f"It keeps {at_cap:.1%} of lines at max_gap, so its R&D depends on that cap.")
    return Report(
        f"Planner: {title}",
        notes=notes,
        tables={
            "misallocation": name_value_table(losses(plan), "loss"),
            "market_and_planner": plan.to_pandas(),
        },
        appendix={"parameters": name_value_table(plan.market.parameters.to_dict(), "parameter")},
        figures={
            "misallocation_by_line": misallocation_figure({"Market": dataset}),
            "optimal_research": _research_figure(dataset),
        },
        datasets={"plan": dataset},
    )
