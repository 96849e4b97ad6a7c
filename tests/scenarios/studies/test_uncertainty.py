"""From the targets' errors to the estimates' covariance, and on to the answers."""

import warnings
from pathlib import Path

import numpy as np
import pytest
import tomli_w
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from analytic import InputError, Markups, MarkupsTariffs, TradePolicy, solve_transition
from benchmarks import coverage
from scenarios import calibrate, intervals, load_result, load_scenario
from scenarios.studies.calibration.identification import NoisyJacobian
from scenarios.studies.calibration.inference import overidentification, parameter_covariance

EXACTLY_IDENTIFYING = {"entry_rate": 0.04, "growth": 0.02}
SMALL = {"max_gap": 3, "leader_catch_up": 1.0}
FREE = {"entrant_cost": [5, 90], "incumbent_cost": [0.5, 4]}


@pytest.fixture(autouse=True)
def short_ladders_may_crowd_their_cap():
    warnings.filterwarnings("ignore", ".*max_gap")


def fit(errors, model=None, **rest):
    """A calibration to a model's own moments, each with an error that is a share of it."""
    model = model or Markups(**SMALL)
    moments = model.solve().moments
    targets = {
        name: {"value": moments[name], "standard_error": share * moments[name]}
        for name, share in errors.items()
    }
    base = {"model": model.model_name, "parameters": SMALL, "free": FREE, "targets": targets}
    return base | {"search": {"local": True}} | rest


def exact_slopes(values):
    return NoisyJacobian(values, np.full_like(values, 1e-9))


@given(st.integers(0, 10**6))
def test_covariance_and_test_are_those_of_generalized_least_squares(seed):
    random = np.random.default_rng(seed)
    slopes, shocks, misses = (random.normal(size=size) for size in ((5, 2), (5, 9), 5))
    noise = shocks @ shocks.T
    root = np.linalg.inv(np.linalg.cholesky(noise))
    found = parameter_covariance(exact_slopes(slopes), root, noise, is_absolute=False)
    assert found == pytest.approx(np.linalg.inv(slopes.T @ np.linalg.solve(noise, slopes)))
    [least] = np.linalg.lstsq(root @ slopes, root @ misses)[1]
    test = overidentification(exact_slopes(slopes), misses, noise)
    assert test == pytest.approx((least, 3, stats.chi2.sf(least, 3)))


def test_a_distance_in_absolute_values_has_the_variance_of_a_median():
    found = parameter_covariance(exact_slopes(np.ones((3, 1))), np.eye(3), np.eye(3), True)
    assert found.item() == pytest.approx(1 - np.sqrt(3) / np.pi, rel=0.04)  # Not the mean's 1/3.


def test_shares_that_add_up_lose_a_degree_of_freedom():
    shares = np.array([0.1, 0.2, 0.3, 0.4])
    noise = (np.diag(shares) - np.outer(shares, shares)) / 100
    slopes = exact_slopes(np.array([[1.0], [-1], [0], [0]]))
    test = overidentification(slopes, np.array([0, 0, 0.01, -0.01]), noise)
    assert test[:2] == pytest.approx((100 * 0.01**2 * (1 / 0.3 + 1 / 0.4), 2))


def test_simulation_noise_adds_to_that_of_the_data():
    size = {"lines": 300, "years": 4}
    problem = fit({"entry_rate": 0.05}, free={"entrant_cost": [5, 90]}, simulation=size)
    problem["search"]["polish"] = 0
    exact = calibrate(problem).covariance().iloc[0, 0]
    target = problem["targets"]["entry_rate"]
    target["simulated"] = True
    simulated = calibrate(problem).covariance().iloc[0, 0]
    poisson = target["value"] / (300 * 4)  # The variance of a count of entries, per line and year.
    assert (simulated / exact - 1) * target["standard_error"] ** 2 == pytest.approx(
        poisson, rel=0.6
    )


def test_intervals_cover_the_truth_in_generated_panels():
    truth = coverage.welfare_gain(Markups(**coverage.FIXED, **coverage.HIDDEN))
    misses = []
    for seed in range(201, 207):
        found = calibrate(coverage.problem_from(seed) | {"distance": "optimal"})
        table = found.estimates()
        misses += list((table.estimate - list(coverage.HIDDEN.values())) / table.standard_error)
        gain = intervals(found, coverage.welfare_gain).iloc[0]
        misses.append((gain.value - truth) / gain.standard_error)
    # In units of their errors, misses should have a mean square of one.
    assert 0.4 < np.mean(np.square(misses)) < 2
    assert np.mean(np.abs(misses) < 1.96) > 0.8


def test_solve_gives_each_target_its_own_error_back(tradeladder):
    tied = {f"foreign_{name}": name for name in FREE}
    found = calibrate(fit(EXACTLY_IDENTIFYING, MarkupsTariffs(**SMALL), tied=tied))
    folder = found.report(figures=False).write("fit")
    for file in ("scenario.toml", "calibration.nc"):
        solved = tradeladder("solve", folder / file, "--json").json
        for name, target in found.problem.targets.items():
            assert solved["standard_errors"][name] == pytest.approx(target.standard_error, rel=1e-3)
    errors = solved["standard_errors"]
    assert errors["foreign_entry_rate"] == pytest.approx(errors["entry_rate"], rel=1e-4)  # Tied.
    assert load_result(folder).to_xarray().covariance.values == pytest.approx(found.covariance())
    page = (folder / "report.html").read_text("utf-8")
    assert "Searched from" in page and ">Lower<" not in page and "95% interval, from" in page

    changed = tradeladder("solve", folder / "scenario.toml", "--set", "entrant_cost=30", "--json")
    assert "entrant_cost no longer has its calibrated value" in changed.err
    assert changed.json["standard_errors"]["entry_rate"] < errors["entry_rate"] / 2


