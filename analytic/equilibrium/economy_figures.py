"""Figures of any ladder model's balanced growth path, drawn from its event table."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from analytic.ladders.event_table import EventTable
from analytic.ladders.ladder import HOME, Floats, Ladder
from analytic.reporting.figures import GAP_LABEL, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def economy_figures(table: EventTable, distribution: Floats, values: Floats) -> "dict[str, Figure]":
    """Values, policies and markups against the gap, averaged over any other coordinate."""
    ladder = table.ladder
    unit = "own productivity" if table.scaled else "a year's output"
    rates = {
        name.replace("_", " ").capitalize(): table.rates[:, k]
        for k, name in enumerate(ladder.names)
        if ladder.country[k] == HOME
    }
    policies = {
        f"Value (units of {unit})": {"Home's firm": values[:, HOME]},
        "Innovations per year": rates,
    }
    figures = {"values_and_policies": _curves(ladder, distribution, policies)}

    firms = table.firms
    at_home = firms.domestic_sales[:, HOME]
    abroad = firms.export_sales[:, HOME]
    markups = {"At home": np.where(at_home > 0, firms.domestic_markup[:, HOME], np.nan)}
    sales = {"At home": at_home}
    if abroad.any():
        markups["Abroad"] = np.where(abroad > 0, firms.export_markup[:, HOME], np.nan)
        sales["Abroad"] = abroad
    if at_home.any() or abroad.any():  # A model may declare profits alone.
        panels = {"Markup of Home's firm (gross)": markups, f"Sales (units of {unit})": sales}
        figures["markups_by_gap"] = _curves(ladder, distribution, panels)
    return figures


def _curves(ladder: Ladder, distribution: Floats, panels: dict[str, dict[str, Floats]]) -> "Figure":
    figure, all_axes = new_figure(*((GAP_LABEL, label) for label in panels))
    for axes, curves in zip(all_axes, panels.values(), strict=True):
        for name, values in curves.items():
            for sector, means in _by_gap(ladder, distribution, values):
                # Markers keep a curve with a single point visible.
                axes.plot(means.index, means, marker=".", markersize=4, label=name + sector)
        axes.legend(frameon=False, fontsize=8, ncols=2, loc="lower left", bbox_to_anchor=(0, 1))
    return figure


def _by_gap(
    ladder: Ladder, distribution: Floats, values: Floats
) -> Iterator[tuple[str, pd.Series]]:
    """Long-run means at each gap, by sector if there are sectors. NaN values are left out."""
    # The tiny weight gives a mean at gaps that no line reaches.
    weight = (distribution + 1e-300) * ~np.isnan(values)
    states = pd.DataFrame({"sector": "", **ladder.states})
    sums = states.assign(weight=weight, total=weight * values).groupby(["sector", "gap"])
    means = sums.total.sum() / sums.weight.sum()
    for sector in states.sector.unique():
        yield f", sector {sector}" if sector else "", means[sector]
