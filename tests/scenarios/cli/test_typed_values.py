"""What a user types is used, refused or warned of."""

import warnings
from pathlib import Path

import numpy as np
import pytest
import tomli_w

import abm
from analytic import (
    Experiment,
    InputError,
    Markups,
    ModelWarning,
    TradePolicy,
    solve_transition,
)
from scenarios import calibrate, optimal_policy, policy_war, sweep
from scenarios.studies.calibration import load_problem

SMALL = {"max_gap": 8, "leader_catch_up": 2}
FIT = {"model": "markups", "parameters": SMALL, "free": {"trade_cost": [1.1, 1.5]}}
COVARIANCE = {"names": ["growth", "hhi"], "matrix": [[4.0, 3.0], [3.0, 9.0]]}


def scenario(**simulation):
    content = {"model": "markups", "parameters": SMALL, "simulation": simulation}
    Path("s.toml").write_text(tomli_w.dumps(content))
    return "s.toml"


def test_the_nearest_word_on_an_error_wins(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    targets = {
        "growth": {"value": 1.0, "standard_error": 2.0},
        "hhi": {"value": 1.0, "standard_error": 3.0},
    }
    (tmp_path / "t.toml").write_text(tomli_w.dumps({"targets": targets, "covariance": COVARIANCE}))
    fit = FIT | {"targets_file": "~/t.toml"}
    typed = load_problem(fit | {"targets": {"growth": {"standard_error": 10.0}}})
    assert typed.target_covariance() == pytest.approx(np.array([[100, 15], [15, 9]]))
    own = COVARIANCE | {"matrix": [[1.0, 0.5], [0.5, 1.0]]}
    assert load_problem(fit | {"covariance": own}).target_covariance().tolist() == own["matrix"]


def test_a_calibration_names_what_it_cannot_use():
    fit = FIT | {"targets": {"growth": 0.02}, "search": {"local": True, "polish": 0}}
    with pytest.raises(InputError, match="did you mean 'growth'"):
        load_problem(fit | {"covariance": COVARIANCE | {"names": ["grwoth", "hhi"]}})
    with pytest.raises(InputError, match="is tied"):
        load_problem(fit | {"tied": {"elasticity": "trade_cost"}}, {"elasticity": 9})
    spare = {"simulation": {"lines": 9}, "transition": {"announced": 1}, "covariance": COVARIANCE}
    with pytest.warns(ModelWarning):
        said = " ".join(calibrate(fit | spare | {"parameters": {"max_gap": 2}}).warnings())
    assert all(word in said for word in ("[simulation]", "[transition]", "hhi", "max_gap"))


def test_a_typed_seed_beats_the_files(tradeladder):
    options = ("--over", "trade_cost=1.2", "--years", 2, "--json")
    file = scenario(seed=3, lines=300)
    for seed, typed in ((3, ()), (7, ("--seed", 7)), (1, ("--seed", 1))):
        [point] = tradeladder("sweep", file, *options, *typed).json["points"]
        run = abm.simulate(Markups(**SMALL, trade_cost=1.2), 300, 2, seed)
        assert point["simulated_growth"] == run.moments["growth"]["simulated"]


def test_a_transition_simulates_with_the_files_settings(tradeladder):
    command = ("transition", scenario(seed=3, lines=300), "--to", "trade_cost=1.2", "--json")
    path = solve_transition(Markups(**SMALL), {"trade_cost": 1.2})
    run = abm.simulate_transition(path, lines=300, years=2, seed=3)
    assert tradeladder(*command, "--years", 2).json["moments"]["growth"] == run.moments["growth"]
    assert "(seed, lines) is not used" in tradeladder(*command).json["warnings"][0]


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("sweep markups --over elasticity=7,8 --over elasticity=9", "twice"),
        ("sweep markups --over elasticity=7,8 --set elasticity=9", "both"),
        ("transition creative_destruction --to tariff=0.3 --horizon 2.5", "whole years"),
        ("transition creative_destruction --to tariff=0.3 --horizon 2 --years 3", "conflict"),
    ],
)
def test_conflicts_are_refused(tradeladder, command, cause):
    result = tradeladder(*command.split())
    assert result.status == 2 and cause in result.err


def test_workers_warnings_are_printed_and_kept(tradeladder):
    result = tradeladder("sweep", "markups", "--over", "max_gap=2,3", "--threads", 2, "--json")
    page = Path(result.json["out"], "report.html").read_text("utf-8")
    for text in (result.err, result.json["warnings"][0], page):
        assert "at 2 of 2 points" in text and "max_gap" in text


@pytest.mark.parametrize(
    "slip",
    [
        lambda: sweep(Markups, {"trade_cost": [1.2]}),
        lambda: sweep(Markups(), ["trade_cost"]),
        lambda: sweep(Markups(), {"trade_cost": [1.2]}, simulation={"line": 5}),
        lambda: calibrate(Markups()),
        lambda: optimal_policy(TradePolicy),
        lambda: solve_transition(Markups(), Markups()),
    ],
)
def test_slips_get_a_clear_error(slip):
    with pytest.raises(InputError):
        slip()


@pytest.mark.parametrize(
    ("search", "instrument", "grid", "retaliation", "warns"),
    [
        (optimal_policy, "tariff", [0.0, 0.04], False, True),
        (optimal_policy, "tariff", [0.0, 0.5], False, False),  # Prohibitive.
        (optimal_policy, "tariff", [0.0, 0.08], True, False),  # Nothing is allowed below 0.
        (optimal_policy, "tariff", [0.04, 0.08], True, True),
        (optimal_policy, "subsidy", [0.0, 0.85], False, True),
        (policy_war, "tariff", [0.0, 0.04], False, True),
        (policy_war, "tariff", [0.0, 0.5], False, False),
    ],
)
def test_a_best_policy_at_the_edge(search, instrument, grid, retaliation, warns):
    options = {"tariffs" if instrument == "tariff" else "subsidies": grid}
    options |= {"retaliation": True} if retaliation else {}
    with warnings.catch_warnings(record=True, action="always") as raised:
        search(Experiment(step=0.5), instrument, [5], **options)
    assert any("end of its grid" in str(one.message) for one in raised) == warns
