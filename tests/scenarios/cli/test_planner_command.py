import pytest


@pytest.mark.filterwarnings("always::analytic.ModelWarning")
def test_planner_reports_losses_research_and_the_cap(tradeladder, tmp_path):
    done = tradeladder("planner", "markups", "--json", "--out", "plan")
    assert done.status == 0
    assert done.json["misallocation"] == pytest.approx(0.0531, abs=5e-5)
    assert done.json["planner"]["rd_share"] == pytest.approx(0.585, abs=5e-4)
    assert done.json["market"]["rd_share"] == pytest.approx(0.08252, abs=5e-6)
    assert "max_gap" in done.err
    assert "depends on that cap" in (tmp_path / "plan/report.html").read_text()
    assert len(list(tmp_path.glob("plan/figures/*.png"))) == 2
