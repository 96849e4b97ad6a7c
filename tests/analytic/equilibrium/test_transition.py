from functools import cache

import numpy as np
import pytest
import xarray as xr

from analytic import CreativeDestruction, InputError, Markups, TwoSector, solve_transition
from scenarios.inputs.presets import preset
from tradeladder.core.storage import load_dataset, save_dataset

SMALL = Markups(max_gap=8, leader_catch_up=0.5)
# Table C.3: the initial trade cost, then initial, final and impact in percent for the aggregate
# markup, trade and the fringe; then growth, whose impact is from an independent solve.
TABLE_C3 = {
    "markups_lower_markup": (
        1.3026,
        (116.18, 117.15, -0.82),
        (11.64, 23.36, 10.43),
        (25.59, 17.58, -7.27),
        (1.50, 1.59, 0.049),
    ),
    "markups_elasticity_7": (
        1.6404,
        (130.70, 132.20, -1.08),
        (13.50, 27.05, 12.58),
        (30.31, 20.51, -9.17),
        (1.48, 1.61, 0.084),
    ),
    "markups_elasticity_16": (
        1.3637,
        (120.02, 122.21, -0.87),
        (10.73, 21.48, 8.84),
        (23.51, 16.23, -6.50),
        (1.49, 1.61, 0.064),
    ),
    "markups_export_cost": (
        1.3492,
        (133.02, 133.98, -2.00),
        (11.62, 23.26, 11.04),
        (26.69, 17.79, -8.65),
        (1.45, 1.59, 0.096),
    ),
}


@cache
def opening(name="markups", trade_cost=1.4519, step=None):
    after = preset(name)
    before = after.replace(trade_cost=trade_cost)
    return solve_transition(before, {"trade_cost": after.trade_cost}, step=step)


@pytest.mark.parametrize("name", TABLE_C3)
def test_table_c3(name):
    trade_cost, *rows = TABLE_C3[name]
    moments = ["aggregate_markup", "import_share", "fringe_employment_share", "growth_as_printed"]
    ours = 100 * opening(name, trade_cost).decomposition().loc[moments]
    np.testing.assert_allclose(ours[["before", "long_run"]], np.array(rows)[:, :2], atol=0.03)
    np.testing.assert_allclose(ours.impact, np.array(rows)[:, 2], atol=0.02)
    assert ours.impact["growth_as_printed"] == pytest.approx(rows[-1][-1], abs=0.001)


def test_markups_fall_on_impact_and_end_higher(markups_economy, tmp_path):
    path = opening()
    series, split = path.to_xarray(), path.decomposition()
    markup = series.aggregate_markup.sel(time=[0, 10, 25]).to_numpy()
    assert markup == pytest.approx([1.2240, 1.2263, 1.2290], abs=5e-5)
    assert split.impact["aggregate_markup"] == pytest.approx(-0.0115, abs=5e-5)
    assert (split.long_run - split.before)["aggregate_markup"] == pytest.approx(0.0170, abs=5e-5)
    assert path.welfare_gain() == pytest.approx(0.0769, abs=5e-5)
    np.testing.assert_allclose(series.distribution[-1], markups_economy.distribution, atol=1e-5)
    np.testing.assert_allclose(series.consumption_share + series.rd_share, 1, atol=1e-4)
    save_dataset(series, tmp_path / "path.nc")
    xr.testing.assert_identical(load_dataset(tmp_path / "path.nc"), series)


def test_halving_the_step_barely_moves_welfare():
    assert opening(step=0.0625).welfare_gain() == pytest.approx(opening().welfare_gain(), abs=1e-4)


def test_no_shock_gives_a_flat_path():
    path, economy = solve_transition(SMALL, {}), SMALL.solve()
    assert path.welfare_gain() == pytest.approx(0, abs=1e-9)
    assert np.abs(path.distributions - economy.distribution).max() < 1e-9
    level = path.log_consumption[:, 0] - economy.moments["growth"] * path.times
    assert np.ptp(level) < 1e-7


def test_news_moves_research_before_it_moves_trade():
    path = solve_transition(SMALL, {"trade_cost": 1.1}, announced=5, phase_in=2)
    assert [date for date, _ in path.schedule] == [0, 5, 6, 7]
    impact = path.decomposition().impact
    assert impact["import_share"] == pytest.approx(0, abs=1e-12)
    assert abs(impact["rd_share"]) > 1e-4
    assert 0 < path.welfare_gain() < solve_transition(SMALL, {"trade_cost": 1.1}).welfare_gain()


def test_restarting_without_news_continues_the_path():
    first = solve_transition(SMALL, {"trade_cost": 1.1})
    second = solve_transition(first.final.parameters, {}, start=first.state_at(6))
    assert second.moments_at(4) == pytest.approx(first.moments_at(10), rel=2e-4)


@pytest.mark.parametrize(
    ("parameters", "to", "options", "cause"),
    [
        (CreativeDestruction(), {}, {"step": 0.5}, "whole years"),
        (SMALL, {"max_gap": 9}, {}, "max_gap"),
        (SMALL, {"trade_cots": 1}, {}, "did you mean"),
        (SMALL, {}, {"start": {"gap": 2}}, "symmetric"),
        (TwoSector(), {}, {"start": {"sector": "A"}}, "symmetric"),
        (SMALL, {}, {"announced": -1}, "announced"),
    ],
)
def test_bad_experiments_are_refused(parameters, to, options, cause):
    with pytest.raises(InputError, match=cause):
        solve_transition(parameters, to, **options)
