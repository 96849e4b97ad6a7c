"""Our side of Cavenaile, Roldan-Blanco and Schmitz (2019): its tables, and two studies of trade."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from analytic import Economy, TwoSector, markups_by_concentration
from analytic.ladders.ladder import FOREIGN, HOME, Floats
from scenarios.inputs.presets import PRESETS
from scenarios.studies.replication.comparison import Ours, Sources
from scenarios.studies.replication.margins import Inputs, with_margins
from tradeladder.reporting.figures import GAP_LABEL, new_figure
from tradeladder.reporting.report import Report

EXAMPLE = PRESETS["two_sector_example"].replace(labor_ratio=3)
TRADE_COSTS = (1.5, 1.8)  # The lower first, so that its lines are the solid ones, as in the paper.
_YEARS = 50

_RANGE_OF_TRADE_COSTS = np.arange(100, 117) / 100
_OUTCOMES = {
    "growth_as_printed": "Growth by Lemma 1 (per year)",
    "growth": "True growth (per year)",
    "average_markup_a": "Average markup, sector A (gross)",
    "average_markup_b": "Average markup, sector B (gross)",
}


def _table_9() -> dict[str, Ours]:
    figures = with_margins("two_sector", lambda inputs: inputs.parameters.solve().moments)
    ratio, margin = figures["import_export_ratio_a"]
    inverse = Ours(1 / ratio, margin / ratio**2) if ratio else Ours(math.inf)
    return figures | {"exports_over_imports": inverse}


def _footnote_17(inputs: Inputs) -> dict[str, float]:
    diagnostics = inputs.parameters.solve().diagnostics
    return {name: value for name, value in diagnostics.items() if not isinstance(value, str)}


def charts() -> dict[str, Figure]:
    """The paper's charts of its model, by file name."""
    example = PRESETS["two_sector_example"]
    groups = {
        "figures_1_to_4": _figures_by_gap({example.trade_cost: example.solve()}),
        "figures_5_to_7": trade_shock_study().figures,
        "figure_8": trade_cost_study().figures,
    }
    return {f"{key}_{name}": one for key, group in groups.items() for name, one in group.items()}


SOURCES: Sources = {
    "Table 9": _table_9,
    "Footnote 17": partial(with_margins, "two_sector_example", _footnote_17),
}


def _by_state(economy: Economy) -> dict[str, dict[str, Floats]]:
    """For each figure, each panel's outcome of Home's leader by state."""
    firms = economy.table.firms
    at_home, abroad = firms.domestic_markup[:, HOME], firms.export_markup[:, HOME]
    exports = firms.export_sales[:, HOME]
    incumbent = economy.ladder.event("home_incumbent")
    return {
        "profits": {
            "Profit at home (share of output)": firms.domestic_sales[:, HOME] * (1 - 1 / at_home),
            "Profit abroad, before κ (share of output)": exports * (1 - 1 / abroad),
        },
        "markups": {
            "Markup at home (gross)": at_home,
            "Markup abroad (gross)": np.where(exports > 0, abroad, np.nan),
        },
        "values_and_policies": {
            "Value (years of output)": economy.values[:, HOME],
            "Incumbent's innovations per year": economy.table.rates[:, incumbent],
        },
        "trade": {"Net exports (share of output)": exports - firms.export_sales[:, FOREIGN]},
        "distributions": {"Share of the sector's lines": 2 * economy.distribution},
    }


def _figure(name: str, economies: dict[float, Economy]) -> Figure:
    labels = _by_state(next(iter(economies.values())))[name]
    panels = [(label, sector) for label in labels for sector in "AB"]
    figure, all_axes = new_figure(
        *((GAP_LABEL, label) for label, _ in panels),
        caption=f"Home's leaders by lead and sector, in the long run: {name.replace('_', ' ')}.",
    )
    for axes, (label, sector) in zip(all_axes, panels, strict=True):
        for cost, economy in economies.items():
            inside = economy.ladder.states["sector"] == sector
            gaps, curve = economy.ladder.gap[inside], _by_state(economy)[name][label][inside]
            axes.plot(gaps, curve, marker=".", markersize=4, label=f"Trade cost {cost}")
        axes.set(title=f"Sector {sector}", xlim=(gaps[0] - 0.5, gaps[-1] + 0.5))
        if not any(np.nan_to_num(line.get_ydata()).any() for line in axes.lines):
            axes.text(0.5, 0.7, "No exports", ha="center", transform=axes.transAxes)
            axes.set_yticks([])
    all_axes[0].legend(frameon=False)
    return figure


