from pathlib import Path

import pytest


def test_the_1981_subsidy(tradeladder):
    result = tradeladder(
        "transition", "trade_policy", "--to", "subsidy=0.192", "--horizon", 35, "--json"
    )
    assert result.json["welfare_gain"] == pytest.approx(0.00967, abs=2e-5)
    assert any("assumed" in note for note in result.json["notes"])
    assert (Path(result.json["out"]) / "figures" / "paths.png").exists()


def test_a_start_from_a_file_is_the_start_it_names(tradeladder):
    Path("start.csv").write_text("Gap;Share\n3;1\n")
    command = ("transition", "trade_policy", "--to", "tariff=0", "--json", "--start")
    from_file, named = (tradeladder(*command, start).json for start in ("start.csv", "gap=3"))
    assert from_file["decomposition"]["mean_gap"]["before"] == pytest.approx(3)
    assert from_file["welfare_gain"] == pytest.approx(named["welfare_gain"])
