"""What each release offered must keep working. Additions are free; nothing may go or change.

The JSON files and the fixtures come from running the releases themselves: see `record.py`.
"""

import ast
import importlib
import json
import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import scenarios
from tests.release import draws, stored, surface
from tests.release.surface import RELEASES, SECOND

HERE = Path(__file__).parent
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
each_release = pytest.mark.parametrize("release", RELEASES)


def released(release, name):
    return json.loads((HERE / release / f"{name}.json").read_text())


def cases(name):
    return [(release, case) for release in RELEASES for case in released(release, name)]


def assert_same_values(old, new, least=1e-8):
    # Solvers stop at 1e-7 along a path. One other draw would move these by 1e-4 or more.
    close = partial(pytest.approx, rel=1e-6, abs=least, nan_ok=True)
    expected = {name: close(one) if isinstance(one, float) else one for name, one in old.items()}
    assert {name: new.get(name) for name in old} == expected


def assert_takes_the_same_calls(old, new, where):
    def positional(arguments):
        return [name for name, kind, _ in arguments if "POSITIONAL" in kind]

    assert positional(new)[: len(positional(old))] == positional(old), where
    now = {name: (kind, default) for name, kind, default in new}
    for name, kind, default in old:
        assert name in now, f"{where} lost {name}"
        assert now[name][0] in (kind, "POSITIONAL_OR_KEYWORD"), f"{where}: {name}"
        assert default in ("required", now[name][1]), f"{where}: the default of {name}"
    added = set(now) - {name for name, *_ in old}
    needed = [n for n in added if now[n][1] == "required" and not now[n][0].startswith("VAR")]
    assert not needed, where


def assert_has_the_same_members(old, new, where):
    assert not set(old) - set(new), where
    for name, arguments in old.items():
        if arguments is not None:
            assert new[name] is not None, f"{where}.{name} is no longer a method"
            assert_takes_the_same_calls(arguments, new[name], f"{where}.{name}")


@each_release
def test_public_names_keep_their_arguments_defaults_and_members(release):
    today = surface.public_names(release)
    for name, old in released(release, "names").items():
        new = today[name]
        assert_takes_the_same_calls(old.get("arguments", []), new.get("arguments", []), name)
        assert_has_the_same_members(old.get("members", {}), new.get("members", {}), name)
        assert old.get("defaults", {}).items() <= new.get("defaults", {}).items(), name


@each_release
def test_returned_objects_keep_their_members(release):
    today = surface.returned_objects(release)
    for name, old in released(release, "returned").items():
        assert_has_the_same_members(old, surface.members(today[name]), name)


@each_release
def test_commands_keep_their_arguments_and_flags(release):
    today = surface.flags()
    for command, old in released(release, "commands")["flags"].items():
        assert today[command]["arguments"] == old["arguments"], command
        assert not set(old["options"]) - set(today[command]["options"]), command


@each_release
def test_scripts_can_be_run_by_their_names(release):
    for script in released(release, "commands")["scripts"]:
        module = importlib.import_module(f"scenarios.scripts.{script}")
        assert 'if __name__ == "__main__":' in Path(module.__file__).read_text("utf-8"), script


def test_the_modules_that_a_copied_model_imports_give_the_public_objects():
    # The released file invited users to copy it, so its imports are promised too.
    tree = ast.parse((surface.MODEL_FILES / "markups_tariffs.py").read_text("utf-8"))
    imports = [node for node in tree.body if isinstance(node, ast.ImportFrom)]
    ours = [node for node in imports if node.module.startswith("analytic.")]
    assert len(ours) == 9
    for node in ours:
        module, front_door = map(importlib.import_module, (node.module, "tradeladder"))
        for alias in node.names:
            assert getattr(module, alias.name) is getattr(front_door, alias.name)


@pytest.mark.parametrize(("release", "command"), cases("json_keys"))
def test_commands_keep_their_json_keys(release, command):
    lost = set(released(release, "json_keys")[command]) - set(surface.json_keys(command))
    # This target was left out because the two bootstrap draws happened to agree on it.
    assert not lost - {"/targets_left_out/leader_survival_1"}


@pytest.mark.parametrize("model", draws.SOLVED)
def test_presets_keep_their_solutions(model):
    economy = scenarios.preset(model).solve()
    with np.load(draws.SOLUTIONS) as solved:
        rates, masses = solved[f"{model} rates"], solved[f"{model} masses"]
    np.testing.assert_allclose(economy.table.rates, rates, rtol=0, atol=1e-10)
    np.testing.assert_allclose(economy.distribution, masses, rtol=0, atol=1e-10)


@pytest.mark.parametrize(("release", "case"), cases("seeded"))
def test_a_seed_keeps_its_draws(release, case):
    # The releases solved this path by another rule for time steps, whose errors differ.
    least = 1e-6 if case == "two_sector transition" else 1e-8
    assert_same_values(released(release, "seeded")[case], draws.SEEDED[release][case](), least)


@pytest.mark.parametrize("case", released(SECOND, "stored"))
def test_stored_files_give_what_they_gave(case):
    # A model file's welfare gains are solved again, and the release's own stop at 1e-7.
    least = 1e-7 if case.endswith(".py") else 1e-8
    old, new = released(SECOND, "stored")[case], stored.READERS[case](surface.FIXTURES)
    assert_same_values(old, new, least)


@pytest.mark.parametrize("job", released(SECOND, "resumed"))
def test_a_half_finished_checkpoint_resumes(job, tmp_path):
    folder = shutil.copytree(surface.FIXTURES / "checkpoints" / job, tmp_path / job)

    def tasks():
        return {file: file.stat().st_mtime_ns for file in folder.rglob("task-*.npz")}

    before = tasks()
    assert_same_values(released(SECOND, "resumed")[job], stored.JOBS[job](checkpoint=folder))
    assert before.items() < tasks().items(), "saved tasks stay, and the others join them"
    # A sweep starts again once its model has gained a moment, or if another Python wrote it.
    assert job.endswith("sweep") or not (folder / "recomputed").exists()
