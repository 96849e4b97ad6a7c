"""A model in a user's file, on every command."""

import importlib
import json
import pickle
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import scenarios
from analytic import InputError
from tradeladder.core.caught_warnings import recorded_warnings

# One step of lead at most, so that the game has Aghion, Harris, Howitt and Vickers's closed form.
ONE_STEP = """
from __future__ import annotations

import numpy as np

import tradeladder as tl
from margins import margin

print("loading")


class OneStep(tl.LadderModel):
    model_name = "one_step"
    step_size: float = tl.parameter(0.1, "λ", "step", gt=0, le=1)
    cost: float = tl.parameter(2.0, "β", "scale of the R&D cost", gt=0)
    discount_rate: float = tl.parameter(0.05, "ρ", "time preference", gt=0)
    crowded_cap = 1

    def ladder(self):
        gap = np.arange(-1, 2)
        home = tl.Event("home", gap + 2, "home", home_steps=1, active=gap < 1)
        rival = tl.Event("rival", gap, "foreign", foreign_steps=1, active=gap > -1)
        return tl.Ladder({"gap": gap}, [home, rival], self.step_size)

    def flows(self, prices):
        leads = np.outer(self.states["gap"], [1, -1]) > 0
        cost = tl.ResearchCost(self.cost / 2, 2)
        return tl.Flows(profits=leads * margin(self), costs={"home": cost, "rival": cost})
"""
MARGINS = "def margin(model):\n    return 1 - 1 / (1 + model.step_size)\n"
CALIBRATION = """
model = "{model}"
[free]
cost = [0.5, 6.0]
[targets]
growth = {growth}
[search]
local = true
"""


def closed_form_growth(cost=2.0, step=0.1, rho=0.05):
    from math import log, sqrt

    level = sqrt(rho**2 + 2 * (1 - 1 / (1 + step)) / cost) - rho
    behind = sqrt((rho + level) ** 2 + level**2) - (rho + level)
    return 2 * behind / (2 * level + behind) * level * log(1 + step)


@pytest.fixture
def model(tmp_path):
    folder = tmp_path / "my models"
    folder.mkdir()
    (folder / "margins.py").write_text(MARGINS)
    (folder / "mine.py").write_text(ONE_STEP, "utf-8")
    return folder / "mine.py"


def test_solve_gives_the_closed_form_and_its_slope(tradeladder, model):
    found = tradeladder("solve", model, "--set", "cost=3", "--derivatives", "--json").json
    assert found["moments"]["growth"] == pytest.approx(closed_form_growth(3.0), rel=1e-9)
    slope = (closed_form_growth(3.0001) - closed_form_growth(2.9999)) / 0.0002
    assert found["derivatives"]["growth"]["cost"] == pytest.approx(slope, rel=1e-5)


def test_a_results_folder_reruns_after_the_file_is_gone(tradeladder, model):
    size = ("--lines", 500, "--years", 3, "--panel", "none", "--json")
    first = tradeladder("run", model, "--set", "cost=3", *size, "--out", "first").json
    shutil.rmtree(model.parent)
    shutil.move("first", "moved")
    again = tradeladder("run", "moved/scenario.toml", "--panel", "none", "--json").json
    assert again["moments"] == first["moments"]

    Path("moved/mine.py").write_text("open('ran', 'w')")
    assert scenarios.load_result("moved").parameters["cost"] == 3
    assert "runs no code" in tradeladder("solve", "moved/run.nc").err
    assert not Path("ran").exists()


def test_a_calibration_finds_its_model_beside_it_and_writes_one_that_runs(tradeladder, model):
    file = model.with_name("fit.toml")
    file.write_text(CALIBRATION.format(model="mine.py:OneStep", growth=closed_form_growth(3.5)))
    fit = tradeladder("calibrate", file, "--threads", 1, "--out", "fit", "--json").json
    assert fit["parameters"]["cost"] == pytest.approx(3.5, rel=1e-4)
    shutil.rmtree(model.parent)
    assert (
        tradeladder("solve", "fit/scenario.toml", "--json").json["parameters"] == fit["parameters"]
    )


