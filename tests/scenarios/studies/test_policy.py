"""Optima are an independent solve's, on the paper's grid of two percentage points."""

import numpy as np
import pytest
import xarray as xr

from analytic import Experiment, ModelWarning, TradePolicy
from analytic.models.trade_policy.experiment import cutoff_tariffs
from analytic.models.trade_policy.markets import markets
from scenarios.inputs.presets import PRESETS
from scenarios.studies.policy import War, optimal_policy, policy_war
from tradeladder.core.storage import load_dataset

DECADES = [10, 20, 30, 40, 50]


@pytest.fixture(scope="module")
def experiment():
    return Experiment()


def points(first, last, step=2):
    return [point / 100 for point in range(first, last + 1, step)]


def test_tables_6_and_7b(experiment):
    best = optimal_policy(experiment, "subsidy").best
    assert best.subsidy[DECADES].tolist() == [0.34, 0.56, 0.64, 0.68, 0.70]
    assert best.subsidy[35] == 0.66
    assert best.welfare_gain[35] == pytest.approx(0.0604, abs=5e-5)


@pytest.mark.parametrize(
    ("rebate", "expected"),
    [
        ("none", [16, 12, 0, 0, 0]),
        ("units", [14, 10, 4, 0, 0]),
        ("as_printed", [12, 8, 4, 2, 0]),
        ("value", [14, 8, 4, 0, 0]),
        ("cost", [16, 10, 2, 0, 0]),
    ],
)
def test_tables_7c_and_9(rebate, expected):
    best = optimal_policy(Experiment(TradePolicy(tariff_rebate=rebate)), "tariff", DECADES).best
    assert (100 * best.tariff).round().tolist() == expected


def test_table_a3_and_the_labor_variants_tariff():
    experiment = Experiment(PRESETS["trade_policy_labor"])
    best = optimal_policy(experiment, horizons=[35], subsidies=points(72, 80)).best.loc[35]
    assert (best.subsidy, best.welfare_gain) == pytest.approx((0.76, 0.217), abs=5e-4)
    assert (optimal_policy(experiment, "tariff", DECADES).best.tariff == 0.12).all()


@pytest.mark.parametrize(("retaliation", "tariff"), [(False, 0.16), (True, 0)])
def test_retaliation_reverses_the_joint_optimum(experiment, retaliation, tariff):
    grids = {"subsidies": points(0, 80, 10), "tariffs": points(0, 16, 4)}
    best = optimal_policy(experiment, "both", DECADES, retaliation=retaliation, **grids).best
    assert (best.tariff == tariff).all()


def test_the_best_subsidy_falls_with_openness(experiment):
    search = optimal_policy(
        experiment, horizons=[35], openness=[0, 0.08, 0.14], subsidies=points(56, 74)
    )
    assert search.best.subsidy.tolist() == [0.60, 0.66, 0.72]


def test_each_cutoff_tariff_is_the_least_that_moves_the_cutoff():
    tariffs = cutoff_tariffs(TradePolicy())[1:]
    for nudge, first in ((0, 9), (-2e-6, 8)):
        cutoffs = [markets(TradePolicy(tariff=t + nudge)).cutoffs[1] for t in tariffs]
        assert cutoffs == list(range(first, first + 9))


def test_unsolved_policies_are_counted_and_an_edge_is_flagged(experiment):
    with pytest.warns(ModelWarning) as caught:
        search = optimal_policy(experiment, horizons=[35], subsidies=[0.7, 0.8, 0.99])
    assert (search.failed, search.best.subsidy[35]) == (1, 0.7)
    assert "1 of 3 policies" in str(caught[0].message)
    assert "end of its grid" in str(caught[1].message)


def test_nobody_gains_by_leaving_a_nash_equilibrium(experiment):
    grid = points(0, 16, 4)
    war = policy_war(experiment, "tariff", [40], tariffs=grid)
    assert len(war.nash) > 0
    for _, (home, foreign, *gains) in war.nash.iterrows():
        for other in grid:
            assert experiment.gains([40], tariff=other, foreign_tariff=foreign)[0, 0] <= gains[0]
            assert experiment.gains([40], tariff=home, foreign_tariff=other)[0, 1] <= gains[1]
    alone = optimal_policy(experiment, "tariff", [40], tariffs=grid).best
    assert war.best_responses("home").tariff[40, 0.08] == alone.tariff[40]


def test_a_grid_without_an_equilibrium_says_so(experiment):
    pennies = np.stack([np.eye(2), -np.eye(2)], axis=-1)[:, :, None]
    axes = {"tariff": [0, 1], "foreign_tariff": [0, 1], "horizon": [5], "country": ["H", "F"]}
    war = War(experiment, xr.DataArray(pennies, axes, list(axes)), {"instrument": "tariff"})
    assert war.nash.empty
    assert "no Nash equilibrium" in repr(war)
    assert war.best_responses("foreign").foreign_tariff.tolist() == [1, 0]


def test_command_writes_the_optimum_and_its_report(tradeladder, tmp_path):
    done = tradeladder("policy", "--instrument", "tariff", "--horizon", "10,20", "--json")
    assert [row["tariff"] for row in done.json["best"]] == [0.16, 0.12]
    folder = tmp_path / done.json["out"]
    assert load_dataset(folder / "policy.nc").welfare_gain.shape == (9, 2, 2)
    assert "is assumed" in (folder / "report.html").read_text()


def test_command_prints_a_war(tradeladder):
    grids = ("--tariffs", "0:0.16:0.16", "--subsidies", "0.3", "--start", "0,3")
    done = tradeladder("policy", "--nash", "--instrument", "both", "--horizon", 10, *grids)
    assert done.status == 0
    assert "foreign_tariff" in done.out
    assert "is assumed" not in done.out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("markups", "unknown instrument of markups 'subsidy'"),
        ("markups --instrument trade_cost", "no default grid"),
        ("markups --over max_gap=3,4", "not continuous"),
        ("markups --over trade_cost=1,2 --nash", "needs foreign_trade_cost"),
        ("markups --over trade_cost=1,2 --openness 0", "needs tariff and foreign_tariff"),
        ("markups_tariffs --instrument tariff --tariffs cutoffs", "has no cutoffs"),
        ("--instrument tariff --over subsidy=0,0.1", "has no use"),
        ("--over subsidy=0,0.1 --subsidies 0.2", "given twice"),
        ("creative_destruction --instrument tariff --horizon all", "whole number of years"),
        ("--horizon ever", "numbers or all"),
        ("--instrument tarif", "did you mean 'tariff'"),
        ("--retaliation", "must be tariff or both"),
        ("--nash --retaliation", "chooses for itself"),
        ("--subsidies 0:1:0", "FIRST:LAST:STEP"),
        ("--subsidies 0.5,1.2", "subsidy must be"),
        ("--tariffs 0.1", "has no use"),
        ("--horizon 0", "horizon must be"),
        ("--nash --subsidies 0:0.8:0.001", "over the limit"),
    ],
)
def test_command_refuses_bad_input(tradeladder, arguments, message):
    done = tradeladder("policy", *arguments.split())
    assert done.status == 2
    assert message in done.err
