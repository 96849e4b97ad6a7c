import json

import numpy as np
import pandas as pd
import pytest

from abm import bootstrap_moments, firm_dynamics, panel_moments, panel_survival
from abm.panels.files import write_panel
from tradeladder.core.errors import InputError


@pytest.fixture
def small():
    """b exits, c skips a year, and d enters and takes the lead."""
    rows = [
        *[("a", 1, 6, 10), ("a", 2, 6, 14), ("a", 3, 2, 8)],
        *[("b", 1, 3, 4), ("b", 2, 2, 2)],
        *[("c", 1, 1, 50), ("c", 3, 2, 90)],
        ("d", 3, 4, 6),
    ]
    return pd.DataFrame(rows, columns=["firm", "year", "sales", "employment"])


def test_moments_follow_their_definitions_in_any_row_order(small):
    expected = {
        "entry_rate": 1 / 6,
        "exit_rate": 1 / 6,
        "yearly_entry_rate": 1 / 6,
        "leader_turnover": 1 / 2,
        "leader_size": (6 / 10 + 6 / 8 + 4 / 8) / 3,
        "hhi": (46 / 100 + 40 / 64 + 24 / 64) / 3,
        "job_creation": (4 / 15 + 6 / 15) / 2,
        "job_destruction": (2 / 15 + 8 / 15) / 2,
    }
    assert panel_moments(small) == pytest.approx(expected)
    assert panel_moments(small[::-1]) == pytest.approx(expected)


def test_a_leaders_gap_is_not_turnover(small):
    panel = small.assign(sales=small.sales.mask(small.firm == "c", 100))
    longer = pd.concat([panel, panel[panel.year == 3].assign(year=4)])
    assert panel_moments(longer)["leader_turnover"] == 0


def test_markups_and_exports_are_homes_and_weighted_by_sales():
    panel = pd.DataFrame(
        {
            "firm": [1, 2, 3, 1],
            "country": ["Home", "Home", "Home", "Foreign"],
            "year": 0,
            "sales": [1, 3, 0, 9],
            "markup": [1, 2, np.nan, 7],
            "export_sales": [0, 1, 0, 9],
        }
    )
    moments = panel_moments(panel)
    names = ["average_markup", "markup_sd", "aggregate_markup", "exporter_share", "export_share"]
    assert [moments[name] for name in names] == pytest.approx([1.75, 3**0.5 / 4, 1.6, 1 / 3, 1 / 4])
    assert "entry_rate" not in moments
    assert panel_moments(panel, country="Foreign")["average_markup"] == pytest.approx(7)


def test_chunks_with_different_years_add_up(small, tmp_path):
    first = small.assign(line=0, age=small.year - 1.0)
    second = first.assign(line=1, firm=first.firm + "2", year=first.year + 1)
    whole, stored = pd.concat([first, second]), write_panel([first, second], tmp_path / "p.parquet")
    assert panel_moments(stored) == pytest.approx(panel_moments(whole))
    pd.testing.assert_series_equal(panel_survival(stored), panel_survival(whole))


def test_survival_multiplies_yearly_rates_and_skips_unknown_ages(small):
    panel = small.assign(age=small.year - 0.5)
    assert panel_survival(panel).to_dict() == {0: 1, 1: 1, 2: 0.5}
    panel.loc[panel.firm == "b", "age"] = np.nan
    assert panel_survival(panel).to_dict() == {0: 1, 1: 1, 2: 1}


@pytest.mark.parametrize(("resample", "units"), [("firm", 400), ("industry", 100)])
def test_bootstrap_error_of_a_share_is_binomial_in_the_clusters(resample, units):
    firms = pd.DataFrame({"firm": range(400), "sales": 2.0, "sector": np.arange(400) // 4})
    firms["export_sales"] = (firms.sector < 30) * 1.0
    panel = pd.concat([firms.assign(year=year) for year in range(3)])
    found = bootstrap_moments(panel, industry="sector", draws=800, resample=resample)
    variance = 0.3 * 0.7 / units
    assert found.standard_errors["exporter_share"] == pytest.approx(variance**0.5, rel=0.1)
    covariance = found.covariance.loc["exporter_share", "export_share"]
    assert covariance == pytest.approx(variance / 2, rel=0.2)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda p: pd.concat([p, p[:1]]), "repeats"),
        (lambda p: p.assign(sales=-p.sales), "negative"),
        (lambda p: p.assign(year=p.year / 2), "whole years"),
        (lambda p: p.rename(columns={"sales": "sale"}), "did you mean 'sale'"),
        (lambda p: p[:0], "no rows"),
    ],
)
def test_bad_panels_are_refused(small, spoil, message):
    with pytest.raises(InputError, match=message):
        panel_moments(spoil(small))


def test_an_absence_can_be_declared_an_exit(small):
    moments = panel_moments(small.assign(absence_is_exit=1))
    names = ["entry_rate", "exit_rate", "job_creation", "job_destruction"]
    # Now c leaves with 50 jobs and returns with 90. Mean employment is 40 and then 60.
    expected = [2 / 5, 2 / 5, (4 / 40 + 96 / 60) / 2, (52 / 40 + 8 / 60) / 2]
    assert [moments[name] for name in names] == pytest.approx(expected)


@pytest.mark.parametrize("resample", ["firm", "industry", None])
def test_moments_and_dynamics_agree_on_values_and_errors(resample):
    random = np.random.default_rng(0)
    firm, year = np.divmod(random.choice(1200, 1000, replace=False), 6)
    amounts = {"sales": random.integers(1, 5, 1000), "employment": random.random(1000)}
    panel = pd.DataFrame({"firm": firm, "year": year, "sector": firm % 40, **amounts})
    options = {"industry": "sector", "draws": 20, "resample": resample}
    names = ["yearly_entry_rate", "leader_turnover", "job_creation", "job_destruction"]
    moments = bootstrap_moments(panel, **options)
    dynamics = firm_dynamics(panel, statistics=names, **options)
    for name in names:
        assert dynamics.moments[name] == pytest.approx(moments.moments[name])
        assert dynamics.standard_errors[name] == pytest.approx(moments.standard_errors[name])


def test_each_of_a_few_hundred_firms_is_resampled_by_itself():
    panel = pd.DataFrame({"firm": np.arange(600) // 2, "year": np.arange(600) % 2, "sales": 1.0})
    found = firm_dynamics(panel, statistics=["yearly_exit_rate"], draws=2)
    assert json.loads(found.attrs["settings"])["blocks"] == 300