def test_from_python_a_calibration_takes_the_model_itself(model):
    mine = scenarios.load_scenario(model, {"step_size": 0.2}).parameters
    targets = {"growth": closed_form_growth(1.5, step=0.2)}
    problem = {"model": mine, "free": {"cost": [1.0, 4.0]}, "targets": targets}
    found = scenarios.calibrate(problem | {"search": {"local": True}}).parameters
    assert found.cost == pytest.approx(1.5, rel=1e-4)


@pytest.mark.parametrize("imported", [False, True])
def test_a_model_unpickles_where_its_file_is_not(model, tmp_path, monkeypatch, imported):
    if imported:
        monkeypatch.syspath_prepend(model.parent)
        mine = __import__("mine").OneStep(cost=3)
    else:
        mine = scenarios.load_scenario(model, {"cost": 3}).parameters
    sent = pickle.dumps(mine)
    assert pickle.loads(sent) == mine
    for name in ("mine", "margins"):
        sys.modules.pop(name, None)
    shutil.rmtree(model.parent)
    worker = "import pickle, sys; print(pickle.load(sys.stdin.buffer).solve().moments['growth'])"
    done = subprocess.run([sys.executable, "-c", worker], input=sent, capture_output=True)
    assert float(done.stdout) == pytest.approx(closed_form_growth(3.0), rel=1e-9), done.stderr


@pytest.mark.parametrize(
    ("file", "old", "new", "resumes"),
    [
        ("mine.py", "    def ladder", "    # A remark.\n    def ladder", True),
        ("mine.py", "self.cost / 2", "self.cost / (2 + (self.cost == 2))", False),
        ("margins.py", "return", "return (1 + (model.cost == 2)) *", False),
    ],
)
def test_a_checkpoint_notices_an_edit_that_acts_on_one_point(
    tradeladder, model, file, old, new, resumes
):
    command = ("sweep", model, "--over", "cost=1,2,3", "--threads", 1, "--checkpoint", "kept")
    points = tradeladder(*command, "--json").json["points"]
    assert [one["growth"] for one in points] == pytest.approx(
        list(map(closed_form_growth, [1, 2, 3]))
    )
    edited = model.with_name(file)
    edited.write_text(edited.read_text("utf-8").replace(old, new), "utf-8")
    again = tradeladder(*command, "--json")
    assert again.status == (0 if resumes else 2)
    assert resumes or "the model has changed" in again.err


@pytest.mark.parametrize(
    ("text", "name", "words"),
    [
        ("x = (", "", "mine.py, line 1"),
        ("import numpy\n1 / 0", "", "mine.py, line 2: ZeroDivisionError"),
        ("import sys\nsys.exit(3)", "", "line 2: SystemExit"),
        ("import no_such_package", "", "no_such_package"),
        ("from tradeladder import Markups", "", "defines no model"),
        (ONE_STEP + "class Other(OneStep): ...", "", "mine.py:OneStep or .*mine.py:Other"),
        (ONE_STEP, ":OneStpe", "OneStep"),
        (ONE_STEP, ":np", "unknown model"),
    ],
)
def test_a_faulty_file_gets_one_message(model, text, name, words):
    model.write_text(text, "utf-8")
    with pytest.raises(InputError, match=words):
        scenarios.load_scenario(f"{model}{name}")


def test_the_starter_runs_as_it_is_and_is_never_overwritten(tradeladder):
    assert tradeladder("new", "mine.py").status == 0
    assert tradeladder("describe", "mine.py", "--json").json["model"] == "mine"
    assert tradeladder("solve", "mine.py", "--json").json["moments"]["growth"] > 0
    Path("mine.py").write_text("# my work")
    assert tradeladder("new", "mine.py").status == 2
    assert Path("mine.py").read_text() == "# my work"
    assert "hide" in tradeladder("new", "abm.py").err
    assert "[targets]" in tradeladder("calibrate", "mine.py").err


