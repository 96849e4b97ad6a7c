from pathlib import Path

import pytest
import xarray as xr

from analytic import LadderModel, TradePolicy
from analytic.models.trade_policy.starts import normal_gaps
from scenarios import load_run
from scenarios.examples.liu_mian_sufi import LiuMianSufi
from scenarios.inputs.presets import PRESETS


def test_the_1981_subsidy(tradeladder):
    result = tradeladder(
        "transition", "trade_policy", "--to", "subsidy=0.192", "--horizon", 35, "--json"
    )
    assert result.json["welfare_gain"] == pytest.approx(0.00967, abs=2e-5)
    assert any("assumed" in note for note in result.json["notes"])
    assert (Path(result.json["out"]) / "figures" / "paths.png").exists()


def test_a_file_replaces_the_1975_distribution(tradeladder):
    rows = (f"{gap - 16};{share}" for gap, share in enumerate(normal_gaps(TradePolicy(), width=3)))
    Path("start.csv").write_text("\n".join(["Gap;Share", *rows]))
    result = tradeladder(
        "transition", "trade_policy", "--to", "tariff=0", "--json", "--start", "start.csv"
    )
    assert result.json["decomposition"]["mean_gap"]["before"] == pytest.approx(4.32, abs=0.005)
    again = tradeladder("policy", "--start", "start.csv", "--subsidies", "0.2,0.4", "--json")
    assert again.json["settings"]["change_after"] == 6


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("gap,share\n0,1\n1,-0.5", "row 3"),
        ("gap,share\n0,1\n0,1", "duplicates"),
        ("gap,share\n40,1", "no state"),
        ("gap,mass\n0,1", "no column 'share'"),
        (None, "there is no file"),
    ],
)
def test_a_bad_start_file_is_refused(tradeladder, text, cause):
    if text:
        Path("start.csv").write_text(text)
    done = tradeladder("transition", "two_sector", "--to", "trade_cost=1.1", "--start", "start.csv")
    assert done.status == 2 and cause in done.err


def test_a_start_file_may_name_sectors(tradeladder):
    Path("start.csv").write_text("sector,gap,share\nA,6,50\nB,-6,50")
    options = ("--to", "trade_cost=1.1", "--start", "start.csv", "--json")
    done = tradeladder("transition", "two_sector", *options)
    series = xr.load_dataset(Path(done.json["out"]) / "transition.nc")
    first = series.distribution.sel(time=0).to_numpy()
    assert first[[12, 13]] == pytest.approx([0.5, 0.5])


class WithoutHouseholds(LiuMianSufi):
    model_name = "without_households"
    consumption = LadderModel.consumption


def test_a_model_without_consumption_has_a_path_but_no_gains(tradeladder, monkeypatch):
    monkeypatch.setitem(PRESETS, "without_households", WithoutHouseholds(max_gap=3))
    found = tradeladder("transition", "without_households", "--to", "imitation=0.06", "--json").json
    assert found["welfare_gain"] is None and found["foreign_welfare_gain"] is None
    assert any("no consumption" in note for note in found["notes"])
    assert found["decomposition"]["growth"]["transition"] != 0
    assert (Path(found["out"]) / "figures" / "paths.png").exists()


def test_a_simulated_transition_writes_its_panel_and_event_log(tradeladder):
    command = ["transition", "trade_policy", "--to", "tariff=0.1"]
    sizes = ["--lines", 200, "--years", 3, "--panel", "csv", "--events", "--out", "path"]
    assert tradeladder(*command, *sizes).status == 0
    run = load_run("path")
    assert run.panel().series.value_counts().to_dict() == {"policy": 1600, "baseline": 1600}
    assert set(run.events().series) == {"policy", "baseline"} and Path("path/panel.csv").exists()
    assert "give --lines" in tradeladder(*command, "--events").err
    assert "Stata" in tradeladder(*command, "--lines", 200_000, "--panel", "stata").err
