"""Figures of a run against the exact solution."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from abm.panels.survival import survival_curve
from tradeladder.reporting.figures import GAP_LABEL, draw_band, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

OLDEST = 60
_SAMPLE_LINES = 3
_VISIBLE_SHARE = 1e-5
_Z = 1.96
_DISTRIBUTION = (
    "Where the simulated lines stand at the last date, beside the exact shares if they are known. "
    "Whiskers are 95% intervals."
)
_SAMPLE = "Three single lines, to show what a history looks like. They are draws, not estimates."
_SURVIVAL = (
    "The share of {}entrants that reach each age, in the simulation and exactly in the long "
    "run. The band is a 95% interval."
)


def distribution_figure(dataset: xr.Dataset, year: int) -> "Figure":
    """Simulated and exact shares of lines by gap, at the last date."""
    shown = [name for name in ("simulated_lines", "exact_distribution") if name in dataset]
    states = dataset[shown].to_dataframe()
    sectors = list(states.groupby("sector")) if "sector" in states else [("", states)]
    share = f"Share of lines in year {year}"
    figure, all_axes = new_figure(*((GAP_LABEL, share) for _ in sectors), caption=_DISTRIBUTION)
    for axes, (sector, rows) in zip(all_axes, sectors, strict=True):
        by_gap = rows.groupby("gap")[shown].sum()
        lines = by_gap.simulated_lines.sum()
        by_gap /= by_gap.sum()
        # A long ladder may be all but empty, and its ends would squeeze the rest into a spike.
        held = by_gap.index[by_gap.max(axis=1) > _VISIBLE_SHARE]
        by_gap = by_gap.loc[held.min() : held.max()]
        shares = by_gap.simulated_lines
        margins = _Z * np.sqrt(shares * (1 - shares) / lines)
        axes.bar(by_gap.index, shares, color="#b9c6d6", label="Simulated")
        axes.vlines(by_gap.index, shares - margins, shares + margins, color="black", linewidth=0.8)
        if "exact_distribution" in shown:
            axes.plot(by_gap.exact_distribution, marker=".", label="Exact")
        axes.set_title(f"Sector {sector}" if sector else "", fontsize=10)
    all_axes[0].legend(frameon=False)
    return figure


def sample_lines_figure(sample: pd.DataFrame) -> "Figure":
    """The histories of a panel's first few lines."""
    figure, (gaps, levels) = new_figure(
        ("Year", GAP_LABEL), ("Year", "Home's log productivity"), caption=_SAMPLE
    )
    home = sample[(sample.country == "Home") & (sample.line < _SAMPLE_LINES)]
    for line, path in home.groupby("line"):
        gaps.step(path.year, path.gap, where="post", label=f"Line {line}")
        levels.step(path.year, np.log(path.productivity), where="post")
    new = home[home.groupby("line").firm.diff() > 0]
    levels.scatter(new.year, np.log(new.productivity), c="black", s=18, zorder=3, label="New firm")
    gaps.legend(frameon=False)
    levels.legend(frameon=False)
    return figure


def _survival_errors(firms: pd.DataFrame, curve: pd.Series) -> pd.Series:
    """Greenwood's standard errors of a survival curve."""
    ages = firms.age[firms.year < firms.year.max()].dropna()
    at_risk = np.bincount(ages.to_numpy(int), minlength=len(curve))[: len(curve)]
    odds_of_exit = curve / curve.shift(-1) - 1
    return curve * (odds_of_exit / at_risk).cumsum().shift(fill_value=0) ** 0.5


def survival_figure(sample: pd.DataFrame, ages: pd.Series) -> "Figure":
    """The survival of a panel's firms, beside that which the exact shares by age imply.

    They are Home's firms, or all those of a closed economy.
    """
    is_closed = "closed" in sample
    caption = _SURVIVAL.format("" if is_closed else "Home's ")
    figure, [axes] = new_figure(("Age (years)", "Share of a cohort still there"), caption=caption)
    axes.plot(ages.index, ages / ages[0], label="Exact")
    firms = sample if is_closed else sample[sample.country == "Home"]
    simulated = survival_curve([firms], "firm", "year", "age").loc[:OLDEST]
    label = f"Simulated ({sample.line.nunique():,} lines)"
    [points] = axes.plot(simulated.index, simulated, "o", markersize=3.5, label=label)
    draw_band(points, _Z * _survival_errors(firms, simulated))
    axes.set_ylim(bottom=0)
    axes.legend(frameon=False)
    return figure