def _figures_by_gap(economies: dict[float, Economy]) -> dict[str, Figure]:
    """Home's leaders' outcomes by gap and sector, with a curve for each trade cost."""
    return {name: _figure(name, economies) for name in _by_state(next(iter(economies.values())))}


def _concentration_figure(effects: pd.DataFrame) -> Figure:
    """Section 4.2.2, for the importing sector. Each point is a gap."""
    figure, [axes] = new_figure(
        ("Home leader's initial share of the Home market", "Change in the average markup (points)"),
        caption="How a fall in trade costs moves a line's markup. Each point is an initial lead.",
    )
    by_share = 100 * effects.xs("B", level="sector").set_index("concentration")
    axes.plot(by_share.static_effect, marker="o", linestyle="none", label="At once")
    later = f"Expected after {_YEARS} years"
    axes.plot(by_share.total_effect, marker="x", linestyle="none", label=later)
    axes.axhline(0, color="black", linewidth=0.6)
    axes.set_title(f"Sector B, as the trade cost falls from {TRADE_COSTS[1]} to {TRADE_COSTS[0]}")
    axes.legend(frameon=False)
    return figure


def trade_shock_study() -> Report:
    """Section 4.2: profits, markups, policies and gaps on two balanced growth paths.

    The paper prints no parameters for its figures 5 to 7. These are footnote 17's, with an assumed
    labor ratio and assumed trade costs at which sector A only exports and sector B only imports.
    """
    economies = {cost: EXAMPLE.replace(trade_cost=cost).solve() for cost in TRADE_COSTS}
    moments = pd.DataFrame({f"trade_cost {c}": e.moments for c, e in economies.items()})
    low, high = economies.values()
    effects = markups_by_concentration(high, low, _YEARS)
    return Report(
        title="A fall in trade costs in the two-sector example",
        tables={"moments": moments.rename_axis("moment"), "markups_by_concentration": effects},
        figures=_figures_by_gap(economies)
        | {"markups_by_concentration": _concentration_figure(effects)},
    )


def trade_cost_study() -> Report:
    """Section 5.2 and figure 8: growth and markups by trade cost, over an assumed range.

    With the distribution fixed, the whole model is solved at each trade cost and its outcomes are
    then averaged with the baseline's distribution of gaps.
    """
    baseline, rows = TwoSector().solve(), {}
    for cost in _RANGE_OF_TRADE_COSTS:
        economy = TwoSector(trade_cost=cost).solve()
        rows["free", cost] = economy.moments
        rows["fixed", cost] = replace(economy, distribution=baseline.distribution).moments
    table = pd.DataFrame(rows).T.rename_axis(["distribution", "trade_cost"]).sort_index()

    figure, all_axes = new_figure(
        *(("Trade cost (gross)", label) for label in _OUTCOMES.values()),
        caption="Long-run growth and markups by trade cost, with the distribution of leads free "
        "or held at the baseline's.",
    )
    for axes, name in zip(all_axes, _OUTCOMES, strict=True):
        for kind in ("free", "fixed"):
            axes.plot(_RANGE_OF_TRADE_COSTS, table[name][kind], label=f"Distribution {kind}")
        axes.locator_params(axis="x", nbins=5)
    all_axes[0].legend(frameon=False)
    return Report(
        title="Growth and markups over trade costs in the two-sector model",
        tables={"moments": table[list(_OUTCOMES)]},
        figures={"growth_and_markups": figure},
    )
