import pickle
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import abm
from abm.creative_destruction import transition
from analytic import (
    CreativeDestruction,
    InputError,
    Markups,
    ModelWarning,
    Transition,
    solve_transition,
)
from scenarios import load_result

MODEL = CreativeDestruction(discount_rate=0.08)
CUT = {"tariff": 0.2, "foreign_tariff": 0.3}
SIZE = {"lines": 400, "years": 6, "replications": 3, "seed": 4}


@pytest.fixture(scope="module")
def path():
    return solve_transition(MODEL, CUT, **SIZE)


@pytest.fixture(scope="module")
def paths():
    return transition(MODEL, MODEL.replace(**CUT), **SIZE)


def test_a_path_is_the_mean_of_the_economies(path, paths):
    assert isinstance(path, Transition)
    xr.testing.assert_identical(path.by_replication(), paths)
    shares = paths.export_share.mean("replication")
    split = path.decomposition().loc["export_share"]
    assert split.before == pytest.approx(shares.sel(series="baseline", time=0))
    assert split.on_impact == pytest.approx(shares.sel(series="policy", time=0))
    assert path.moments_at(4.5)["export_share"] == pytest.approx(shares.sel(series="policy")[4])
    assert path.baseline.welfare_gain() == 0


@pytest.mark.parametrize(("horizon", "last"), [(None, 6), (2, 2)])
def test_welfare_is_the_discounted_sum_over_dates(path, paths, horizon, last):
    gap = paths.foreign_log_consumption.diff("series").squeeze().to_numpy()[:, : last + 1]
    gains = np.expm1(np.average(gap, axis=1, weights=1.08 ** -np.arange(last + 1)))
    assert path.welfare_gain(horizon, "foreign") == pytest.approx(gains.mean(), rel=1e-12)
    error = gains.std(ddof=1) / np.sqrt(3)
    assert path.welfare_standard_error(horizon, "foreign") == pytest.approx(error)


def test_the_dataset_is_laid_out_as_a_ladder_models(path, paths):
    ours = path.to_xarray()
    theirs = solve_transition(Markups(), {"trade_cost": 1.2}).to_xarray()
    for name in ("growth", "baseline_export_share", "log_consumption", "welfare_gain"):
        assert (ours[name].dims, ours[name].attrs) == (theirs[name].dims, theirs[name].attrs)
    effects = paths.export_share.diff("series").squeeze()
    error = effects.std("replication", ddof=1) / np.sqrt(3)
    found = ours.standard_error.sel(measure="export_share", series="effect")
    np.testing.assert_allclose(found, error)


def test_with_fixed_rates_news_moves_nothing_until_the_change():
    later = solve_transition(MODEL, CUT, announced=2, phase_in=2, **SIZE).to_xarray()
    effect = (later.export_share - later.baseline_export_share).to_numpy()
    assert not effect[:2].any()
    assert 0 < effect[2] < effect[3] < effect[4]


def test_a_run_has_effects_and_their_errors(path, paths):
    run = abm.simulate_transition(path, years=6, seed=4)
    effects = paths.export_share.diff("series").sel(time=slice(1, 6)).mean(["series", "time"])
    found = run.moments["effect_on_export_share"]
    assert found["simulated"] == pytest.approx(effects.mean())
    assert found["standard_error"] == pytest.approx(effects.std(ddof=1) / np.sqrt(3))
    assert run.moments["baseline_innovation_rate"]["exact"] == pytest.approx(0.135 + 0.865 * 0.0295)
    assert run.validate().passed
    shorter = abm.simulate_transition(path, years=2, seed=4).to_xarray()
    assert "firm_sizes" in run.report().figures
    same = shorter.path.sel(measure="growth")
    xr.testing.assert_allclose(same, run.to_xarray().path.sel(measure="growth", year=[1, 2]))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"start": {"gap": 0}}, "no ladder"),
        ({"announced": 1.5}, "whole years"),
        ({"announced": 7}, "ends in year 7"),
        ({"phase_in": 2, "endogenous": True}, "comes at once"),
        ({"endogenous": "no"}, "true or false"),
    ],
)
def test_what_the_model_cannot_do_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        solve_transition(MODEL, CUT, **SIZE, **options)


def test_what_a_path_does_not_know_is_refused(path):
    for ask, cause in (
        (lambda: path.distribution_at(1), "no ladder"),
        (lambda: path.welfare_gain(7), "beyond the 6 years"),
        (lambda: path.moments_at(7), "beyond the 6 years"),
        (lambda: path.welfare_gain(2.5), "whole years"),
    ):
        with pytest.raises(InputError, match=cause):
            ask()


@pytest.mark.parametrize(
    "compute",
    [
        lambda: solve_transition(Markups(max_gap=2), {"trade_cost": 1.2}),
        lambda: solve_transition(MODEL, {"elasticity": 2, "barrier": 0}, **SIZE),
        lambda: MODEL.replace(elasticity=2, barrier=0).solve(),
    ],
)
def test_results_keep_their_warnings_when_saved_or_pickled(compute, tmp_path):
    with pytest.warns(ModelWarning) as raised:
        result = compute()
    assert str(raised[0].message) in result.warnings()
    result.save(tmp_path / "result.nc")
    for copy in (load_result(tmp_path / "result.nc"), pickle.loads(pickle.dumps(result))):
        assert copy.warnings() == result.warnings()
        xr.testing.assert_equal(copy.to_xarray(), result.to_xarray())


def test_the_command_keeps_each_economy_beside_the_common_files(tradeladder):
    options = "--to tariff=0.2 --lines 300 --horizon 3 --replications 2 --json"
    found = tradeladder("transition", "creative_destruction", *options.split()).json
    folder = Path(found["out"])
    each = xr.load_dataset(folder / "transition.nc").welfare_gain
    assert (found["horizon"], found["welfare_gain"]) == (3, pytest.approx(each.mean()))
    assert "baseline_growth" in load_result(folder).to_xarray()
    for name in ("moments", "welfare_gain", "effects", "welfare"):
        assert (folder / f"{name}.csv").exists()