def test_transition_and_policy_give_the_delta_methods_interval(tradeladder):
    found = calibrate(fit(EXACTLY_IDENTIFYING))
    folder = found.report(figures=False).write("fit")

    def gain(name, factor):
        value = factor * getattr(found.parameters, name)
        model = found.parameters.replace(**{name: value})
        return solve_transition(model, {"trade_cost": 1.1}).welfare_gain(15) / value * factor

    slopes = np.array([(gain(name, 1.01) - gain(name, 0.99)) / 0.02 for name in FREE])
    expected = np.sqrt(slopes @ found.covariance().to_numpy() @ slopes)
    common = (folder / "scenario.toml", "--horizon", 15, "--json")
    path = tradeladder("transition", *common, "--to", "trade_cost=1.1").json
    assert path["welfare_gain_standard_error"] == pytest.approx(expected, rel=0.01)
    low, high = path["welfare_gain"] + 1.96 * expected * np.array([-1, 1])
    assert path["welfare_gain_interval"] == pytest.approx([low, high], abs=expected / 20)
    assert path["effect_intervals"]["growth"]["15"]["standard_error"] > 0
    assert load_scenario(Path(path["out"], "scenario.toml")).uncertainty.names == list(FREE)

    policy = tradeladder("policy", *common, "--over", "trade_cost=1.1").json
    assert policy["best"][0]["welfare_gain_standard_error"] == pytest.approx(expected, rel=0.01)
    for result in (path, policy):
        assert "95% interval from" in Path(result["out"], "report.html").read_text("utf-8")


def test_warnings_travel_with_the_scenario(tradeladder):
    errors = {"entry_rate": 0.9, "growth": 0.001, "import_share": 0.001}
    problem = fit(errors, free=FREE | {"incumbent_cost": [1.5, 4]}, distance="optimal")
    problem["targets"]["import_share"]["value"] *= 1.2
    Path("fit.toml").write_text(tomli_w.dumps(problem))
    result = tradeladder("calibrate", "fit.toml", "--threads", 1, "--out", "fit", "--json").json
    test = result["overidentification"]
    assert test["statistic"] == pytest.approx(result["distance"], rel=1e-4)
    assert test["degrees_of_freedom"] == 3 - 1 and test["p_value"] < 0.01  # One is on its bound.
    solved = tradeladder("solve", "fit/scenario.toml", "--out", "solved", "--json")
    page = Path("solved/report.html").read_text("utf-8")
    for words in ("sits on a bound", "is weakly identified", "misses its targets"):
        assert all(words in text for text in (solved.err, str(solved.json["warnings"]), page))


def test_errors_that_are_zero_or_missing_are_named():
    errors = {"entry_rate": 0.05, "growth": 0.0}
    with pytest.raises(InputError, match="that of growth is zero or missing"):
        calibrate(fit(errors, distance="optimal"))
    assert "standard error of growth is zero" in str(calibrate(fit(errors)).warnings())
    problem = fit(errors)
    del problem["targets"]["growth"]["standard_error"]
    found = calibrate(problem)
    assert "No standard_error is given for growth" in str(found.warnings())
    with pytest.raises(InputError, match="every target has a standard_error"):
        intervals(found, lambda model: model.entrant_cost)


def scenario_file(folder, model=None, **uncertainty):
    model = model or Markups(**SMALL)
    known = {"names": ["trade_cost"], "estimates": [model.trade_cost], "covariance": [[1e-4]]}
    content = {"model": model.model_name, "parameters": model.to_dict()}
    (folder / "s.toml").write_text(tomli_w.dumps(content | {"uncertainty": known | uncertainty}))
    return folder / "s.toml"


def test_a_limit_or_a_cutoff_beside_the_estimate_does_not_spoil_the_slope(tmp_path):
    at_limit = scenario_file(tmp_path, Markups(trade_cost=1.0))
    found = intervals(at_limit, lambda model: 3 * model.trade_cost)
    assert found.standard_error.item() == pytest.approx(0.03)
    beside = scenario_file(tmp_path, TradePolicy(trade_cost=1.2))
    with pytest.warns(UserWarning, match="jump or kink"):
        found = intervals(beside, lambda model: model.trade_cost + (model.trade_cost > 1.201))
    assert found.standard_error.item() == pytest.approx(0.01)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        ({"names": ["trade_cots"]}, "trade_cost"),
        ({"names": ["max_gap"]}, "continuous"),
        ({"covariance": [[-1.0]]}, "semidefinite"),
        ({"covariance": [[1.0, 0.0]]}, "a row and a column"),
        ({"estimates": ["1"]}, "estimates"),
        ({"covarience": []}, "covariance"),
    ],
)
def test_a_damaged_table_is_refused(tmp_path, damage, cause):
    with pytest.raises(InputError, match=cause):
        load_scenario(scenario_file(tmp_path, **damage))
