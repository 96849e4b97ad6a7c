"""Figures that set the markups model's planner beside the market."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from tradeladder.reporting.figures import GAP_LABEL, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plan_figures(dataset: xr.Dataset) -> "dict[str, Figure]":
    """What markups cost in each line, and whose R&D the planner would change."""
    return {
        "misallocation_by_line": misallocation_figure({"Market": dataset}),
        "optimal_research": _research_figure(dataset),
    }


def misallocation_figure(cases: dict[str, xr.Dataset]) -> "Figure":
    """Figure D.1 for each labelled `misallocation`, where the laggard is level with the fringe."""
    figure, (tfp, labor) = new_figure(
        (GAP_LABEL, "TFP lost in the line (%)"),
        (GAP_LABEL, "Labor in the line (efficient = 1)"),
        caption="The productivity (TFP) that markups cost a line, and the labor that it employs, "
        "in lines whose laggard is level with the fringe.",
    )
    for label, lost in cases.items():
        edge = lost.isel(state=np.minimum(lost.home_lead, lost.foreign_lead) == 0).sortby("gap")
        tfp.plot(edge.gap, 100 * edge.tfp_loss, label=label)
        labor.plot(edge.gap, edge.labor.sel(allocation="market").sum("seller"))
    tfp.legend(frameon=False)
    return figure


def _research_figure(dataset: xr.Dataset) -> "Figure":
    figure, (rates, masses) = new_figure(
        (GAP_LABEL, "Home incumbent's innovations per year"),
        (GAP_LABEL, "Share of lines"),
        caption="How often Home's incumbent innovates, and where lines end up, in the market and "
        "under the planner.",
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
