"""The creative-destruction model at full size, against closed forms and another implementation.

Exits with status 1 if any figure is outside its tolerance.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial

import numpy as np
import pandas as pd

import tradeladder as tl
from abm.creative_destruction import transition
from abm.creative_destruction.burn_in import burnt_in
from abm.creative_destruction.markets import IMPORTED
from abm.creative_destruction.yearly_moments import expected, mean_profits
from analytic.ladders.ladder import HOME
from analytic.models.creative_destruction import research
from analytic.models.creative_destruction.model import PROHIBITIVE_TARIFF
from scenarios.studies.replication.comparison import DIFFERS, Ours, Printed, read_toml
from scenarios.studies.replication.creative_destruction import (
    FREE_TRADE,
    LINES,
    PLAIN,
    simulated,
)
from scenarios.studies.replication.margins import ECONOMIES, mean_of, sampled
from tradeladder.core.storage import Record
from tradeladder.core.workers.jobs import run_jobs

_MODEL = "creative_destruction"
SIZES = {"lines": LINES, "seed": 1}


def _at_tariffs(parameters: tl.CreativeDestruction, tariff: float) -> tl.CreativeDestruction:
    return parameters.replace(tariff=tariff, foreign_tariff=tariff)


def _closing_trade(p: tl.CreativeDestruction) -> dict[str, Ours]:
    closed = _at_tariffs(p, PROHIBITIVE_TARIFF)
    gap = transition(p, closed, years=1).log_consumption.diff("series").squeeze("series")
    with_trade, without = (simulated(one, 200)["growth"] for one in (p, closed))
    margin = math.hypot(with_trade.margin, without.margin)
    return {
        "growth_lost": Ours(with_trade.value - without.value, margin),
        "consumption_on_impact": mean_of(gap.sel(time=0)),
    }


def _tariff_cut(p: tl.CreativeDestruction) -> dict[str, Ours]:
    paths = transition(p, _at_tariffs(p, p.tariff / 2))
    gap = paths.log_consumption_wage.diff("series").squeeze("series")
    policy = paths.sel(series="policy")
    found = {"five_year_job_destruction": policy.five_year_job_destruction.sel(time=5)}
    for year in (0, 50):
        found[f"real_wage_in_year_{year}"] = gap.sel(time=year)
        found[f"export_share_in_year_{year}"] = policy.export_share.sel(time=year)
    return {name: mean_of(by_economy) for name, by_economy in found.items()}


def _follow_draws(replication: int) -> float:
    """What a year's Home draws go on to earn, discounted, per draw."""
    world, growth = burnt_in(PLAIN, SIZES, replication), simulated(PLAIN, 200)["growth"].value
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


SOURCES: dict[str, Callable[[], Mapping[str, Ours]]] = {
    "Free trade": partial(simulated, FREE_TRADE, 50),
    "A draw": lambda: {"present_value": mean_of(run_jobs(_follow_draws, range(ECONOMIES)))},
    "Figure 3, low": partial(simulated, PLAIN.replace(incumbent_rate=0.10), 200, 10_000),
    "Figure 3, high": partial(simulated, PLAIN.replace(incumbent_rate=0.17), 200, 10_000),
}
for _case, _parameters in (("no barrier", PLAIN), ("barrier", tl.CreativeDestruction())):
    SOURCES[f"Steady state, {_case}"] = partial(simulated, _parameters, 200)
    SOURCES[f"Closing trade, {_case}"] = partial(_closing_trade, _parameters)
    SOURCES[f"Tariffs halved, {_case}"] = partial(_tariff_cut, _parameters)


def check(source: str) -> pd.DataFrame:
    """One table of creative_destruction_checks.toml, or the identities, with our figures."""
    rows = _identity_rows() if source == "Identities" else _simulated_rows(source)
    return pd.DataFrame(rows)


def _simulated_rows(source: str) -> Iterator[Record]:
    """Both simulations have sampling error."""
    found = SOURCES[source]()
    for key, other in read_toml("scripts/creative_destruction_checks.toml")[source].items():
        unit = other.get("unit", "%")
        noise = sampled(0, other["standard_error"] / (100 if unit == "%" else 1)).margin
        ours = Ours(found[key].value, math.hypot(found[key].margin, noise))
        yield Printed(_MODEL, source, key, other["value"], unit, own_check=True).compare(ours)


def _identity_rows() -> Iterator[Record]:
    """Each error is zero to ten places."""
    for key, error in _identities().items():
        row = Printed(_MODEL, "Identities", key, "0.0000000000", "error", own_check=True)
        yield row.compare(Ours(error))


def main() -> None:
    """Print every row."""
    table = pd.concat([tl.replicate(_MODEL).table, *map(check, ["Identities", *SOURCES])])
    table = table.assign(holds=table.status != DIFFERS).rename(columns={"paper": "expected"})
    shown = table[["name", "unit", "expected", "ours", "tolerance", "holds"]]
    print(shown.to_string(index=False, float_format="{:.5g}".format))
    print(f"{table.holds.sum()} of {len(table)} are within tolerance.")
    raise SystemExit(0 if table.holds.all() else 1)


if __name__ == "__main__":
    main()
