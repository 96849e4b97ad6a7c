"""`dynamics`, the targets that it and `moments` offer, and their streaming of a run's panel."""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import abm
import tradeladder as tl
from empirics.panel.sources import Panel
from scenarios.inputs.own_panels import text_order
from scenarios.studies.calibration import load_problem
from scenarios.studies.calibration.target_files import dynamics_targets
from tradeladder.core.limits import MAX_FILE_BYTES


@pytest.fixture
def balanced(tradeladder):
    random = np.random.default_rng(1)
    panel = pd.DataFrame(
        {
            "id": np.repeat(np.arange(60), 7),
            "year": np.tile(1990 + np.arange(7), 60),
            "y": (3 * random.normal(size=(60, 1)) + random.normal(size=(60, 7)).cumsum(1)).ravel(),
            "Region": np.repeat(["=1+1", "$\\bad{$", "<b>"], 140),
        }
    )
    panel.to_csv("firms.csv", index=False)
    return panel.assign(firm=panel.id, sales=np.exp(panel.y))


OPTIONS = ("firms.csv", "--firm", "id", "--sales", "y", "--log", "y", "--draws", 30, "--json")


def problem(out, *use):
    return load_problem(
        {
            "model": "markups",
            "free": {"step_size": [0.07, 0.09]},
            "targets_file": f"{out}/targets.toml",
            "use": list(use),
        }
    )


def test_the_command_gives_the_librarys_numbers_and_keeps_text_as_text(tradeladder, balanced):
    result = tradeladder("dynamics", *OPTIONS, "--by", "region", "--out", "out").json
    expected = abm.panel_moments(balanced) | abm.firm_dynamics(balanced, draws=0).moments
    assert result["moments"] == pytest.approx(expected)
    [row] = [r for r in result["by"] if (r["moment"], r["region"]) == ("growth_sd", "<b>")]
    assert row["value"] == pytest.approx(float(abm.firm_dynamics(balanced[280:]).growth_sd))
    assert "<b>" not in Path("out/report.html").read_text("utf-8").partition("<body")[2]
    assert "'=1+1" in Path("out/all_moments_by_group.csv").read_text("utf-8")
    assert tl.load_result("out").moments["gibrat_slope"] == result["moments"]["gibrat_slope"]

    fit = problem("out", "growth_sd", "gibrat_slope")
    assert list(fit.data) == [result["moments"][name] for name in fit.targets]
    errors = [result["standard_errors"][name] for name in fit.targets]
    assert np.sqrt(np.diag(fit.target_covariance())) == pytest.approx(errors)
    with pytest.raises(tl.InputError, match=r"leaves out yearly_entry_rate.*balanced panel"):
        problem("out", "yearly_entry_rate")


def test_moments_says_what_a_balanced_panel_cannot_offer(tradeladder, balanced):
    result = tradeladder("moments", *OPTIONS, "--out", "out").json
    assert result["moments"]["entry_rate"] == 0
    text = Path("out/targets.toml").read_text("utf-8")
    assert "yearly_entry_rate" not in tomllib.loads(text)["targets"]
    assert "balanced" in result["targets_left_out"]["yearly_entry_rate"]
    assert "# Caution: this is measured over the whole economy" in text
    assert "the concepts differ" in Path("out/report.html").read_text("utf-8")
    with pytest.warns(tl.ModelWarning, match="hhi.*within one product line"):
        problem("out", "hhi")


def test_a_runs_panel_is_streamed_and_gives_what_its_csv_gives(tradeladder, monkeypatch):
    monkeypatch.setattr("abm.panels.recording.ROWS_PER_CHUNK", 300)
    monkeypatch.setattr("empirics.panel.engine._BLOCK_CELLS_IN_MEMORY", 400)
    run = abm.simulate(tl.TwoSector(), 130, 5, threads=1)
    run.write_panel("panel.parquet")
    run.panel().to_csv("panel.csv", index=False)
    monkeypatch.delattr(Panel, "to_pandas")
    monkeypatch.delattr(pd, "read_parquet")
    streamed, read = (
        tradeladder("moments", name, "--draws", 120, "--json").json
        for name in ("panel.parquet", "panel.csv")
    )
    for key in ("moments", "standard_errors"):
        assert streamed[key] == pytest.approx(read[key])
    assert not streamed["target_cautions"]

    found = tradeladder("dynamics", "panel.parquet", "--start", 2, "--draws", 0, "--json").json
    expected = abm.firm_dynamics(run, years=(2, 5), draws=0)
    assert found["moments"] == pytest.approx(expected.moments)
    assert found["caveats"] == expected.caveats


def test_a_damaged_panel_is_named(tradeladder):
    path = abm.simulate(tl.TwoSector(), 30, 4, threads=1).write_panel("panel.parquet").path
    whole = path.read_bytes()
    path.write_bytes(whole[:4] + bytes(200) + whole[204:])
    refused = tradeladder("moments", "panel.parquet")
    assert refused.status == 2 and "cannot read panel.parquet" in refused.err


def test_a_file_of_every_target_is_small_enough_to_read():
    found = abm.firm_dynamics(abm.simulate(tl.TradePolicy(), 600, 22, threads=1), draws=20)
    assert len(found.moments) > 160
    assert len(dynamics_targets(found).toml().encode()) < MAX_FILE_BYTES


@given(st.lists(st.integers(0, 10**16), unique=True))
def test_text_order_is_that_of_strings(numbers):
    order = np.argsort(text_order(np.array(numbers, np.int64)))
    assert [numbers[place] for place in order] == sorted(numbers, key=str)
