import runpy

import numpy as np
import pytest

from scenarios.studies.replication import two_sector


def test_cheaper_trade_moves_both_sectors_policies_as_section_4_2_says():
    report = two_sector.trade_shock_study()
    assert (report.tables["moments"].loc["import_export_ratio_a"] == 0).all()
    policies = report.figures["values_and_policies"].axes[2:]
    (cheap_a, dear_a), (cheap_b, dear_b) = (
        [np.average(line.get_xdata(), weights=line.get_ydata()) for line in axes.lines]
        for axes in policies
    )
    assert cheap_a < dear_a and cheap_b > dear_b


def test_a_fixed_distribution_understates_the_effects_as_section_5_2_says():
    table = two_sector.trade_cost_study().tables["moments"]
    free, fixed = table.loc["free"], table.loc["fixed"]
    assert (free.loc[1.05] > fixed.loc[1.05]).all() and (fixed.loc[1.05] > free.loc[1.16]).all()
    # From an independent solve.
    assert free.growth_as_printed[1.05] == pytest.approx(0.01956, abs=5e-6)
    assert fixed.growth_as_printed[1.05] == pytest.approx(0.01950, abs=5e-6)


@pytest.mark.parametrize("name", ["two_sector_trade_costs", "two_sector_trade_shock"])
def test_the_scripts_write_their_reports(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_module(f"scenarios.scripts.{name}", run_name="__main__")
    assert list(tmp_path.glob(f"outputs/{name}-1/figures/*.png"))
