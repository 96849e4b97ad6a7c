import numpy as np
import pytest
import xarray as xr

import abm
from abm.creative_destruction import transition
from abm.creative_destruction.world import World
from analytic import CreativeDestruction, InputError, ModelWarning
from scenarios.presets import preset

PLAIN = CreativeDestruction(barrier=0)
# From an independent simulation: without the barrier, with it, and a tolerance for each, at
# 20,000 varieties, 8 economies and 200 years.
INDEPENDENT = {
    "growth": (0.01847, 0.02950, 1e-4, 5e-4),
    "relative_wage": (1.4220, 1.3880, 0.004, 0.004),
    "export_share": (0.0794, 0.1031, 0.0015, 0.0015),
    "aggregate_markup": (1.0916, 1.1202, 0.001, 0.001),
    "tfpr_premium": (1.0137, 1.0660, 0.002, 0.005),
    "job_creation": (0.1223, 0.1266, 0.002, 0.002),
    "five_year_job_creation": (0.3348, 0.3434, 0.003, 0.003),
    "five_year_job_creation_by_entry": (0.1393, 0.1443, 0.002, 0.002),
    "five_year_exit_rate": (0.2975, 0.3053, 0.002, 0.002),
    "exported_value": (1.072, 1.859, 0.0107, 0.0372),
    "nontraded_value": (0.6352, 0.7940, 0.0064, 0.0159),
    "incumbent_cost_scale": (5.061, 6.763, 0.0506, 0.0676),
    "entrant_cost_scale": (26.77, 35.78, 0.268, 0.358),
}


@pytest.mark.parametrize("barrier", [0, 1])
def test_against_an_independent_simulation(barrier):
    run = abm.simulate(PLAIN.replace(barrier=barrier / 100), 20_000, 200)
    assert run.validate()
    assert run.moments["trade_imbalance"]["simulated"] < 5e-4
    for name, row in INDEPENDENT.items():
        assert run.moments[name]["simulated"] == pytest.approx(
            row[barrier], abs=row[2 + barrier]
        ), name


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


@pytest.mark.parametrize("elasticity", [0.5, 1, 3])
def test_labor_markets_clear(elasticity):
    world = World(CreativeDestruction(elasticity=elasticity), 2_000, 1, 0)
    for _ in range(20):
        world.step()
        assert world.sales().wages.sum(axis=(1, 2)) == pytest.approx(
            [1, 2.57 / world.wage], rel=1e-10
        )


def test_threads_change_nothing_and_the_panel_agrees():
    one, two = (abm.simulate(PLAIN, 1_000, 6, replications=2, threads=n) for n in (1, 2))
    xr.testing.assert_identical(one.to_xarray(), two.to_xarray())
    first = one.to_xarray().by_replication.sel(replication=0, moment="job_creation")
    # The panel does not count a firm that pauses and returns as creating jobs.
    assert 0.9 * first < abm.panel_moments(one.panel())["job_creation"] < 1.01 * first


def test_a_tariff_cut_and_no_shock():
    cut = transition(PLAIN, PLAIN.replace(tariff=0.2455, foreign_tariff=0.2455)).mean("replication")
    gap = cut.log_consumption_wage.diff("series").squeeze()
    assert gap.sel(time=0) == pytest.approx(0.0366, abs=0.002)
    assert gap.sel(time=50) == pytest.approx(0.1072, abs=0.004)
    shares = cut.export_share.sel(series="policy", time=[0, 50])
    np.testing.assert_allclose(shares, [0.275, 0.200], atol=0.007)
    assert np.abs(transition(PLAIN, PLAIN, lines=500, years=5).welfare_gain).max() < 1e-4


def test_ces_needs_a_barrier_and_finite_moments():
    with pytest.warns(ModelWarning, match="no steady state"):
        PLAIN.replace(elasticity=2).solve()
    with pytest.raises(InputError, match="infinite"):
        CreativeDestruction(elasticity=5, pareto_shape=3)


def test_the_commands(tradeladder):
    size = ("--lines", 1000, "--years", 6, "--json")
    assert tradeladder("run", "creative_destruction", *size).json["passed"]
    cut = ("--to", "tariff=0.2", "--to", "foreign_tariff=0.2")
    assert tradeladder("transition", "creative_destruction", *cut, *size).json["welfare_gain"] > 0
    assert "assumed" in tradeladder("describe", "creative_destruction").out
