"""A name means one thing: in every model, in the engine and in the panel."""

import numpy as np
import pytest

import abm
from analytic import CreativeDestruction, Markups, TradePolicy, TwoSector, solve_transition

# Sampled once a year, a ladder's entries and exits are the engine's `yearly_entry_rate`.
SEEN_YEARLY = {"entry_rate": "yearly_entry_rate", "exit_rate": "yearly_entry_rate"}
UNEVEN = TradePolicy(tariff=0.02, foreign_incumbent_cost=0.9)


@pytest.mark.parametrize(
    ("model", "options", "least"),
    [
        (Markups(trade_cost=1.15, export_cost=0.02), {}, 14),
        (Markups(), {"start": {"gap": 0}, "replications": 2}, 14),
        (TwoSector(entry_cost=0.6), {}, 14),
        (UNEVEN, {}, 7),
        (UNEVEN, {"start": {"gap": 12}, "engine": "simpy"}, 7),
    ],
)
def test_a_ladders_panel_and_engine_agree_on_every_shared_name(model, options, least):
    run = abm.simulate(model, 400, 10, threads=1, **options)
    engine, panel = run.to_pandas().simulated, abm.panel_moments(run.panel())
    shared = [name for name in panel if name in engine]
    assert len(shared) >= least
    for name in shared:
        # The panel averages job flows year by year, and the engine pools the years.
        tolerance = 0.01 if name.startswith("job_") else 1e-9
        expected = engine[SEEN_YEARLY.get(name, name)]
        assert panel[name] == pytest.approx(expected, rel=tolerance), name


@pytest.mark.parametrize("changes", [{}, {"elasticity": 3, "tariff": 0.2}])
def test_creative_destructions_panel_agrees_with_its_first_economy(changes):
    run = abm.simulate(CreativeDestruction(**changes), 1000, 12, replications=2, threads=1)
    engine, rows = run.to_xarray().by_replication.sel(replication=0).to_series(), run.panel()
    assert (rows.groupby("firm").year.diff() > 1).any()  # Some firms pause, and then return.
    panel = abm.panel_moments(rows)
    shared = [name for name in panel if name in engine]
    assert {"entry_rate", "yearly_entry_rate", "exit_rate", "job_creation"} < set(shared)
    # The panel pools the years and this engine averages them, so only by year is the match exact.
    assert {name: panel[name] for name in shared} == pytest.approx(dict(engine[shared]), rel=0.01)
    dates = [abm.panel_moments(rows[rows.year == year]) for year in range(13)]
    pairs = [abm.panel_moments(rows[rows.year.between(year, year + 1)]) for year in range(12)]
    for name in shared:
        by_year = [moments[name] for moments in (dates if name in dates[0] else pairs)]
        assert np.mean(by_year) == pytest.approx(engine[name], rel=1e-9), name


def test_a_mixed_equilibrium_differs_only_by_the_noise_of_its_draws():
    run = abm.simulate(TwoSector(labor_ratio=2.5), 4000, 10, threads=1)
    engine, panel = run.to_pandas(), abm.panel_moments(run)
    assert "job_creation" in panel
    for name in set(panel) & set(engine.index):
        value, error, _ = engine.loc[SEEN_YEARLY.get(name, name)]
        assert panel[name] == pytest.approx(value, abs=error), name


@pytest.mark.parametrize("model", [Markups(trade_cost=1.15), TwoSector(), UNEVEN])
def test_trade_shares_follow_the_manual_in_a_panel(model):
    run = abm.simulate(model, 500, 4, threads=1)
    rows, engine = run.panel(), run.to_pandas().simulated
    sides = [rows[rows.country == name].reset_index() for name in ("Home", "Foreign")]
    for prefix, (own, rival) in {"": sides, "foreign_": sides[::-1]}.items():
        expected = {
            "export_share": own.export_sales.sum() / (own.sales + own.fringe_sales).sum(),
            "import_share": (rival.export_sales / own.market_size).mean(),
            "exporter_share": (own.export_sales > 0).mean(),
            "imports_to_spending": rival.export_sales.sum() / own.market_size.sum(),
        }
        reported = {name: engine[prefix + name] for name in expected if prefix + name in engine}
        assert prefix or len(reported) >= 3
        assert reported == pytest.approx({name: expected[name] for name in reported})


def test_trade_policys_export_share_is_over_sales_along_a_transition():
    path = solve_transition(UNEVEN, {"foreign_tariff": 0.0}, start="balanced")
    moments, beta = path.moments_at(3), UNEVEN.factor_share
    # GDP is wages and profits, and profits are a share beta of sales.
    sales_to_gdp = (1 - moments["wage_share"]) / beta
    assert moments["export_share"] * sales_to_gdp == pytest.approx(moments["exports_to_gdp"])
    firms = path.table_at(3).firms
    imported = firms.export_sales[:, 1] > 0
    assert moments["import_share"] == pytest.approx(np.dot(path.distribution_at(3), imported))
