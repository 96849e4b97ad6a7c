import numpy as np
import pytest
import xarray as xr

import abm
from abm.creative_destruction import transition
from analytic import CreativeDestruction, InputError, ModelWarning
from analytic.models.creative_destruction.model import RATES
from scenarios.inputs.presets import preset
from scenarios.scripts.creative_destruction_checks import check

PLAIN = CreativeDestruction(barrier=0)
CUT = {"tariff": 0.2455, "foreign_tariff": 0.2455}


@pytest.mark.parametrize(
    "source",
    [
        "Identities",
        "Steady state, no barrier",
        "Steady state, barrier",
        "Tariffs halved, no barrier",
    ],
)
def test_against_an_independent_simulation(source):
    table = check(source)
    assert len(table) and (table.status != "differs").all(), table


def test_a_run_with_tariffs_passes_validation_and_balances_trade():
    run = abm.simulate(PLAIN, 5_000, 30)
    assert run.validate() and run.moments["growth"]["exact"]
    found = {name: moment["simulated"] for name, moment in run.moments.items()}
    assert found["trade_imbalance"] < 1 / (5_000 * found["exported_varieties"])


@pytest.mark.parametrize(
    ("name", "changes", "expected"),
    [
        ("autarky", {}, {"growth": 0.01467, "foreign_growth": 0.01113, "aggregate_markup": 1.0914}),
        (
            "free_trade",
            {"foreign_labor": 0.7588},
            {"growth": 0.02581, "relative_wage": 1, "exported_varieties": 0.5686},
        ),
    ],
)
def test_polar_cases_have_their_closed_forms(name, changes, expected):
    run = abm.simulate(preset(f"creative_destruction_{name}").replace(**changes), 5_000, 50)
    assert run.validate()
    for moment, value in expected.items():
        found = run.moments[moment]
        assert found["simulated"] == pytest.approx(value, abs=4 * found["standard_error"]), moment


def test_threads_change_nothing():
    one, two = (abm.simulate(PLAIN, 1_000, 6, replications=2, threads=n) for n in (1, 2))
    xr.testing.assert_identical(one.to_xarray(), two.to_xarray())


@pytest.mark.parametrize("endogenous", [False, True])
def test_no_shock_gives_a_flat_path(endogenous):
    same = CreativeDestruction()
    paths = transition(same, same, endogenous=endogenous, lines=500, years=5, replications=2)
    assert np.abs(paths.welfare_gain).max() < 1e-12
    for name in RATES:
        np.testing.assert_allclose(paths[name], getattr(same, name), rtol=1e-12)


def ending(before, after, years):
    paths = transition(before, after, endogenous=True, lines=8_000, years=years, replications=2)
    return paths.sel(series="policy", time=slice(years - 50, years)).mean(["time", "replication"])


def test_chosen_rates_end_where_the_old_costs_explain_them():
    before = PLAIN.replace(knowledge_spillover=1)
    after = before.replace(**CUT, foreign_labor=5)
    end = ending(before, after, 149)
    assert end.foreign_incumbent_rate > 1.3 * before.foreign_incumbent_rate
    settled = after.replace(**{name: end[name].item() for name in RATES})
    old, new = (
        abm.simulate(p, 8_000, replications=2).to_pandas().simulated for p in (before, settled)
    )
    costs = old.filter(like="cost_scale")
    assert len(costs) == 4
    np.testing.assert_allclose(new[costs.index], costs, rtol=0.05)
    assert end.relative_wage == pytest.approx(new.relative_wage, rel=0.02)


def test_with_harder_ideas_a_tariff_cut_leaves_long_run_growth_alone():
    before = PLAIN.replace(knowledge_spillover=0)
    # At fixed rates the cut would raise growth to over 2%.
    assert ending(before, before.replace(**CUT), 199).growth == pytest.approx(0.01847, abs=5e-4)


def test_chosen_rates_do_not_depend_on_threads_and_cannot_be_set():
    size = {"endogenous": True, "lines": 300, "years": 3, "replications": 2}
    one, two = (transition(PLAIN, PLAIN.replace(**CUT), threads=n, **size) for n in (1, 2))
    xr.testing.assert_identical(one, two)
    with pytest.raises(InputError, match="entrant_rate cannot change"):
        transition(PLAIN, PLAIN.replace(entrant_rate=0.04), **size)


def test_ces_needs_a_barrier_and_finite_moments():
    with pytest.warns(ModelWarning, match="no steady state"):
        PLAIN.replace(elasticity=2).solve()
    with pytest.raises(InputError, match="infinite"):
        CreativeDestruction(elasticity=5, pareto_shape=3)


def test_lumpy_trade_is_warned_of():
    with pytest.warns(ModelWarning, match="off balance"):
        abm.simulate(CreativeDestruction(elasticity=2, pareto_shape=1.2), 500, 5, replications=2)


def test_the_commands(tradeladder):
    size = ("--lines", 1000, "--years", 6, "--json")
    assert tradeladder("run", "creative_destruction", *size).json["passed"]
    cut = ("--to", "tariff=0.2", "--to", "foreign_tariff=0.2")
    assert tradeladder("transition", "creative_destruction", *cut, *size).json["welfare_gain"] > 0
    chosen = tradeladder(
        "transition", "creative_destruction", *cut, *size, "--endogenous", "--replications", 2
    )
    assert chosen.json["endogenous"] and chosen.json["foreign_welfare_gain"] > 0
    assert "assumed" in tradeladder("describe", "creative_destruction").out
