"""A figure of a run along a path is the mean of its yearly values."""

from functools import cache

import numpy as np
import pytest

import abm
import tradeladder as tl
from abm.runs.influence import FEW, influence_bounds
from abm.runs.paired_runs import PREFIX_OF_SERIES
from analytic.ladders.event_table import EventTable
from analytic.moments.rate_paths import RatePath

pytestmark = pytest.mark.filterwarnings("ignore::analytic.ModelWarning")
CASES = {
    "markups": (tl.Markups(max_gap=4, fringe_catch_up=1), {"trade_cost": 1.5}),
    "scaled": (tl.TradePolicy(), {"tariff": 0.3}),
}


@cache
def solved(case):
    return tl.solve_transition(*CASES[case])


def assert_means_of_paths(run, first=1):
    data = run.to_xarray().sel(year=slice(first, None))
    pairs = {"simulated": "path", "exact": "exact_path", "by_replication": "path_by_replication"}
    for series in data.series.values:
        names = [PREFIX_OF_SERIES[series] + name for name in data.measure.values]
        for whole, yearly in pairs.items():
            means = data[yearly].sel(series=series).mean("year", skipna=False)
            np.testing.assert_allclose(data[whole].sel(moment=names), means, rtol=1e-10, atol=1e-14)


@pytest.mark.parametrize("years", [1, 3])
@pytest.mark.parametrize("case", CASES)
def test_a_transitions_figures_are_the_means_of_its_years(case, years):
    run = abm.simulate_transition(solved(case), lines=1_000, years=years, replications=2)
    assert_means_of_paths(run)
    path = solved(case)
    effects = [
        path.moments_at(year)["import_share"] - path.baseline.moments_at(year)["import_share"]
        for year in range(1, years + 1)
    ]
    exact = run.moments["effect_on_import_share"]["exact"]
    assert exact == pytest.approx(np.mean(effects), abs=2e-4) and abs(exact) > 0.01
    assert run.validate()


def test_a_world_on_a_path_has_the_means_of_its_years():
    world = abm.World(solved("scaled"), lines=500)
    world.advance(3)
    assert_means_of_paths(world.to_run())


def test_years_without_a_ratio_are_left_out_of_every_series():
    run = abm.simulate_transition(solved("scaled"), lines=3, years=20)
    path = run.to_xarray().path.sel(measure="entrant_growth_share")
    assert path.isnull().any()
    found = [
        run.moments[f"{p}entrant_growth_share"]["simulated"] for p in PREFIX_OF_SERIES.values()
    ]
    assert found == pytest.approx(path.dropna("year").mean("year").values)
    assert found[0] == pytest.approx(found[1] + found[2])


def test_the_bias_of_yearly_ratios_over_few_lines_raises_no_alarm():
    for seed in range(3):
        assert abm.simulate_transition(
            solved("markups"), lines=100, years=300, seed=seed
        ).validate()


def test_a_pull_takes_only_the_years_of_the_mean():
    """Lines never move. A rare state counts from year 3 on, and another only before."""
    table = CASES["markups"][0].solve().table
    states, lines = np.eye(table.ladder.size), 10_000
    early, late = (
        EventTable(table.ladder, 0 * table.rates, table.firms, {"own": values}, dict)
        for values in (100 * states[1], states[0])
    )
    start = np.append([2 / lines, 2 / lines, 1 - 4 / lines], np.zeros(len(states) - 3))
    rates = np.array([early.rates] * 2)
    path = RatePath(np.array([0.0, 5]), rates, [early] * 3 + [late] * 3, start, 1 + 0 * start)
    assert influence_bounds(path, lines, first_year=3)["own"].up * lines == pytest.approx(
        2 / FEW, rel=1e-3
    )


def test_whole_economies_have_the_means_of_their_years():
    model = tl.CreativeDestruction()
    path = tl.solve_transition(model, {"tariff": 0.2}, lines=500, years=6, replications=2)
    data = abm.simulate_transition(path, years=6).to_xarray()
    for series, prefix in PREFIX_OF_SERIES.items():
        whole = data.simulated.sel(moment=[prefix + name for name in data.measure.values])
        np.testing.assert_allclose(whole, data.path.sel(series=series).mean("year"), atol=1e-14)
