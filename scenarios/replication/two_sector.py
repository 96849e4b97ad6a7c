"""Our side of Cavenaile, Roldan-Blanco and Schmitz (2019)."""

from functools import cache

import numpy as np
from matplotlib.figure import Figure

from analytic.economy import Economy
from analytic.ladder import FOREIGN, HOME, Floats
from analytic.two_sector import PRESETS, TwoSector
from scenarios.figures import GAP_LABEL, new_figure
from scenarios.replication.computed import Computations

_TABLE_8, _EXAMPLE = PRESETS["two_sector"], PRESETS["two_sector_example"]
# The paper does not print the trade costs behind Figures 5 to 8, so these are assumed.
_LOWER_TRADE_COST = 1.3
_TRADE_COSTS = (1.0, 1.04, 1.08, 1.12, _TABLE_8.trade_cost)
_solve = cache(TwoSector.solve)


def _curves(economy: Economy) -> dict[str, Floats]:
    firms, rates, event = economy.table.firms, economy.table.rates, economy.ladder.event
    exports = firms.export_sales[:, HOME]
    at_home = firms.domestic_markup[:, HOME]
    abroad = np.where(exports > 0, firms.export_markup[:, HOME], np.nan)
    return {
        "Value (years of output)": economy.values[:, HOME],
        "Incumbent's innovations per year": rates[:, event("home_incumbent")],
        "Profit at home (share of output)": firms.domestic_sales[:, HOME] * (1 - 1 / at_home),
        "Operating profit abroad (share of output)": np.nan_to_num(exports * (1 - 1 / abroad)),
        "Markup at home (gross)": at_home,
        "Markup abroad (gross)": abroad,
        "Net exports (share of output)": exports - firms.export_sales[:, FOREIGN],
        "Share of the sector's lines": 2 * economy.distribution,
    }


def _example_figure() -> Figure:
    """The panels of Figures 1 to 7: footnote 17's example, and the same with cheaper trade."""
    figure, all_axes = new_figure(*((GAP_LABEL, label) for label in _curves(_solve(_EXAMPLE))))
    for cost in (_EXAMPLE.trade_cost, _LOWER_TRADE_COST):
        economy = _solve(_EXAMPLE.replace(trade_cost=cost))
        for sector in "AB":
            inside = economy.ladder.states["sector"] == sector
            for axes, values in zip(all_axes, _curves(economy).values(), strict=True):
                label = f"Sector {sector}, trade cost {cost}"
                axes.plot(economy.ladder.gap[inside], values[inside], label=label)
    all_axes[-1].legend(frameon=False, loc="upper center")
    return figure


def _trade_cost_figure() -> Figure:
    """Figure 8: balanced growth paths, and the same firms weighted by Table 8's distribution."""
    panels = {
        "growth_as_printed": "Growth as printed (per year)",
        "average_markup": "Average markup (gross)",
        "average_markup_a": "Average markup in sector A (gross)",
        "average_markup_b": "Average markup in sector B (gross)",
    }
    figure, all_axes = new_figure(*(("Trade cost (gross)", label) for label in panels.values()))
    economies = [_solve(_TABLE_8.replace(trade_cost=cost)) for cost in _TRADE_COSTS]
    frozen = _solve(_TABLE_8).distribution
    reweighted = [
        table.formulas({name: np.asarray(frozen @ q) for name, q in table.quantities.items()})
        for table in (economy.table for economy in economies)
    ]
    for axes, name in zip(all_axes, panels, strict=True):
        axes.plot(_TRADE_COSTS, [one.moments[name] for one in economies], label="Full model")
        axes.plot(_TRADE_COSTS, [one[name] for one in reweighted], label="Fixed distribution")
    all_axes[0].legend(frameon=False)
    return figure


COMPUTATIONS = Computations(
    {
        "Table 9": lambda: _solve(_TABLE_8).moments,
        "Footnote 17": lambda: _solve(_EXAMPLE).diagnostics,
    },
    lambda: {"figures_1_to_7": _example_figure(), "figure_8": _trade_cost_figure()},
)
