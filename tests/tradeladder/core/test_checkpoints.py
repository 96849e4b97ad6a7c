import json
import linecache
import warnings

import numpy as np
import pytest
import xarray as xr

from analytic import InputError, Markups
from scenarios import calibrate, sweep

pytestmark = pytest.mark.filterwarnings("ignore::analytic.ModelWarning")
SMALL = {"max_gap": 4}
NOTEBOOK = """
import numpy as np
from analytic import Event, Ladder, Parameters, ResearchCost, parameter, solve_game

SLOPE = 0.02

def make(level):
    return lambda gap: level + 0 * gap

base = make(0.1)

def profit(gap, cost):
    return base(gap) + SLOPE * gap + (cost == 2) * 0.01 * gap

class Mine(Parameters):
    model_name = "mine"
    cost: float = parameter(1.0, "", "", gt=0)

    def solve(self):
        gap = np.arange(-1, 2)
        events = [
            Event("a", [1, 2, 2], "home", home_steps=[1, 1, 0]),
            Event("b", [0, 0, 1], "foreign", foreign_steps=[0, 1, 1]),
        ]
        return solve_game(
            Ladder({"gap": gap}, events, 0.1),
            profits=np.column_stack([profit(gap, self.cost), profit(-gap, self.cost)]),
            costs=dict.fromkeys("ab", ResearchCost(self.cost)),
            discount_rate=0.05,
            means={"level": gap == 0},
            parameters=self,
        )
"""


def swept(source, folder):
    cell = {"__name__": "__main__"}
    exec(source, cell)
    return sweep(cell["Mine"](), {"cost": [1, 2, 3]}, checkpoint=folder)


@pytest.mark.parametrize(
    "edit",
    [
        ("SLOPE = 0.02", "SLOPE = 0.03"),
        ("level + 0 * gap", "level + level * gap"),
        ("gap == 0}", "gap > 0}"),
        ("* 0.01 *", "* 0.02 *"),  # Only the middle point moves.
    ],
)
def test_a_changed_model_is_another_job(tmp_path, edit):
    first = swept(NOTEBOOK, tmp_path)
    xr.testing.assert_identical(swept("# A comment.\n" + NOTEBOOK, tmp_path), first)
    with pytest.raises(InputError, match="different job"):
        swept(NOTEBOOK.replace(*edit), tmp_path)


def forget_the_model(folder):
    for label in folder.rglob("job.json"):
        job = json.loads(label.read_text())
        del job["model_digest"]
        label.write_text(json.dumps(job))


def test_a_sweep_without_a_digest_resumes_only_if_its_numbers_hold(tmp_path):
    first = swept(NOTEBOOK, tmp_path)
    forget_the_model(tmp_path)
    xr.testing.assert_identical(swept(NOTEBOOK, tmp_path), first)
    assert not (tmp_path / "recomputed").exists()
    changed = NOTEBOOK.replace("SLOPE = 0.02", "SLOPE = 0.03")
    with pytest.warns(UserWarning, match="no longer gives"):
        xr.testing.assert_identical(swept(changed, tmp_path), swept(changed, None))


def as_an_earlier_release(folder, dropped=None, factor=1):
    """Rewrite a checkpoint as a library would have that lacked a moment or gave other numbers."""
    for label in folder.rglob("job.json"):
        job = json.loads(label.read_text())
        record = json.loads(job["model_digest"])
        record["moments"] = [
            {name: factor * value for name, value in probe.items() if name != dropped}
            for probe in record["moments"]
        ]
        record["version"] = record["version"] if dropped else "0.0.1"
        label.write_text(json.dumps(job | {"model_digest": json.dumps(record)}))
    for task in folder.glob("task-*.npz"):
        saved = dict(np.load(task))
        points = json.loads(saved["json"].tobytes())
        points = [{k: factor * v for k, v in one.items() if k != dropped} for one in points]
        np.savez(task, **saved | {"json": np.frombuffer(json.dumps(points).encode(), np.uint8)})


@pytest.mark.parametrize(
    ("dropped", "factor", "recomputes"), [(None, 1, False), ("level", 1, True), (None, 1.1, True)]
)
def test_a_later_release_opens_a_sweeps_checkpoint(tmp_path, dropped, factor, recomputes):
    first = swept(NOTEBOOK, tmp_path)
    assert "level" in first
    as_an_earlier_release(tmp_path, dropped, factor)
    with warnings.catch_warnings(record=True, action="always") as raised:
        xr.testing.assert_identical(swept(NOTEBOOK, tmp_path), first)
    assert any("no longer gives" in str(one.message) for one in raised) == recomputes
    assert (tmp_path / "recomputed").exists() == recomputes
    with pytest.raises(InputError, match="different job"):
        swept(NOTEBOOK.replace("* 0.01 *", "* 0.02 *"), tmp_path)


def test_a_calibration_notices_a_changed_model(tmp_path, monkeypatch):
    problem = {
        "model": "markups",
        "parameters": SMALL,
        "free": {"trade_cost": [1.1, 1.5]},
        "targets": {"import_share": 0.2},
        "search": {"local": True, "polish": 2},
    }
    first = calibrate(problem, checkpoint=tmp_path)
    as_an_earlier_release(tmp_path, dropped="growth")
    assert calibrate(problem, checkpoint=tmp_path).parameters == first.parameters
    assert not (tmp_path / "recomputed").exists()
    solve = Markups.solve
    monkeypatch.setattr(Markups, "solve", lambda self: solve(self.replace(elasticity=9)))
    with pytest.raises(InputError, match="different job"):
        calibrate(problem, checkpoint=tmp_path)
    forget_the_model(tmp_path)
    with pytest.warns(UserWarning, match="no longer gives"):
        again = calibrate(problem, checkpoint=tmp_path)
    assert again.parameters == calibrate(problem).parameters != first.parameters


