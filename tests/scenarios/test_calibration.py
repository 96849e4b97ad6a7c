from pathlib import Path

import numpy as np
import pytest
import tomli_w

from analytic import InputError, Markups
from scenarios import calibrate, load_scenario
from scenarios.calibration import load_problem

EXAMPLES = Path(__file__).parents[2] / "scenarios" / "examples"
FIXED = {"max_gap": 8, "leader_catch_up": 0.5}
HIDDEN = {"step_size": 0.078, "entrant_cost": 25.0, "trade_cost": 1.33}
FREE = {"step_size": [0.05, 0.1], "entrant_cost": [15, 30], "trade_cost": [1, 1.5]}


def problem(**changes):
    moments = Markups(**FIXED, **HIDDEN).solve().moments
    targets = {
        n: {"value": moments[n], "standard_error": 1e-3}
        for n in ("growth", "entry_rate", "import_share", "rd_share")
    }
    base = {"model": "markups", "parameters": FIXED, "free": FREE, "targets": targets}
    return base | {"search": {"generations": 3}} | changes


@pytest.mark.parametrize("distance", ["symmetric", "optimal"])
def test_a_hidden_vector_is_recovered(tradeladder, distance):
    Path("fit.toml").write_text(tomli_w.dumps(problem(distance=distance)), encoding="utf-8-sig")
    result = tradeladder("calibrate", "fit.toml", "--threads", 1, "--json").json
    saved = load_scenario(Path(result["out"]) / "scenario.toml").parameters.to_dict()
    assert saved == result["parameters"]
    assert {name: saved[name] for name in HIDDEN} == pytest.approx(HIDDEN, rel=0.01)


def test_a_parameter_that_no_target_moves_is_flagged():
    found = calibrate(problem(targets={"growth": {"value": 0.015}}, search={"generations": 0}))
    assert any("identif" in warning for warning in found.warnings())


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"free": {"trade_cost": [0.9, 1.5]}}, "trade_cost"),
        ({"free": {"step_siz": [0.1, 0.2]}}, "step_size"),
        ({"targets": {"grwoth": {"value": 0.02}}}, "growth"),
    ],
)
def test_bad_problems_are_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        calibrate(problem(**changes))


def test_an_open_limit_may_be_a_bound():
    problem = load_problem(EXAMPLES / "calibrate_markups.toml")
    assert problem.at(np.ones(8)).leader_weight == pytest.approx(0.5)
