"""Section 5.2 of the two-sector paper: growth and markups over trade costs (its figure 8).

With the distribution fixed, the whole model is solved at each trade cost and its outcomes are then
averaged with the baseline's distribution of gaps. The range of trade costs is assumed.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from analytic import TwoSector
from tradeladder.reporting.figures import new_figure
from tradeladder.reporting.report import Report

TRADE_COSTS = np.arange(100, 117) / 100
PANELS = {
    "growth_as_printed": "Growth by Lemma 1 (per year)",
    "growth": "True growth (per year)",
    "average_markup_a": "Average markup, sector A (gross)",
    "average_markup_b": "Average markup, sector B (gross)",
}


def study() -> Report:
    """Moments by trade cost, with the distribution of gaps free and fixed."""
    baseline, rows = TwoSector().solve(), {}
    for cost in TRADE_COSTS:
        economy = TwoSector(trade_cost=cost).solve()
        rows["free", cost] = economy.moments
        rows["fixed", cost] = replace(economy, distribution=baseline.distribution).moments
    table = pd.DataFrame(rows).T.rename_axis(["distribution", "trade_cost"]).sort_index()

    figure, all_axes = new_figure(
        *(("Trade cost (gross)", label) for label in PANELS.values()),
        caption="Long-run growth and markups by trade cost, with the distribution of leads free "
        "or held at the baseline's.",
    )
    for axes, name in zip(all_axes, PANELS, strict=True):
        for kind in ("free", "fixed"):
            axes.plot(TRADE_COSTS, table[name][kind], label=f"Distribution {kind}")
        axes.locator_params(axis="x", nbins=5)
    all_axes[0].legend(frameon=False)
    return Report(
        title="Growth and markups over trade costs in the two-sector model",
        tables={"moments": table[list(PANELS)]},
        figures={"growth_and_markups": figure},
    )
