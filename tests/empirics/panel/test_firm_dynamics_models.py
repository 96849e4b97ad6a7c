"""Firm dynamics of simulated panels: exact values, drift, and what is marked."""

from functools import cache

import numpy as np
import pytest
import xarray as xr

import abm
from abm.dynamics.exact import exact_dynamics
from analytic import CreativeDestruction, InputError, Markups, TradePolicy, TwoSector
from analytic.models.markups_tariffs import MarkupsTariffs
from empirics.panel.caveats import DRIFTS
from scenarios.examples.akcigit_ates import AkcigitAtes

pytestmark = pytest.mark.filterwarnings("ignore::analytic.ModelWarning")

MODELS = {
    "markups": Markups(max_gap=5, trade_cost=1.2),
    "two_sector": TwoSector(),
    "mixed": TwoSector(labor_ratio=2.5),
    "trade_policy": TradePolicy(),
    "unequal_countries": MarkupsTariffs(max_gap=4, tariff=0.2, foreign_labor=2),
    "declared": AkcigitAtes(max_gap=5),
}


@cache
def run_of(name):
    return abm.simulate(MODELS[name].solve(), 3000, 12, threads=1)


@pytest.mark.parametrize("name", MODELS)
def test_a_steady_state_has_the_event_tables_values(name):
    by = "country" if name == "unequal_countries" else None
    verdict = abm.firm_dynamics(run_of(name), by=by).validate()
    assert verdict, verdict.summary()
    assert len(verdict.table) >= 30


def test_validation_sees_another_economy():
    run = abm.simulate(TwoSector(), 3000, 12, threads=1)
    found = abm.firm_dynamics(run, statistics=["growth_sd", "leader_turnover_5"])
    other = exact_dynamics(TwoSector(trade_cost=2.5).solve())
    found["exact"][:] = [other[name] for name in found.moments]
    assert not found.validate()


def test_exact_values_agree_with_the_economys_own():
    economy = MODELS["markups"].solve()
    exact = exact_dynamics(economy)
    assert exact["leader_turnover_5"] == pytest.approx(economy.turnover(5)["leader_turnover"])
    assert exact["firm_share_age_6_to_10"] == pytest.approx(economy.age_distribution()[6:11].sum())
    assert exact["markup_change"] == 0


def test_a_run_from_another_start_or_with_other_columns_has_no_exact_values():
    economy = MODELS["markups"].solve()
    run = abm.simulate(economy, 50, 3, start={"gap": 2}, threads=1)
    other_size = abm.firm_dynamics(run_of("markups"), sales="rd", statistics=["growth_sd"])
    for found in (abm.firm_dynamics(run), other_size):
        with pytest.raises(InputError, match="steady-state Run"):
            found.validate()


@pytest.mark.parametrize("model", [TwoSector(), TradePolicy()], ids=lambda one: one.model_name)
def test_what_drifts_with_the_window_is_marked(model):
    panel = abm.simulate(model, 2000, 72, threads=1).panel()
    early, late = (abm.firm_dynamics(panel, years=years) for years in ((0, 12), (60, 72)))
    z = (
        (late.value - early.value) / np.hypot(early.standard_error, late.standard_error)
    ).to_series()
    # Ties make the errors of moves between classes too small. The benchmark tests those.
    drifting = {name for name in z.index[z.abs() > 4.5] if "rank_" not in name}
    scaled = isinstance(model, TradePolicy)
    assert ("gibrat_slope" if scaled else "exporter_productivity_premium") in drifting
    assert drifting <= {name for name, text in early.caveats.items() if text.startswith(DRIFTS)}
    assert ("gibrat_slope" in early.caveats) == scaled


@pytest.mark.parametrize("model", [TradePolicy(), CreativeDestruction()], ids=["lines", "firms"])
def test_a_run_its_frame_and_its_file_agree(model, tmp_path, monkeypatch):
    monkeypatch.setattr("abm.panels.recording.ROWS_PER_CHUNK", 1000)
    run = abm.simulate(model, 300, 6, threads=1)
    panels = (run.panel(), run, run.write_panel(tmp_path / "panel.parquet"))
    first, *others = (abm.firm_dynamics(panel, by="country", draws=10) for panel in panels)
    for other in others:
        assert other.caveats == first.caveats
        for name in ("value", "standard_error"):
            xr.testing.assert_allclose(other[name], first[name], atol=1e-9)


def test_exit_by_gap_is_that_of_the_firms_at_each_gap():
    panel = run_of("two_sector").panel().query("country == 'Home'")
    found = abm.firm_dynamics(panel, by="gap", statistics=["leader_turnover"], draws=0)
    replaced = panel.firm != panel.firm.shift(-1)
    expected = replaced[panel.year < 12].groupby(panel.gap).mean()
    np.testing.assert_allclose(found.leader_turnover.sel(gap=expected.index), expected)


def test_pooled_countries_compete_for_a_lines_lead():
    run = run_of("unequal_countries")
    panel = run.panel().sort_values(["line", "country", "year"])
    shape = (panel.line.nunique(), 2, -1)
    firm, sales = (panel[name].to_numpy().reshape(shape) for name in ("firm", "sales"))
    lead = np.isclose(sales, sales.max(axis=1, keepdims=True), rtol=1e-9, atol=0)
    lead = lead / lead.sum(axis=1, keepdims=True)
    kept = np.minimum(lead[..., 3:], lead[..., :-3]) * (firm[..., 3:] == firm[..., :-3])
    found = abm.firm_dynamics(run, country=None, statistics=["leader_turnover_3"], draws=5)
    assert found.moments["leader_turnover_3"] == pytest.approx(1 - kept.sum(axis=1).mean())
    assert found.exact.isnull().all()


def test_a_paired_runs_series_are_measured_apart():
    world = abm.World(MODELS["markups"].solve(), lines=200, seed=1)
    twin = world.copy()
    world.scale_rate("home_entrant", 3.0)
    for one in (world, twin):
        one.advance(4)
    run = world.to_run(baseline=twin)
    options = {"statistics": ["leader_turnover", "growth_sd"], "draws": 5}
    both = abm.firm_dynamics(run, by="series", **options)
    baseline = abm.firm_dynamics(run.panel().query("series == 'baseline'"), **options)
    with pytest.warns(UserWarning, match="the series 'policy'"):
        policy = abm.firm_dynamics(run, **options)
    np.testing.assert_allclose(both.value.T, [baseline.value, policy.value])
    assert policy.leader_turnover > baseline.leader_turnover and policy.exact.isnull().all()
    with pytest.raises(InputError, match="one `series`"):
        abm.panel_moments(run)
