"""The closed forms of Hsieh, Klenow and Nath's (2019) model, against its simulation."""

from collections.abc import Sequence
from functools import cache

import pandas as pd
from matplotlib.figure import Figure

import abm
from abm.creative_destruction.world import VarietyEconomy
from analytic import CreativeDestruction
from scenarios.inputs.presets import PRESETS
from scenarios.studies.replication.comparison import Ours, Sources
from scenarios.studies.replication.margins import ECONOMIES, mean_of, sampled
from tradeladder.core.workers.jobs import run_jobs
from tradeladder.reporting.figures import draw_band, new_figure

LINES = 20_000
PLAIN = CreativeDestruction(barrier=0)
AUTARKY = PRESETS["creative_destruction_autarky"]
FREE_TRADE = PRESETS["creative_destruction_free_trade"]


@cache
def simulated(parameters: CreativeDestruction, years: int, lines: int = LINES) -> dict[str, Ours]:
    """A steady state's moments."""
    run = abm.simulate(parameters, lines, years, replications=ECONOMIES)
    table = run.to_pandas()
    return dict(zip(table.index, map(sampled, table.simulated, table.standard_error), strict=True))


def _at_equal_wages() -> dict[str, Ours]:
    home, foreign = FREE_TRADE.innovation_rates
    return simulated(FREE_TRADE.replace(foreign_labor=foreign / home), 50)


def _early_ces_growth() -> dict[str, Ours]:
    """In years 50 to 100, before a few varieties take over."""

    def growth(replication: int) -> float:
        world, levels = VarietyEconomy(AUTARKY.replace(elasticity=2), LINES, 1, replication), []
        for _ in range(2):
            for _ in range(50):
                world.step()
            levels.append(world.sales().log_consumption_wage[0])
        return (levels[1] - levels[0]) / 50

    return {"growth": mean_of(run_jobs(growth, range(ECONOMIES)))}


def by_incumbent_rate(
    parameters: CreativeDestruction, rates: Sequence[float], lines: int = 10_000
) -> pd.DataFrame:
    """The steady state's relative wage and growth at each of Home's incumbent rates."""
    runs = [simulated(parameters.replace(incumbent_rate=rate), 50, lines) for rate in rates]
    columns = {name: [run[name].value for run in runs] for name in ("relative_wage", "growth")}
    columns |= {f"{name}_margin": [run[name].margin for run in runs] for name in columns}
    return pd.DataFrame(columns, pd.Index(rates, name="incumbent_rate"))


def figure_3(tables: dict[str, pd.DataFrame]) -> Figure:
    """Figure 3 of the appendix, with a curve for each labelled result of `by_incumbent_rate`."""
    rate = "Home incumbents' rate (per year)"
    figure, (wage, growth) = new_figure(
        (rate, "Home's wage over Foreign's"),
        (rate, "Growth in both countries (% a year)"),
        caption="Home's innovation raises its wage and both countries' growth. Bands are the 99.9% "
        "intervals of the simulation.",
    )
    for label, table in tables.items():
        [line] = wage.plot(table.relative_wage, marker="o", label=label)
        draw_band(line, table.relative_wage_margin)
        [line] = growth.plot(100 * table.growth, marker="o")
        draw_band(line, 100 * table.growth_margin)
    wage.legend(frameon=False)
    return figure


def charts() -> dict[str, Figure]:
    """The paper's charts of its model, by file name."""
    table = by_incumbent_rate(PLAIN, [0.1, 0.125, 0.15, 0.17], 2_000)
    return {"figure_3": figure_3({"Assumed parameters, no barrier": table})}


SOURCES: Sources = {
    "Closed forms, autarky": lambda: simulated(AUTARKY, 50),
    "Closed forms, autarky at elasticity 2": _early_ces_growth,
    "Closed forms, free trade at equal wages": _at_equal_wages,
    "Closed forms, free trade": lambda: simulated(FREE_TRADE, 50),
    "Closed forms, tariffs": lambda: simulated(PLAIN, 200),
}
