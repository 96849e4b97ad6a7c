"""An editor knows the type of everything in a user's script, given only the installed package."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SOURCES = ("tradeladder", "analytic", "abm", "scenarios", "empirics")

SCRIPT = """
from typing import assert_type

import tradeladder as tl

model = tl.Markups(max_gap=10)
economy = model.solve()
assert_type(economy, tl.Economy)
assert_type(economy.moments["growth"], float)

run = tl.simulate(economy, lines=1000, years=10)
assert_type(run.moments["growth"]["standard_error"], float)
assert_type(run.validate().passed, bool)

path = tl.solve_transition(model.replace(trade_cost=1.3), {"trade_cost": 1.1})
assert_type(path.welfare_gain(20), float)

world = tl.World(economy, lines=100)
world.advance(5)
assert_type(world.to_run(), tl.Run)

fit = tl.calibrate("fit.toml")
assert_type(fit.distance, float)
assert_type(fit.parameters.solve().moments["growth"], float)
assert_type(tl.load_scenario("mine.py").parameters.solve().warnings(), list[str])
assert_type(tl.compare(["markups", "two_sector"]).warnings(), list[str])
"""


@pytest.fixture(scope="module")
def type_check(tmp_path_factory):
    """Install a copy as a user would, so that the stubs and `py.typed` must be shipped."""
    folder = tmp_path_factory.mktemp("types")
    source, installed = folder / "source", folder / "installed"
    for name in SOURCES:
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    offline = ["--no-deps", "--no-index", "--no-build-isolation", "--no-compile"]
    install = [sys.executable, "-m", "pip", "install", "--quiet", *offline, "--target", installed]
    subprocess.run([*install, source], check=True, capture_output=True)
    shutil.rmtree(source)

    def check(script):
        (folder / "script.py").write_text(script, "utf-8")
        return subprocess.run(
            [sys.executable, "-m", "mypy", "--strict", "--disallow-any-expr", "script.py"],
            cwd=folder,
            env=os.environ | {"PYTHONPATH": str(installed)},
            capture_output=True,
            text=True,
        ).stdout

    return check


def test_a_users_script_has_no_any_and_its_slips_are_found(type_check):
    verdict = type_check(SCRIPT)
    assert verdict.startswith("Success"), verdict
    found = type_check(SCRIPT + "tl.calibrat('fit.toml')\npath.welfare_gain('all')\n")
    assert 'no attribute "calibrat"' in found and 'to "welfare_gain"' in found
