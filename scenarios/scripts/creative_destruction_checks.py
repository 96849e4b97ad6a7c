"""The creative-destruction model at full size, against closed forms and another implementation.

Exits with status 1 if any figure is outside its tolerance.
"""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
import pandas as pd

from abm.creative_destruction import transition
from abm.creative_destruction.burn_in import burnt_in
from abm.creative_destruction.markets import IMPORTED
from abm.creative_destruction.measuring import expected, mean_profits
from abm.workers.jobs import run_jobs
from analytic import CreativeDestruction
from analytic.ladders.ladder import HOME
from analytic.models.creative_destruction import research
from analytic.models.creative_destruction.parameters import PROHIBITIVE_TARIFF
from scenarios.studies.replication import replicate
from scenarios.studies.replication.comparison import MATCH, printed_values
from scenarios.studies.replication.creative_destruction import (
    ECONOMIES,
    FREE_TRADE,
    LINES,
    PLAIN,
    simulated,
)

SIZES = {"lines": LINES, "seed": 1}


def _at_tariffs(parameters: CreativeDestruction, tariff: float) -> CreativeDestruction:
    return parameters.replace(tariff=tariff, foreign_tariff=tariff)


def _closing_trade(p: CreativeDestruction) -> dict[str, float]:
    closed = _at_tariffs(p, PROHIBITIVE_TARIFF)
    gap = transition(p, closed, years=1).log_consumption.mean("replication").diff("series")
    return {
        "growth_lost": simulated(p, 200)["growth"] - simulated(closed, 200)["growth"],
        "consumption_on_impact": gap.sel(time=0).item(),
    }


def _tariff_cut(p: CreativeDestruction) -> dict[str, float]:
    mean = transition(p, _at_tariffs(p, p.tariff / 2)).mean("replication")
    gap, policy = mean.log_consumption_wage.diff("series"), mean.sel(series="policy")
    found = {"five_year_job_destruction": policy.five_year_job_destruction.sel(time=5).item()}
    for year in (0, 50):
        found[f"real_wage_in_year_{year}"] = gap.sel(time=year).item()
        found[f"export_share_in_year_{year}"] = policy.export_share.sel(time=year).item()
    return found


def _follow_draws(replication: int) -> float:
    """What a year's Home draws go on to earn, discounted, per draw."""
    world, growth = burnt_in(PLAIN, SIZES, replication), simulated(PLAIN, 200)["growth"]
    discount = np.exp(growth * PLAIN.research_drag) / (1 + PLAIN.discount_rate)
    held, draws, total = np.zeros(LINES, bool), 0, 0.0
    for year in range(100):
        drawn = world.innovate()
        world.settle()
        ours = drawn.country == HOME
        held[drawn.variety[ours & drawn.won]] = year == 0
        draws = draws or ours.sum()
        held &= world.made[HOME]
        sales = world.sales()
        total += discount**year * (sales.revenue - sales.wages)[HOME].sum(axis=0) @ held
    return LINES * total / draws


def _identities() -> dict[str, float]:
    """The largest errors in the accounts, and in (11) to (14) as the appendix writes them."""
    p, world = PLAIN, burnt_in(PLAIN, SIZES, 0)
    sales, chances, gamma = world.sales(), expected(world), p.research_elasticity
    wages = sales.wages.sum(axis=(1, 2))
    rebated = p.tariff / (1 + p.tariff) * np.mean(world.status == IMPORTED)
    growth = np.array([side["growth"] for side in chances])
    seen = research.prospects(p, chances, mean_profits(world, sales), world.wage, growth)
    arrivals, errors = np.reshape(p.arrivals, (2, 2)), []
    values, scales = (
        research.steady_values(p, seen, arrivals),
        research.cost_scales(p, seen, arrivals),
    )
    for c, side in enumerate(chances):
        (v_x, v_n), rate, r = values[c], arrivals[c, 0], p.discount_rate
        flow_x, flow_n = (1 + r) * (
            seen.profits[c] - gamma * seen.wages[c] * scales[c, 0] * rate ** (1 / gamma)
        )
        grown, slips = np.exp(growth[c] * p.research_drag), side["lose_export_market"]
        wins_x, wins_n = rate * side["gain_exported"], rate * side["gain_nontraded"]
        kept_x, kept_n = 1 - side["lose_exported"] - slips, 1 - side["lose_nontraded"]
        errors += [
            v_x - (flow_x + grown * (wins_n + slips) * v_n) / (1 + r - grown * (wins_x + kept_x)),
            v_n - (flow_n + grown * wins_x * v_x) / (1 + r - grown * (wins_n + kept_n)),
        ]
    return {
        "values": np.abs(errors).max(),
        "labor": np.abs(wages - [1, p.foreign_labor / world.wage]).max(),
        "gdp": world.income[HOME] - sales.revenue[HOME].sum() / (1 - rebated),
    }


SOURCES: dict[str, Callable[[], Mapping[str, float]]] = {
    "Identities": _identities,
    "Free trade": partial(simulated, FREE_TRADE, 50),
    "A draw": lambda: {"present_value": np.mean(run_jobs(_follow_draws, range(ECONOMIES))).item()},
    "Figure 3, low": partial(simulated, PLAIN.replace(incumbent_rate=0.10), 200, 10_000),
    "Figure 3, high": partial(simulated, PLAIN.replace(incumbent_rate=0.17), 200, 10_000),
}
for _case, _parameters in (("no barrier", PLAIN), ("barrier", CreativeDestruction())):
    SOURCES[f"Steady state, {_case}"] = partial(simulated, _parameters, 200)
    SOURCES[f"Closing trade, {_case}"] = partial(_closing_trade, _parameters)
    SOURCES[f"Tariffs halved, {_case}"] = partial(_tariff_cut, _parameters)


def check(source: str) -> pd.DataFrame:
    """One table of creative_destruction_checks.toml, with our figures and their status."""
    ours, rows = SOURCES[source](), printed_values("scripts/creative_destruction_checks.toml")
    return pd.DataFrame([row.compare(ours[row.key]) for row in rows if row.source == source])


def main() -> None:
    """Print every row."""
    table = pd.concat([replicate("creative_destruction").table, *map(check, SOURCES)])
    table = table.rename(columns={"paper": "expected"}).drop(columns=["model", "reason"])
    print(table.to_string(index=False, float_format="{:.5g}".format))
    print(f"{(table.status == MATCH).sum()} of {len(table)} are within tolerance.")
    raise SystemExit(0 if (table.status == MATCH).all() else 1)


if __name__ == "__main__":
    main()
