"""Figures of any ladder model, drawn from its event table."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from abm.panels.firm_moments import panel_survival
from abm.runs.results import Run
from analytic.equilibrium.economy import Economy
from analytic.ladders.ladder import HOME, Floats
from analytic.reporting.figures import GAP_LABEL, new_figure

_SAMPLE_LINES = 3
_OLDEST = 60


def _by_gap(economy: Economy, values: Floats) -> Iterator[tuple[str, pd.Series]]:
    """Long-run means at each gap, by sector if there are sectors. NaN values are left out."""
    weight = (economy.distribution + 1e-300) * ~np.isnan(values)
    states = pd.DataFrame({"sector": "", **economy.ladder.states})
    sums = states.assign(weight=weight, total=weight * values).groupby(["sector", "gap"])
    means = sums.total.sum() / sums.weight.sum()
    for sector in states.sector.unique():
        yield f", sector {sector}" if sector else "", means[sector]


def _curves(economy: Economy, panels: dict[str, dict[str, Floats]]) -> Figure:
    figure, all_axes = new_figure(*((GAP_LABEL, label) for label in panels))
    for axes, curves in zip(all_axes, panels.values(), strict=True):
        for name, values in curves.items():
            for sector, means in _by_gap(economy, values):
                # Markers keep a curve with a single point visible.
                axes.plot(means.index, means, marker=".", markersize=4, label=name + sector)
        axes.legend(frameon=False, fontsize=8, ncols=2, loc="lower left", bbox_to_anchor=(0, 1))
    return figure


def economy_figures(economy: Economy) -> dict[str, Figure]:
    """Values, policies and markups against the gap, averaged over any other coordinate."""
    ladder, firms = economy.ladder, economy.table.firms
    unit = "own productivity" if economy.table.scaled else "a year's output"
    rates = {
        name.replace("_", " ").capitalize(): economy.table.rates[:, k]
        for k, name in enumerate(ladder.names)
        if ladder.country[k] == HOME
    }
    at_home, abroad = firms.domestic_sales[:, HOME], firms.export_sales[:, HOME]
    markups = {
        "At home": np.where(at_home > 0, firms.domestic_markup[:, HOME], np.nan),
        "Abroad": np.where(abroad > 0, firms.export_markup[:, HOME], np.nan),
    }
    return {
        "values_and_policies": _curves(
            economy,
            {
                f"Value (units of {unit})": {"Home's firm": economy.values[:, HOME]},
                "Innovations per year": rates,
            },
        ),
        "markups_by_gap": _curves(
            economy,
            {
                "Markup of Home's firm (gross)": markups,
                f"Sales (units of {unit})": {"At home": at_home, "Abroad": abroad},
            },
        ),
    }


def run_figures(run: Run, economy: Economy) -> dict[str, Figure]:
    """A run against the exact solution. Paths and survival use the panel's first chunk."""
    sample = next(run.records("panel").chunks())
    figures = {
        "distribution": _distribution(run),
        **economy_figures(economy),
        "sample_lines": _sample_lines(sample),
    }
    if economy.moments["entry_rate"] > 0:
        figures["survival"] = _survival(sample, economy)
    return figures


def _distribution(run: Run) -> Figure:
    states = run.to_xarray()[["simulated_lines", "exact_distribution"]].to_dataframe()
    sectors = list(states.groupby("sector")) if "sector" in states else [("", states)]
    share = f"Share of lines in year {run.settings['years']}"
    figure, all_axes = new_figure(*((GAP_LABEL, share) for _ in sectors))
    for axes, (sector, rows) in zip(all_axes, sectors, strict=True):
        by_gap = rows.groupby("gap")[["simulated_lines", "exact_distribution"]].sum()
        by_gap /= by_gap.sum()
        axes.bar(by_gap.index, by_gap.simulated_lines, color="#b9c6d6", label="Simulated")
        axes.plot(by_gap.exact_distribution, marker=".", label="Exact")
        axes.set_title(f"Sector {sector}" if sector else "", fontsize=10)
    all_axes[0].legend(frameon=False)
    return figure


def _sample_lines(sample: pd.DataFrame) -> Figure:
    figure, (gaps, levels) = new_figure(("Year", GAP_LABEL), ("Year", "Home's log productivity"))
    home = sample[(sample.country == "Home") & (sample.line < _SAMPLE_LINES)]
    for line, path in home.groupby("line"):
        gaps.step(path.year, path.gap, where="post", label=f"Line {line}")
        levels.step(path.year, np.log(path.productivity), where="post")
    new = home[home.groupby("line").firm.diff() > 0]
    levels.scatter(new.year, np.log(new.productivity), c="black", s=18, zorder=3, label="New firm")
    gaps.legend(frameon=False)
    levels.legend(frameon=False)
    return figure


def _survival(sample: pd.DataFrame, economy: Economy) -> Figure:
    figure, [axes] = new_figure(("Age (years)", "Share of a cohort still there"))
    ages = economy.age_distribution(_OLDEST)
    axes.plot(ages.index, ages / ages[0], label="Exact, in the long run")
    simulated = panel_survival(sample).loc[:_OLDEST]
    label = f"Simulated ({sample.line.nunique():,} lines)"
    axes.plot(simulated.index, simulated, "o", markersize=3.5, label=label)
    axes.set_ylim(bottom=0)
    axes.legend(frameon=False)
    return figure