@pytest.mark.parametrize(("corrected", "recomputes"), [("growth", False), ("import_share", True)])
def test_a_calibration_starts_again_only_if_a_target_was_corrected(tmp_path, corrected, recomputes):
    problem = {
        "model": "markups",
        "parameters": SMALL,
        "free": {"trade_cost": [1.1, 1.5]},
        "targets": {"import_share": 0.2},
        "search": {"local": True, "polish": 2},
    }
    first = calibrate(problem, checkpoint=tmp_path)
    for label in tmp_path.rglob("job.json"):
        job = json.loads(label.read_text())
        record = json.loads(job["model_digest"]) | {"version": "0.0.1"}
        record["moments"] = [probe | {corrected: 0.0} for probe in record["moments"]]
        label.write_text(json.dumps(job | {"model_digest": json.dumps(record)}))
    with warnings.catch_warnings(action="ignore"):
        assert calibrate(problem, checkpoint=tmp_path).parameters == first.parameters
    assert (tmp_path / "recomputed").exists() == recomputes


def test_warnings_are_counted_and_outlive_a_checkpoint(tmp_path):
    for _ in range(2):
        with warnings.catch_warnings(record=True, action="always") as raised:
            grid = sweep(Markups().solve(), {"max_gap": [2, 3, 25]}, checkpoint=tmp_path)
        kind, of_cap = json.loads(grid.attrs["warnings"])
        assert kind.startswith("at 2 of 3 points") and "outermost points" in of_cap
        assert [str(one.message) for one in raised] == [kind, of_cap]
        assert np.array_equal(grid.warning != "", grid.mass_at_cap > 0.01)


def in_a_notebook(source, folder, monkeypatch):
    """Run a cell as IPython does, which keeps its text in `linecache`."""
    name = f"<cell-{len(linecache.cache)}>"
    monkeypatch.setitem(linecache.cache, name, (len(source), None, source.splitlines(True), name))
    return swept(compile(source, name, "exec"), folder)


ONE_POINTS_SIGN = ("gap + (cost == 2)", "gap - (cost == 2)")


@pytest.mark.filterwarnings("error:.*has no source")
def test_a_notebooks_model_is_known_by_its_source(tmp_path, monkeypatch):
    first = in_a_notebook(NOTEBOOK, tmp_path, monkeypatch)
    laid_out = "# A comment.\n" + NOTEBOOK.replace("SLOPE * gap", "(SLOPE*gap)")
    xr.testing.assert_identical(in_a_notebook(laid_out, tmp_path, monkeypatch), first)
    with pytest.raises(InputError, match="the model has changed"):
        in_a_notebook(NOTEBOOK.replace(*ONE_POINTS_SIGN), tmp_path, monkeypatch)


def test_an_edit_inside_a_cached_function_is_noticed(tmp_path, monkeypatch):
    cached = NOTEBOOK.replace("(cost == 2) * 0.01", "bonus(cost)")
    cached += "import functools\n@functools.cache\ndef bonus(cost): return (cost == 2) * 0.01\n"
    in_a_notebook(cached, tmp_path, monkeypatch)
    with pytest.raises(InputError, match="the model has changed"):
        in_a_notebook(cached.replace("* 0.01", "* 0.02"), tmp_path, monkeypatch)


def test_a_model_without_source_is_not_resumed_silently(tmp_path):
    swept(NOTEBOOK, tmp_path)
    with pytest.warns(UserWarning, match="has no source for Mine.solve"):
        swept(NOTEBOOK.replace(*ONE_POINTS_SIGN), tmp_path)


def test_a_script_that_is_edited_while_it_runs_is_not_taken_for_the_edited_one(tmp_path):
    script, edited = tmp_path / "script.py", NOTEBOOK.replace(*ONE_POINTS_SIGN)
    script.write_text(edited)
    swept(compile(NOTEBOOK, script, "exec"), tmp_path / "kept")
    with pytest.raises(InputError, match="the model has changed"):
        swept(compile(edited, script, "exec"), tmp_path / "kept")


def test_a_released_checkpoint_of_a_notebooks_model_still_notices_an_edit(tmp_path, monkeypatch):
    first = in_a_notebook(NOTEBOOK, tmp_path, monkeypatch)
    job = json.loads((tmp_path / "job.json").read_text())
    record = json.loads(job["model_digest"])
    # The `code` that release 0.1.0 wrote for this model on Python 3.11.
    released = {"code": "b65ea60681efb18b8fd685eef89bfb78d77edc2c9c1f88c8b94d54cc51a2c4d0"}
    released |= {"moments": record["moments"], "version": "0.1.0", "python": "3.11"}
    (tmp_path / "job.json").write_text(json.dumps(job | {"model_digest": json.dumps(released)}))
    if record["python"] != "3.11":
        pytest.skip("that release hashed bytecode, which differs between Pythons")
    xr.testing.assert_identical(in_a_notebook(NOTEBOOK, tmp_path, monkeypatch), first)
    assert not (tmp_path / "recomputed").exists()
    with pytest.raises(InputError, match="the model has changed"):
        in_a_notebook(NOTEBOOK.replace(*ONE_POINTS_SIGN), tmp_path, monkeypatch)
