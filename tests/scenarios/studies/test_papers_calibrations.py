"""The shipped calibrations find hidden parameters from their own moments."""

import pytest

import abm
import analytic
from benchmarks.trade_policy_recovery import own_moments_problem
from scenarios import calibrate


def test_trade_policy_is_recovered_across_an_export_cutoff():
    hidden = {"incumbent_cost": 0.8, "trade_cost": 1.09}
    assert analytic.TradePolicy(**hidden).solve().diagnostics["export_cutoff"] == 11
    problem = own_moments_problem(hidden)
    problem["free"] = {name: problem["free"][name] for name in hidden}
    found = calibrate(problem).parameters
    assert {name: getattr(found, name) for name in hidden} == pytest.approx(hidden, rel=2e-3)


@pytest.mark.parametrize("name", ["trade_cost", "foreign_tariff", "step_size"])
def test_a_search_can_set_the_export_cutoff_by_each_parameter(name):
    model = analytic.TradePolicy(factor_share=0.55)
    for unrounded, cutoff in ((7.001, 8), (7.999, 8), (8.001, 9)):
        moved = model.replace(**{name: model._cutoff([name]).value_at(unrounded)})
        assert moved._markets.cutoffs[0] == cutoff


def test_the_research_step_follows_the_appendix():
    model = analytic.CreativeDestruction(research_elasticity=0.35, knowledge_spillover=0.6)
    run = abm.simulate(model, lines=1_000, years=20, replications=2)
    found = run.to_xarray().by_replication.sel(replication=0).to_series()
    # C(λ) = γ χ λ^(1/γ) for incumbents and for entrants, and there is one unit of other workers.
    scales = found[["incumbent_cost_scale", "entrant_cost_scale"]]
    workers = sum(
        0.35 * x * rate ** (1 / 0.35) for x, rate in zip(scales, model.arrivals[:2], strict=True)
    )
    assert found.research_labor_share == pytest.approx(workers / (1 + workers))
    assert found.employment_growth == pytest.approx(0.4 / 0.35 * found.growth)


def test_the_research_elasticity_and_spillover_are_recovered():
    hidden = {"research_elasticity": 0.35, "knowledge_spillover": 0.85}
    sizes = {"lines": 500, "years": 10, "replications": 2}
    moments = abm.simulate(analytic.CreativeDestruction(**hidden), **sizes).moments
    targets = ("employment_growth", "research_labor_share")
    problem = {
        "model": "creative_destruction",
        "distance": "relative_squares",
        "free": {"research_elasticity": [0.05, 0.95], "knowledge_spillover": [0, 1]},
        "targets": {name: moments[name]["simulated"] for name in targets},
        "simulation": sizes,
        "search": {"local": True},
    }
    found = calibrate(problem).parameters
    assert {name: getattr(found, name) for name in hidden} == pytest.approx(hidden, rel=5e-3)
