import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from abm import bootstrap_moments, firm_dynamics, panel_moments
from abm.panels.files import write_panel
from tradeladder import InputError, job_flows

pytestmark = pytest.mark.filterwarnings("ignore:.*without sales")

# a always leads, b exits and c enters.
ROWS = [("a", 1, 8), ("a", 2, 8), ("a", 3, 8), ("b", 1, 2), ("b", 2, 2), ("c", 2, 6), ("c", 3, 2)]
PANEL = pd.DataFrame(ROWS, columns=["firm", "year", "sales"]).assign(sector="x", employment=4.0)


@given(st.sets(st.integers(0, 6), max_size=3), st.sampled_from(["sales", "sector", "employment"]))
def test_a_blank_cell_makes_no_entry_exit_or_turnover(rows, column):
    holed = PANEL.assign(**{column: PANEL[column].mask(PANEL.index.isin(rows))})
    moments = panel_moments(holed, industry="sector")
    assert (moments["entry_rate"], moments["exit_rate"]) == (1 / 5, 1 / 5)
    assert moments.get("leader_turnover", 0) == 0 or {0, 1} <= rows or {1, 2} <= rows


def test_blank_sales_leave_the_market_but_keep_their_jobs(tmp_path):
    holed = PANEL.assign(sales=PANEL.sales.mask(PANEL.index == 5))
    stored = write_panel([holed[:5], holed[5:]], tmp_path / "panel.parquet")
    for moments in (panel_moments(stored), bootstrap_moments(holed, draws=3).moments):
        assert moments["leader_size"] == pytest.approx(0.8)
        assert moments["job_creation"] == pytest.approx((4 / 10 + 0) / 2)


def test_a_year_without_employment_has_no_job_flows():
    holed = PANEL.assign(employment=np.where(PANEL.year == 3, np.nan, 4))
    assert panel_moments(holed)["job_destruction"] == 0


def test_waves_that_are_not_adjacent_are_named():
    with pytest.warns(UserWarning, match=r"not adjacent \(5 and 10, 10 and 15\)"):
        assert "entry_rate" not in panel_moments(PANEL.assign(year=5 * PANEL.year))


def test_a_namesake_of_a_simulated_column_changes_nothing():
    with pytest.warns(UserWarning, match="is not used"):
        moments = panel_moments(PANEL.assign(line=range(7), markup="high", duty=-1))
    assert moments == panel_moments(PANEL)


def test_years_that_are_far_apart_are_not_filled_in(tmp_path):
    # A row for each skipped year would take petabytes. `a` skips the second wave's first year.
    far = 10**14
    later = PANEL.assign(year=PANEL.year + far, firm=PANEL.firm.replace({"b": "d", "c": "e"}))
    waves = pd.concat([PANEL, later[1:]]).sort_values(["firm", "year"])
    stored = write_panel([waves[:5], waves[5:]], tmp_path / "panel.parquet")
    with pytest.warns(UserWarning, match=rf"not adjacent \(3 and {far + 1}\)"):
        found = [panel_moments(waves), panel_moments(stored), bootstrap_moments(waves).moments]
    for moments in found:
        assert (moments["entry_rate"], moments["exit_rate"]) == (2 / 10, 2 / 10)
        assert moments["leader_turnover"] == 0
    with pytest.raises(InputError, match="must hold years, not dates"):
        firm_dynamics(waves)


def test_job_flows_of_no_rows_are_refused():
    with pytest.raises(InputError, match="no rows"):
        job_flows(PANEL[:0], industry="sector")
