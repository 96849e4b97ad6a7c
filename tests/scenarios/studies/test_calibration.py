from pathlib import Path

import numpy as np
import pytest
import tomli_w

import abm
from analytic import (
    CreativeDestruction,
    InputError,
    Markups,
    SolveError,
    TradePolicy,
    TwoSector,
    solve_transition,
)
from scenarios import calibrate, load_scenario
from scenarios.studies.calibration import load_problem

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
        ({"tied": {"step_size": "trade_cost"}}, "not free"),
        ({"targets": {"grwoth": {"value": 0.02}}}, "growth"),
    ],
)
def test_bad_problems_are_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        calibrate(problem(**changes))


def test_an_open_limit_may_be_a_bound():
    problem = load_problem("markups")
    assert problem.at(np.ones(8)).leader_weight == pytest.approx(0.5)


def local(model, free, targets, **rest):
    search = {"local": True, "polish": 8}
    return {
        "model": model,
        "free": free,
        "targets": targets,
        "search": search,
        "distance": "relative_squares",
        **rest,
    }


@pytest.mark.parametrize(
    ("truth", "name", "bounds"),
    [
        (TwoSector(entry_cost=1.0), "entry_cost", [0.7, 1.2]),
        (TradePolicy(entrant_cost=60), "entrant_cost", [30, 90]),
    ],
)
def test_other_ladder_models_calibrate(truth, name, bounds):
    targets = {"entry_rate": truth.solve().moments["entry_rate"]}
    found = calibrate(local(truth.model_name, {name: bounds}, targets))
    assert getattr(found.parameters, name) == pytest.approx(getattr(truth, name), rel=1e-3)


def test_a_simulated_target_is_met_on_shared_random_numbers():
    size = {"lines": 20_000, "years": 20}
    value = abm.simulate(Markups(**FIXED, entrant_cost=18), **size).moments["entry_rate"][
        "simulated"
    ]
    targets = {"entry_rate": {"value": value, "simulated": True}}
    found = calibrate(
        local("markups", {"entrant_cost": [15, 30]}, targets, parameters=FIXED, simulation=size)
    )
    assert found.parameters.entrant_cost == pytest.approx(18, rel=0.01)


def test_a_target_along_a_transition():
    change = {"to": {"trade_cost": 1.1}}
    value = solve_transition(Markups(**FIXED, trade_cost=1.4), **change).moments_at(3)[
        "import_share"
    ]
    targets = {"later": {"value": value, "moment": "import_share", "year": 3}}
    found = calibrate(
        local("markups", {"trade_cost": [1.2, 1.5]}, targets, parameters=FIXED, transition=change)
    )
    assert found.parameters.trade_cost == pytest.approx(1.4, rel=1e-3)


def test_a_common_tariff_is_inferred_from_the_trade_share():
    size, truth = (
        {"lines": 2_000, "years": 20, "replications": 2},
        CreativeDestruction(tariff=0.35, foreign_tariff=0.35),
    )
    targets = {
        "export_share": abm.simulate(truth, **size, threads=1).moments["export_share"]["simulated"]
    }
    tied = {"foreign_tariff": "tariff"}
    found = calibrate(
        local("creative_destruction", {"tariff": [0.2, 0.6]}, targets, tied=tied, simulation=size)
    )
    assert (
        found.parameters.tariff == found.parameters.foreign_tariff == pytest.approx(0.35, abs=0.02)
    )


def test_the_standard_error_is_the_delta_methods_and_a_bound_is_flagged():
    def entry(cost):
        return TwoSector(entry_cost=cost).solve().moments["entry_rate"]

    targets = {"entry_rate": {"value": entry(1), "standard_error": 0.002}}
    error = (
        calibrate(local("two_sector", {"entry_cost": [0.7, 1.2]}, targets))
        .estimates()
        .standard_error
    )
    assert error.item() == pytest.approx(0.002 * 0.002 / (entry(0.999) - entry(1.001)), rel=0.01)
    assert (
        "on a bound"
        in calibrate(local("two_sector", {"entry_cost": [0.7, 0.95]}, targets)).warnings()[0]
    )


def test_failures_are_counted_and_never_reported_as_a_fit():
    hopeless = {
        "model": "two_sector",
        "targets": {"entry_rate": 0.02},
        "search": {"generations": 0, "polish": 0},
    }
    found = calibrate(hopeless | {"free": {"entry_cost": [1, 6]}})
    assert any("evaluations failed" in warning for warning in found.warnings())
    assert np.isfinite(found.distance)
    with pytest.raises(SolveError, match="fails wherever"):
        calibrate(local("two_sector", {"entry_cost": [5, 6]}, {"entry_rate": 0.02}))


def test_a_checkpoint_spares_finished_work(tmp_path, monkeypatch):
    quick = problem(search={"generations": 1, "polish": 1})
    first = calibrate(quick, checkpoint=tmp_path)
    monkeypatch.setattr("scenarios.studies.calibration.objective.evaluate", pytest.fail)
    assert calibrate(quick, checkpoint=tmp_path).parameters == first.parameters


@pytest.mark.parametrize(
    ("encoding", "line_end"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")]
)
def test_a_typed_targets_file(tmp_path, encoding, line_end):
    text = "# España\n[targets]\ngrowth = 0.02\nhhi = { value = 1, standard_error = 1e-2 }\n"
    (tmp_path / "targets.toml").write_bytes(text.replace("\n", line_end).encode(encoding))
    fit = {"model": "markups", "free": FREE, "targets_file": "targets.toml"}
    (tmp_path / "fit.toml").write_text(tomli_w.dumps(fit))
    assert load_problem(tmp_path / "fit.toml").data.tolist() == [0.02, 1]
    for wrong, cause in [
        (text.encode("cp1252"), "line 1: not UTF-8"),
        (text.replace(".", ",").encode(), "decimal point"),
    ]:
        (tmp_path / "targets.toml").write_bytes(wrong)
        with pytest.raises(InputError, match=cause):
            load_problem(tmp_path / "fit.toml")


def test_a_panels_targets_lead_back_to_its_parameter(tradeladder):
    changes = [
        part
        for item in (FIXED | {"entrant_cost": 18}).items()
        for part in ("--set", "{}={}".format(*item))
    ]
    tradeladder("run", *changes, "--lines", 2000, "--years", 10, "--panel", "csv", "--out", "run")
    tradeladder("moments", "run/panel.csv", "--draws", 50, "--out", "measured")
    fit = local("markups", {"entrant_cost": [10, 30]}, {}, parameters=FIXED, distance="optimal")
    fit |= {
        "targets_file": "measured/targets.toml",
        "use": ["yearly_entry_rate", "top_seller_turnover"],
    }
    Path("fit.toml").write_text(tomli_w.dumps(fit))
    found = tradeladder("calibrate", "fit.toml", "--threads", 1, "--json").json["estimates"][
        "entrant_cost"
    ]
    assert abs(found["estimate"] - 18) < 3 * found["standard_error"] < 4