def test_a_model_that_processes_cannot_import_is_swept_on_one_core(model):
    class Local(type(scenarios.load_scenario(model).parameters)):
        pass

    with pytest.warns(UserWarning, match="one core"):
        swept = scenarios.sweep(Local(), {"cost": [1.0, 3.0]}, threads=2)
    assert swept.growth.to_numpy() == pytest.approx([closed_form_growth(1), closed_form_growth(3)])


READS_DATA = {
    "at the top": "with open(HERE) as file:\n    SCALE = float(file.read())\nscale = lambda: SCALE",
    "as a default": "def scale(value=float(open(HERE).read())):\n    return value",
    "once, later": "import functools\nscale = functools.cache(lambda: float(open(HERE).read()))",
}


@pytest.mark.parametrize("how", READS_DATA)
def test_loading_runs_the_file_so_that_its_data_are_fresh(model, how):
    data = model.with_name("scale.txt")
    reading = f"HERE = {str(data)!r}\n{READS_DATA[how]}\n"
    model.with_name("margins.py").write_text(
        reading
        + MARGINS.replace(
            "1 - 1 / (1 + model.step_size)", "scale() * (1 - 1 / (1 + model.step_size))"
        )
    )
    data.write_text("1")
    first = scenarios.load_scenario(model).parameters
    assert scenarios.load_scenario(model).parameters == first
    assert first.solve().moments["growth"] == pytest.approx(closed_form_growth(2))
    data.write_text("0.5")  # Half the profits act as twice the cost.
    second = scenarios.load_scenario(model).parameters
    assert second != first
    assert second.solve().moments["growth"] == pytest.approx(closed_form_growth(4))
    assert [pickle.loads(pickle.dumps(one)) for one in (first, second)] == [first, second]


