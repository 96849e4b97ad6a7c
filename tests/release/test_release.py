"""What commit 8fe46a0 offered must keep working. Additions are free; nothing may go or change."""

import importlib
import json
import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest

HERE = Path(__file__).parent
surface = SimpleNamespace(**runpy.run_path(str(HERE / "surface.py")))
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def released(name):
    return json.loads((HERE / f"{name}.json").read_text())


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
            assert_takes_the_same_calls(arguments, new[name], f"{where}.{name}")


def test_public_names_keep_their_arguments_defaults_and_members():
    today = surface.public_names()
    for name, old in released("names").items():
        new = today[name]
        assert_takes_the_same_calls(old.get("arguments", []), new.get("arguments", []), name)
        assert_has_the_same_members(old.get("members", {}), new.get("members", {}), name)
        assert old.get("defaults", {}).items() <= new.get("defaults", {}).items(), name


def test_returned_objects_keep_their_members():
    today = surface.returned_objects()
    for name, old in released("returned").items():
        assert_has_the_same_members(old, surface.members(today[name]), name)


def test_commands_keep_their_arguments_and_flags():
    today = surface.flags()
    for command, old in released("commands")["flags"].items():
        assert today[command]["arguments"] == old["arguments"], command
        assert not set(old["options"]) - set(today[command]["options"]), command


@pytest.mark.parametrize("script", released("commands")["scripts"])
def test_scripts_can_be_run_by_their_names(script):
    module = importlib.import_module(f"scenarios.scripts.{script}")
    assert 'if __name__ == "__main__":' in Path(module.__file__).read_text("utf-8")


@pytest.mark.parametrize("command", released("json_keys"))
def test_commands_keep_their_json_keys(command):
    assert not set(released("json_keys")[command]) - set(surface.json_keys(command))


@pytest.mark.parametrize("case", released("seeded"))
def test_a_seed_keeps_its_draws(case):
    # Solvers stop at 1e-7 along a path. One other draw would move these by 1e-4 or more.
    old, new = released("seeded")[case], surface.SEEDED[case]()
    assert {name: new.get(name) for name in old} == pytest.approx(
        old, rel=1e-6, abs=1e-8, nan_ok=True
    )
