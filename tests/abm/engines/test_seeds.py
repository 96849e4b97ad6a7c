"""A seed's draws must not depend on the last bits of a solution, which differ between machines."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import tradeladder as tl
from scenarios.examples.akcigit_ates import AkcigitAtes
from scenarios.examples.starter import Starter

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

ALIKE = {"foreign_incumbent_cost": 0.64, "foreign_entrant_cost": 44.6, "foreign_subsidy": 0.053}
MODELS = {
    "markups": tl.Markups,
    "markups_tariffs": tl.MarkupsTariffs,
    "two_sector": tl.TwoSector,
    "trade_policy": tl.TradePolicy,
    "trade_policy, alike": lambda: tl.TradePolicy(**ALIKE),
    "starter": Starter,
    "akcigit_ates": AkcigitAtes,
}


def disturbed(values, seed):
    bits = np.random.default_rng(seed).integers(-64, 65, np.shape(values))
    return np.maximum(values + bits * np.spacing(values), 0)


def assert_same_draws(run, other):
    pd.testing.assert_frame_equal(run.events(), other.events(), rtol=1e-9)
    pd.testing.assert_frame_equal(run.panel(), other.panel(), rtol=1e-9)


@pytest.mark.parametrize("engine", ["numba", "simpy"])
@pytest.mark.parametrize("name", MODELS)
def test_a_run_ignores_the_last_bits_of_its_rates(name, engine):
    economy = MODELS[name]().solve()
    lines = 500 if engine == "numba" else 40
    run = tl.simulate(economy, lines, 10, engine=engine)
    for seed in range(3):
        table = replace(economy.table, rates=disturbed(economy.table.rates, seed))
        other = replace(economy, table=table, distribution=disturbed(economy.distribution, seed))
        assert_same_draws(run, tl.simulate(other, lines, 10, engine=engine))


def test_a_transition_ignores_the_last_bits_of_its_rates():
    path = tl.solve_transition(tl.Markups(max_gap=6), {"trade_cost": 1.1})
    other = replace(path, rates=disturbed(path.rates, 1))
    other = replace(
        other, reference=replace(path.baseline, rates=disturbed(path.baseline.rates, 2))
    )
    assert_same_draws(*(tl.simulate_transition(one, lines=500, years=5) for one in (path, other)))


def test_a_world_ignores_the_last_bits_of_its_rates():
    economy = tl.Markups().solve()
    table = replace(economy.table, rates=disturbed(economy.table.rates, 1))
    worlds = [tl.World(one, lines=500, seed=3) for one in (economy, replace(economy, table=table))]
    for world in worlds:
        world.advance(3)
        world.scale_rate(economy.ladder.names[0], 2)
        world.advance(3)
    assert_same_draws(*(world.to_run() for world in worlds))
