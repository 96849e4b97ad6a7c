"""Results say which code made them, and warn if a definition has since been corrected."""

import json
import shutil
import subprocess
import warnings
from functools import cache
from pathlib import Path

import pytest

import tradeladder as tl
from scenarios.examples.starter import Starter
from tradeladder.core.storage import load_with_report, save_dataset
from tradeladder.core.version import commit

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ROOT = Path(__file__).parents[3]
SIZE = {"lines": 40, "years": 2}
CLOSED, OPEN = Starter(max_gap=3), tl.Markups(max_gap=2)


@cache
def transition(model):
    return tl.solve_transition(model, {"discount_rate": 0.025}, step=0.5)


def world_run():
    world = tl.World(tl.TradePolicy(max_gap=3).solve(), lines=40)
    world.scale_rate("home_incumbent", 2)
    world.advance(2)
    return world.to_run()


def dynamics(resample):
    panel = tl.simulate(OPEN.solve(), **SIZE).panel()
    firms = panel[["firm", "year", "sales"]].assign(sector=panel.line // 4)
    return tl.firm_dynamics(firms, industry="sector", draws=10, resample=resample)


def corrections_in(path):
    with warnings.catch_warnings(record=True, action="always") as shown:
        kept = [text for text in tl.load_result(path).warnings() if text.startswith("saved by")]
    assert [str(one.message) for one in shown] == [f"{path}: {text}" for text in kept]
    return kept


def as_released(path, change=lambda dataset: dataset):
    """Give a file the attributes that 0.1.0 wrote."""
    dataset = load_with_report(path).assign_attrs(tradeladder_version="0.1.0")
    if dataset.attrs["kind"] != "transition":
        dataset.attrs.pop("closed", None)
    save_dataset(change(dataset), path, overwrite=True)


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (OPEN.solve, []),
        (lambda: transition(OPEN), []),
        (lambda: tl.simulate(tl.TradePolicy(max_gap=3).solve(), **SIZE), []),
        (CLOSED.solve, ["top seller"]),
        (lambda: tl.sweep(CLOSED, {"subsidy": [0, 0.1]}), ["top seller"]),
        (lambda: tl.simulate(CLOSED.solve(), start={"gap": 2}, **SIZE), ["one firm", "top seller"]),
        (lambda: transition(CLOSED), ["one firm", "top seller"]),
        (lambda: tl.simulate_transition(transition(OPEN), **SIZE), ["date 0"]),
        (world_run, ["date 0", "looked free"]),
        (lambda: dynamics("firm"), ["too small"]),
        (lambda: dynamics("industry"), []),
    ],
)
def test_only_an_affected_file_of_an_earlier_release_warns(make, expected, tmp_path):
    path = tmp_path / "result.nc"
    make().save(path)
    assert corrections_in(path) == []
    as_released(path)
    found = corrections_in(path)
    assert len(found) == len(expected)
    assert all(words in text for words, text in zip(expected, found, strict=True))


def test_a_scaled_models_top_sellers_are_corrected_only_if_both_firms_sell(tmp_path):
    path = tmp_path / "economy.nc"
    tl.TradePolicy(max_gap=3).solve().save(path)
    as_released(path)
    assert corrections_in(path) == []
    as_released(path, lambda saved: saved.assign(export_sales=saved.export_sales + 0.1))
    [text] = corrections_in(path)
    assert "top_seller_turnover" in text


def test_compare_names_the_run_whose_trade_shares_were_over_gdp(tradeladder):
    def first_release(dataset):
        del dataset.attrs["source"]
        return dataset.sel(moment=[m for m in dataset.moment.values if "exports_to" not in m])

    run = tl.simulate(tl.TradePolicy(max_gap=3).solve(), **SIZE)
    run.save("old.nc")
    run.save("new.nc")
    as_released("old.nc", first_release)
    found = tradeladder("compare", "old.nc", "new.nc", "--json").json["warnings"]
    [text] = [one for one in found if "corrected" in one]
    assert text.startswith("old.nc: ") and "export_share" in text


def test_the_citation_and_results_have_this_releases_number():
    assert f"\nversion: {tl.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    origin = CLOSED.solve().provenance
    assert origin["tradeladder_version"] == tl.__version__ != "0.1.0"
    assert origin.get("tradeladder_commit") == commit()
    assert origin["closed"] and "closed" not in OPEN.solve().provenance


@pytest.mark.skipif(shutil.which("git") is None, reason="needs git")
def test_the_commit_is_the_librarys_own_and_never_the_users(tmp_path):
    def git(*words):
        who = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
        done = subprocess.run(["git", *who, *words], cwd=tmp_path, capture_output=True, check=True)
        return done.stdout.decode().strip()

    fresh = commit.__wrapped__
    project = tmp_path / "pyproject.toml"
    project.write_text('[project]\nname = "tradeladder"\n')
    git("init")
    assert fresh(tmp_path) is None
    git("add", ".")
    git("commit", "--no-gpg-sign", "-m", "Start")
    assert fresh(tmp_path) == git("rev-parse", "HEAD")
    project.write_text(project.read_text() + "# An edit.\n")
    assert fresh(tmp_path) == git("rev-parse", "HEAD") + "-dirty"

    project.write_text('[project]\nname = "thesis"\n')
    record = tmp_path / "site-packages" / f"tradeladder-{tl.__version__}.dist-info"
    record.mkdir(parents=True)
    assert fresh(tmp_path) is None and fresh(record.parent) is None
    (record / "direct_url.json").write_text(json.dumps({"vcs_info": {"commit_id": "abc123"}}))
    assert fresh(record.parent) == "abc123"
