import numpy as np
import pytest

from analytic import Experiment, TradePolicy
from analytic.equilibrium.changes import solve_transition
from analytic.models.trade_policy.starts import normal_gaps
from tradeladder.core.storage import load_dataset, save_dataset

BEFORE = TradePolicy()


@pytest.fixture(scope="module")
def subsidy():
    return solve_transition(BEFORE, {"subsidy": 0.192})


def test_the_default_is_the_papers_experiment(subsidy):
    assert subsidy.welfare_gain(35) == pytest.approx(0.00967, abs=5e-6)
    assert subsidy.moments_at(0)["mean_gap"] == pytest.approx(4.08, abs=0.005)
    assert "is assumed" in repr(subsidy)
    assert subsidy.diagnostics["welfare_change_at_half_step"] < 1e-4


def test_the_path_ends_on_the_new_balanced_growth_path(subsidy):
    late, final = subsidy.moments_at(190), BEFORE.replace(subsidy=0.192).solve().moments
    shared = late.keys() & final.keys()
    assert {"growth", "interest_rate", "mean_gap", "rd_share"} <= shared
    assert {k: late[k] for k in shared} == pytest.approx({k: final[k] for k in shared}, abs=2e-5)


def test_no_shock_gives_a_flat_path_and_no_gain():
    path = solve_transition(BEFORE, {}, start="balanced")
    assert np.ptp(path.rates, axis=0).max() < 1e-9
    assert np.ptp(path.distributions, axis=0).max() < 1e-9
    assert path.series["interest_rate"] == pytest.approx(0.02828, abs=5e-6)
    assert path.welfare_gain() == 0


def test_resources_add_up_at_every_date():
    path = solve_transition(BEFORE, {"tariff": 0.14, "subsidy": 0.4}, announced=2.3, phase_in=3)
    for time in [*np.arange(0, 8, 0.35), 30, 120]:
        moments = path.moments_at(time)
        for prefix in ("", "foreign_"):
            uses = moments[f"{prefix}consumption_share"] + moments[f"{prefix}rd_share"]
            assert uses == pytest.approx(1, abs=2e-4)  # Both are interpolated between nodes.
    assert path.distributions.sum(axis=1) == pytest.approx(1, abs=1e-12)
    assert path.diagnostics["welfare_change_at_half_step"] < 1e-4


def test_firms_act_on_news_and_values_jump_with_the_discount_factor():
    path = solve_transition(BEFORE, {"foreign_tariff": 0.3}, announced=5, start="balanced")
    now, without = path.moments_at(0), path.baseline.moments_at(0)
    assert now["export_share"] == pytest.approx(without["export_share"])
    # Half a year ahead, firms one step short of exporting have eased off.
    assert path.table_at(4.5).rates[16 + 11, 0] < 0.9 * path.baseline.rates[0, 16 + 11, 0]
    assert path.moments_at(5)["export_share"] == 0

    # With quadratic costs entry is proportional to value, which jumps as marginal utility does.
    early, late = np.flatnonzero(path.times == 5)
    log_gdp = path.log_consumption[:, 0] - np.log(path.series["consumption_share"])
    discount = np.exp(-2 * (log_gdp[late] - log_gdp[early]))
    assert discount > 1.005
    assert path.rates[early, :, 2] == pytest.approx(discount * path.rates[late, :, 2], rel=1e-8)


def test_a_chained_surprise_of_nothing_continues_the_path(subsidy):
    rest = solve_transition(BEFORE.replace(subsidy=0.192), {}, start=subsidy.state_at(10))
    assert rest.moments_at(5) == pytest.approx(subsidy.moments_at(15), abs=1e-7)


def test_a_users_own_1975_distribution():
    start = Experiment(BEFORE, normal_gaps(BEFORE, width=3), change_after=6).at_change
    path = solve_transition(BEFORE, {"subsidy": 0.192}, start=start)
    assert path.moments_at(0)["mean_gap"] == pytest.approx(4.32, abs=0.005)
    assert not path.notes


def test_the_time_series_round_trips(subsidy, tmp_path):
    save_dataset(subsidy.to_xarray(), tmp_path / "path.nc")
    assert load_dataset(tmp_path / "path.nc").equals(subsidy.to_xarray())