def test_workers_run_the_text_that_they_were_sent(model, monkeypatch):
    from distributed import Client, LocalCluster

    def growth(one):
        swept = scenarios.sweep(one, {"cost": [2.0, 3.0]}, scheduler=cluster.scheduler_address)
        return float(swept.growth[0])

    monkeypatch.syspath_prepend(model.parent)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    local["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    mine = importlib.import_module("mine")
    with LocalCluster(n_workers=1, threads_per_worker=2, **local) as cluster:
        with Client(cluster) as client:
            client.run(exec, "import mine", {})
        old = mine.OneStep()
        model.write_text(
            ONE_STEP.replace("leads * margin(self)", "leads * margin(self) * SHARE")
            + "SHARE = 0.5\n",
            "utf-8",
        )
        assert growth(old) == pytest.approx(closed_form_growth(2))
        importlib.reload(mine)
        assert growth(mine.OneStep()) == pytest.approx(closed_form_growth(4))
        assert growth(old) == pytest.approx(closed_form_growth(2))
        for parent in (mine.OneStep, type(scenarios.load_scenario(model).parameters)):

            class InNotebook(parent):
                pass

            assert growth(InNotebook()) == pytest.approx(closed_form_growth(4))
        mine.SHARE = 0.25
        with pytest.warns(UserWarning, match="other values here .*mine.py: SHARE"):
            growth(mine.OneStep())
        monkeypatch.setattr("tradeladder.core.workers.cluster.__version__", "9.0.0")
        with pytest.raises(InputError, match=r"a worker has tradeladder .* this machine has 9\.0"):
            growth(old)
    for name in ("mine", "margins"):
        del sys.modules[name]


@pytest.mark.parametrize(
    ("done", "differs"),
    [
        ("reload margins", r"margins.py: margin\(\)"),
        ("reload mine", r"mine.py: margin\(\)"),
        ("reload mine margins", r"mine.py: margin\(\)"),
        ("replace flows", r"mine.py: OneStep.flows\(\)"),
        ("reload margins mine", None),
    ],
)
def test_a_worker_warns_if_its_text_is_not_the_code_that_runs_here(
    model, monkeypatch, done, differs
):
    monkeypatch.syspath_prepend(model.parent)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    mine = importlib.import_module("mine")
    model.with_name("margins.py").write_text(MARGINS.replace("return", "return 0.5 -"))
    action, *names = done.split()
    for name in names:
        if action == "reload":
            importlib.reload(sys.modules[name])
        else:
            setattr(mine.OneStep, name, mine.OneStep.ladder)
    sent = pickle.dumps(mine.OneStep())
    # A new worker has neither the modules nor the class.
    del sys.modules["mine"], sys.modules["margins"]
    monkeypatch.setattr("tradeladder.core.user_pickling._classes", {})
    with recorded_warnings(show=False) as texts:
        pickle.loads(sent)
    assert [bool(re.search(differs, text)) for text in texts] == ([True] if differs else [])


def test_a_sweep_in_python_keeps_a_copy_of_the_models_files(model, tmp_path):
    swept = scenarios.sweep(scenarios.load_scenario(model).parameters, {"cost": [1.0, 3.0]})
    swept.report(figures=False).write(tmp_path / "kept")
    shutil.rmtree(model.parent)
    again = scenarios.load_scenario(tmp_path / "kept" / swept.provenance["model_file"]).parameters
    assert again.solve().moments["growth"] == pytest.approx(closed_form_growth())


@pytest.mark.parametrize(
    ("line", "has_init"),
    [
        ("from utils.econ import margin", False),
        ("import utils.econ; margin = utils.econ.margin", False),
        ("from utils import econ; margin = econ.margin", True),
        ("from utils import margin", True),
    ],
)
def test_packages_beside_the_file_are_found_and_travel_with_it(tradeladder, model, line, has_init):
    package = model.with_name("utils")
    (package / "deep").mkdir(parents=True)
    model.with_name("margins.py").rename(package / "deep" / "prices.py")
    (package / "econ.py").write_text("from .deep.prices import margin\n")
    (package / "unused.py").write_text("1 / 0")
    if has_init:
        (package / "__init__.py").write_text("from .econ import margin\n")
    model.with_name("numpy").mkdir()  # A plain folder hides no installed package.
    model.write_text(ONE_STEP.replace("from margins import margin", line), "utf-8")
    assert tradeladder("solve", model, "--out", "kept").status == 0
    shutil.rmtree(model.parent)
    found = tradeladder("solve", "kept", "--json").json
    assert found["moments"]["growth"] == pytest.approx(closed_form_growth())
    assert not Path("kept/utils/unused.py").exists() and "utils" not in sys.modules


def test_a_model_imported_from_a_package_takes_the_package_along(model, monkeypatch, tmp_path):
    package = model.parent.rename(tmp_path / "thesis")
    (package / "mine.py").write_text(ONE_STEP.replace("from margins", "from .margins"), "utf-8")
    monkeypatch.syspath_prepend(tmp_path)
    importlib.import_module("thesis.mine").OneStep().solve().report(figures=False).write(
        tmp_path / "kept"
    )
    shutil.rmtree(package)
    for name in ("thesis", "thesis.mine", "thesis.margins"):
        del sys.modules[name]
    name = scenarios.load_result(tmp_path / "kept").provenance["model_file"]
    again = scenarios.load_scenario(tmp_path / "kept" / name).parameters
    assert again.solve().moments["growth"] == pytest.approx(closed_form_growth())


def test_prints_on_worker_processes_do_not_spoil_the_json(model, tmp_path):
    model.with_name("margins.py").write_text(MARGINS.replace(":\n", ":\n    print('here')\n"))
    command = ["sweep", model, "--over", "cost=1,3", "--threads", "2", "--out", tmp_path / "out"]
    done = subprocess.run(
        [sys.executable, "-m", "tradeladder", *command, "--json"], capture_output=True
    )
    assert json.loads(done.stdout)["points"][1]["growth"] == pytest.approx(closed_form_growth(3))
    assert b"here" in done.stderr
