"""A result has the same warnings in Python, from the command, once saved, and on any worker."""

import pickle
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from distributed import LocalCluster

import tradeladder as tl
from scenarios.examples.starter import Starter
from tradeladder.core.caught_warnings import recorded_warnings
from tradeladder.core.workers.jobs import run_jobs

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ON_A_BOUND = "from the calibration: imitation sits on a bound."
FIT = """
model = "mine.py"
[parameters]
max_gap = 4
[free]
imitation = [0.3, 0.4]
research_cost = [0.2, 20.0]
[targets]
growth = { value = 0.018, standard_error = 0.001 }
aggregate_markup = { value = 1.2, standard_error = 0.02 }
[search]
local = true
"""
FOUR_AT_ONCE = threading.Barrier(4)


class Talkative(Starter):
    crowded_cap = 1

    def solve(self):
        FOUR_AT_ONCE.wait(60)
        warnings.warn(f"the subsidy is {self.subsidy}", tl.ModelWarning, stacklevel=1)
        warnings.warn("at every point", tl.ModelWarning, stacklevel=1)
        FOUR_AT_ONCE.wait(60)
        return super().solve()


def own_warnings(subsidy):
    return [f"the subsidy is {subsidy}", "at every point"]


@pytest.mark.filterwarnings("default::UserWarning")
def test_results_made_on_four_threads_at_once_each_keep_their_own(recwarn):
    subsidies = [0.0, 0.1, 0.2, 0.3]
    with recorded_warnings() as heard_here, ThreadPoolExecutor(4) as pool:
        solved = list(pool.map(lambda s: Talkative(subsidy=s, max_gap=2).solve(), subsidies))
    assert [one.warnings() for one in solved] == list(map(own_warnings, subsidies))
    assert heard_here == []


def test_on_a_worker_with_four_threads_each_warning_lands_on_its_point(monkeypatch):
    monkeypatch.setattr("scenarios.studies.sweeps._cap_warnings", lambda *_: [])
    subsidies = [0.0, 0.1, 0.2, 0.3]
    local = {"host": "127.0.0.1", "dashboard_address": None, "protocol": "tcp://"}
    local["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    with LocalCluster(n_workers=1, threads_per_worker=4, processes=False, **local) as cluster:
        address = cluster.scheduler_address
        swept = tl.sweep(Talkative(max_gap=2), {"subsidy": subsidies}, scheduler=address)
        with recorded_warnings() as relayed:
            run_jobs(warnings.warn, ["from a task"], scheduler=address)
    assert [text.split(" | ") for text in swept.warning.values] == list(
        map(own_warnings, subsidies)
    )
    assert "from a task" in relayed


def test_a_tasks_warnings_reach_the_caller_from_its_threads():
    with recorded_warnings() as texts:
        run_jobs(warnings.warn, ["one", "two"], threads=2)
    assert sorted(texts) == ["one", "two"]


def test_warnings_that_are_held_back_or_ignored_inside_reach_no_outer_recording():
    with recorded_warnings() as outer:
        with recorded_warnings(show=False) as held:
            warnings.warn("held", stacklevel=1)
        with warnings.catch_warnings(action="ignore"), recorded_warnings() as inner:
            warnings.warn("ignored", stacklevel=1)
    assert (outer, held, inner) == ([], ["held"], ["ignored"])


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_recording_of_some_warnings_lets_the_others_pass():
    some = recorded_warnings(show=False, category=tl.ModelWarning, matching="the cap")
    with recorded_warnings() as outer, some as held:
        warnings.warn("the cap binds", tl.ModelWarning, stacklevel=1)
        warnings.warn("the cap is odd", RuntimeWarning, stacklevel=1)
        warnings.warn("no entry", tl.ModelWarning, stacklevel=1)
    assert (held, outer) == (["the cap binds"], ["the cap is odd", "no entry"])


@pytest.mark.filterwarnings("default::UserWarning")
def test_a_warning_that_was_shown_once_is_recorded_again(recwarn):
    for _ in range(3):
        with recorded_warnings() as texts:
            warnings.warn("again", stacklevel=1)
        assert texts == ["again"]


@pytest.fixture
def fitted(tradeladder):
    tradeladder("new", "mine.py")
    Path("fit.toml").write_text(FIT)
    done = tradeladder("calibrate", "fit.toml", "--threads", 1, "--out", "fit", "--json")
    assert done.json["warnings"] == tl.load_result("fit").warnings()
    return done


def test_a_calibrations_warnings_follow_its_parameters_everywhere(fitted, tradeladder):
    model = tl.load_scenario("fit/scenario.toml").parameters
    economy = model.solve()
    results = [
        economy,
        tl.calibrate("fit.toml").parameters.solve(),
        pickle.loads(pickle.dumps(model.replace(subsidy=0.1))).solve(),
        tl.simulate(economy, 50, 2),
        tl.solve_transition(model, {"subsidy": 0.1}, step=1),
        tl.optimal_policy(model, {"subsidy": [0, 0.1]}, horizons=[5]),
        tl.sweep(model, {"subsidy": [0, 0.1]}),
    ]
    for result in results:
        assert [text for text in result.warnings() if "imitation sits" in text] == [ON_A_BOUND]
    plain = type(model)(**model.to_dict())
    assert plain == model and ON_A_BOUND not in plain.solve().warnings()
    assert ON_A_BOUND not in tl.solve_transition(plain, {"subsidy": 0.1}, step=1).warnings()

    commands = {
        "solve": ((), economy),
        "run": (("--lines", 50, "--years", 2), results[3]),
        "sweep": (("--over", "subsidy=0,0.1", "--threads", 1), results[-1]),
    }
    for command, (options, result) in commands.items():
        done = tradeladder(command, "fit", *options, "--out", command, "--json")
        assert done.json["warnings"] == result.warnings() == tl.load_result(command).warnings()
        assert ON_A_BOUND in tl.load_scenario(command).parameters.solve().warnings()


def test_compare_keeps_a_calibrations_standard_errors(fitted, tradeladder):
    alone = tradeladder("solve", "fit", "--json").json["standard_errors"]
    done = tradeladder("compare", "fit/scenario.toml", "mine.py", "--json").json
    assert done["cases"]["fit/scenario.toml"]["standard_errors"] == pytest.approx(alone)
    assert alone["growth"] > 0 and done["cases"]["mine.py"]["standard_errors"] == {}
    assert f"fit/scenario.toml: {ON_A_BOUND}" in done["warnings"]


def test_a_sweep_checks_the_cap_at_its_corners():
    swept = tl.sweep(Starter(max_gap=6), {"imitation": [0.02, 0.5, 10]})
    [text] = [one for one in swept.warnings() if "outermost" in one]
    assert text.startswith("at 1 of the 2 outermost points, for example imitation=0.02: ")
