"""Ties for the lead, a closed economy's two firms, and the errors of leaders' statistics."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import abm
import scenarios
from abm.panels.files import write_panel

EXAMPLES = Path(scenarios.__file__).parent / "examples"
LEADERS = ["leader_turnover_by_horizon", "leader_spell", "leader_survival_by_tenure"]


def panel_of(sales):
    """From (industries, firms, years) sales."""
    industry, firm, year = np.indices(np.shape(sales)).reshape(3, -1)
    columns = {"firm": 1000 * industry + firm, "sector": industry, "year": year}
    return pd.DataFrame(columns | {"sales": np.ravel(sales) * 1.0})


def test_firms_that_tie_share_the_lead():
    # The first firm's share of the lead is 1, 1/2, 1/2, 0 and 1/3.
    panel = panel_of([[[2, 2, 5, 1, 4], [1, 2, 5, 2, 4], [1, 1, 1, 1, 4]]])
    turnover = (1 / 2 + 0 + 1 / 2 + 2 / 3) / 4
    assert abm.panel_moments(panel)["leader_turnover"] == pytest.approx(turnover)
    found = abm.firm_dynamics(panel, statistics=LEADERS, draws=0).moments
    assert found["leader_turnover"] == pytest.approx(turnover)
    assert found["leader_turnover_2"] == pytest.approx((1 / 2 + 1 / 2 + 1 / 3) / 3)
    # The second firm gains a half twice. It keeps the first for two years and then a third of a
    # lead, and loses the second at once.
    survival = [found[f"leader_survival_{years}"] for years in (1, 2, 3)]
    assert survival == pytest.approx([1 / 2, 1 / 2, 1 / 3])


def test_with_many_ties_neither_labels_nor_chunks_matter(tmp_path):
    sales = np.random.default_rng(1).integers(1, 4, (6, 20, 7))
    lead = sales == sales.max(axis=1, keepdims=True)
    lead = lead / lead.sum(axis=1, keepdims=True)
    expected = 1 - np.minimum(lead[..., 1:], lead[..., :-1]).sum(axis=1).mean()
    panel = panel_of(sales)
    stored = write_panel(
        [rows for _, rows in panel.groupby(panel.firm % 3)], tmp_path / "p.parquet"
    )
    first = None
    for form in (panel, panel.assign(firm=99_999 - panel.firm), stored):
        moments = abm.panel_moments(form, industry="sector")
        moments |= abm.firm_dynamics(form, industry="sector", statistics=LEADERS, draws=0).moments
        assert abm.panel_moments(form, industry="sector")["leader_turnover"] == pytest.approx(
            expected
        )
        assert moments["leader_turnover"] == pytest.approx(expected)
        assert moments == pytest.approx(first := first or moments)


@pytest.fixture(scope="module", params=[("starter", "Starter"), ("akcigit_ates", "AkcigitAtes")])
def closed_run(request):
    file, name = request.param
    model = runpy.run_path(str(EXAMPLES / f"{file}.py"))[name](max_gap=8, imitation=0.3)
    return abm.simulate(model, 1500, 12, threads=1)


def test_a_closed_economys_panel_counts_both_firms_as_its_engine_does(closed_run, tmp_path):
    engine, rows = closed_run.to_pandas().simulated, closed_run.panel()
    found = abm.panel_moments(rows)
    assert not {"export_share", "exporter_share"} & found.keys()
    assert found["leader_turnover"] == found["top_seller_turnover"] > 0.05
    for name, value in found.items():
        expected = engine["yearly_entry_rate" if name in ("entry_rate", "exit_rate") else name]
        # The panel averages job flows year by year, and the engine pools the years.
        assert value == pytest.approx(expected, rel=1e-3 if "job" in name else 1e-9), name

    swapped = rows.assign(country=rows.country.map({"Home": "Foreign", "Foreign": "Home"}))
    stored = write_panel([rows[rows.line < 700], rows[rows.line >= 700]], tmp_path / "p.parquet")
    for form in (swapped.assign(firm=rows.firm ^ 1), stored):
        assert abm.panel_moments(form) == pytest.approx(found)
        assert abm.bootstrap_moments(form, draws=2).moments == pytest.approx(found)
    everyone = rows.drop(columns=["country", "closed"])
    pd.testing.assert_series_equal(abm.panel_survival(rows), abm.panel_survival(everyone))


def test_a_closed_economys_firm_dynamics_meet_their_exact_values(closed_run):
    found = abm.firm_dynamics(closed_run, draws=100)
    exact = found["exact"].to_series()
    assert exact["leader_turnover"] == pytest.approx(
        closed_run.to_pandas().exact["leader_turnover"]
    )
    assert exact[["leader_turnover_5", "leader_survival_3", "growth_sd"]].notna().all()
    assert not any(name.startswith("exporter") for name in found.moments)
    assert found.validate().passed


def test_a_closed_economy_without_sales_has_no_top_seller(closed_run):
    rows = closed_run.panel().query("line < 100").assign(sales=0.0)
    found = abm.panel_moments(rows) | abm.firm_dynamics(rows, draws=3).moments
    assert "yearly_entry_rate" in found
    assert not [name for name in found if "leader" in name or "seller" in name or name == "hhi"]


@pytest.fixture(scope="module")
def industries():
    """Forty industries of eight firms, some far more turbulent than others."""
    rng = np.random.default_rng(2)
    shocks = rng.normal(size=(40, 8, 6)) * rng.uniform(0, 1, (40, 1, 1))
    return np.exp(rng.normal(size=(40, 8, 1)) + shocks)


@pytest.mark.parametrize("measure", [abm.bootstrap_moments, abm.firm_dynamics])
def test_leaders_errors_are_those_of_a_mean_over_industries(measure, industries):
    changes = (np.diff(industries.argmax(axis=1)) != 0).mean(axis=1)
    half_width = stats.sem(changes) * stats.t.ppf(0.975, 39)
    panel = panel_of(industries).eval("employment = sales")
    options = {"industry": "sector", "draws": 600}
    if measure is abm.firm_dynamics:
        options["statistics"] = ["leader_turnover", "job_creation", "job_destruction"]
    found, by_firm = measure(panel, **options), measure(panel, **options, resample="firm")
    assert 1.96 * found.standard_errors["leader_turnover"] == pytest.approx(half_width, rel=0.1)
    jobs = ["job_creation", "job_destruction"]
    pd.testing.assert_frame_equal(
        found.covariance.loc[jobs, jobs], by_firm.covariance.loc[jobs, jobs]
    )
    assert np.linalg.eigvalsh(found.covariance).min() > -1e-12
    # Turbulent industries both change their leaders and move jobs.
    assert found.covariance.loc["leader_turnover", jobs].sum() > 0


@pytest.mark.parametrize("measure", [abm.bootstrap_moments, abm.firm_dynamics])
def test_a_few_industries_that_agree_by_chance_do_not_look_precise(measure, industries):
    twins = panel_of([industries[3]] * 2)
    with pytest.warns(UserWarning, match="so few industries"):
        found = measure(twins, industry="sector", draws=50).standard_errors
    by_firm = measure(twins, industry="sector", draws=50, resample="firm").standard_errors
    assert found["leader_turnover"] == pytest.approx(by_firm["leader_turnover"])
    assert found["leader_turnover"] > 0


def test_a_group_of_one_industry_keeps_the_errors_of_its_firms(industries):
    panel = panel_of(industries).assign(part=lambda rows: rows.sector == 3)
    options = {"industry": "sector", "by": "part", "statistics": "leader_turnover", "draws": 50}
    found = abm.firm_dynamics(panel, **options).standard_errors
    by_firm = abm.firm_dynamics(panel, **options, resample="firm").standard_errors
    alone, rest = "leader_turnover[part=True]", "leader_turnover[part=False]"
    assert found[alone] == by_firm[alone] and found[rest] != by_firm[rest]
