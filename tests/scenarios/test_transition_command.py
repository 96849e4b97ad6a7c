from pathlib import Path

import pytest

from analytic import TradePolicy
from analytic.trade_policy.experiment import normal_gaps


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
