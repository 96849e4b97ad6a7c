"""Patents by gap, pooled comparative advantage and job flows, against known truths."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import gaussian_kde

import abm
import analytic
import empirics
from empirics import DataError, DataWarning

GAPS = np.arange(-4, 5)
INTENSITY = 2 + 2 * np.exp(-((np.abs(GAPS) - 2) ** 2))  # Two peaks, as in Figure 9b.
NEW_SHARE = 0.2 + 0.02 * GAPS


def patents(seed=1, sectors=90, years=8):
    """Each sector keeps its gap. Its first year has every patentee who will come back."""
    random = np.random.default_rng(seed)
    rows = []
    for sector in range(sectors):
        place = sector % len(GAPS)
        for year in range(years):
            is_new = (random.random(30) < NEW_SHARE[place]) & (year > 0)
            counts = 1 + random.poisson(INTENSITY[place] - 1, 30)
            names = [f"{n}-{year * new}" for n, new in enumerate(is_new)]
            rows += [(sector, 1975 + year, n, "US", c) for n, c in zip(names, counts, strict=True)]
            share = (place + 0.5) / len(GAPS)
            rows.append((sector, 1975 + year, "F", "JP", round(counts.sum() * (1 / share - 1))))
    return pd.DataFrame(rows, columns=["sector", "year", "assignee", "country", "n"])


def test_patenting_by_gap_recovers_intensity_and_entry():
    table = empirics.patenting_by_gap(patents(), count="n", max_gap=4)
    assert (table.sector_years == 80).all() and (table.entry_sector_years == 70).all()
    # Four standard errors each.
    assert table.patents_per_patentee.to_numpy() == pytest.approx(INTENSITY, abs=0.14)
    assert table.new_patentee_share.to_numpy() == pytest.approx(NEW_SHARE, abs=0.044)


def test_a_row_for_each_patent_gives_the_same_and_a_period_remembers_earlier_years():
    counted = patents(sectors=9)
    whole = empirics.patenting_by_gap(counted, count="n", max_gap=4)
    single = counted.loc[counted.index.repeat(counted.n)]
    pd.testing.assert_frame_equal(empirics.patenting_by_gap(single, max_gap=4), whole)
    later = empirics.patenting_by_gap(single, years=(1976, 1990), max_gap=4)
    pd.testing.assert_series_equal(later.new_patentee_share, whole.new_patentee_share)
    with pytest.raises(DataError, match="countries are US, JP"):
        empirics.patenting_by_gap(single, "USA")


def test_the_patenting_command_draws_each_period(tradeladder, tmp_path):
    rows = patents(sectors=18, years=4)
    rows.loc[rows.assignee == "0-0", "assignee"] = "0"
    rows.to_csv(tmp_path / "patents.csv", index=False)
    options = ("patenting", "patents.csv", "--count", "n", "--max-gap", 4, "--no-assignee", 0)
    periods = ("--period", "1975,1975", "--period", "1976,1978")
    done = tradeladder(*options, *periods, "--json", "--out", "found")
    table = pd.DataFrame(done.json["patenting"]).set_index(["period", "gap"])
    assert (table.patentees["1975-1975"] == 2 * 29).all()
    assert (tmp_path / "found/figures/patenting.png").exists()
    assert tradeladder(*options, "--period", "1978,1975").status == 2


def test_smoothing_is_a_normal_kernel_density():
    gaps = np.random.default_rng(1).integers(-5, 17, 200)
    counts = pd.DataFrame({"sector": range(200), "home": gaps + 16.5, "foreign": 16.5 - gaps})
    density = gaussian_kde(gaps, 1.8 / gaps.std(ddof=1))(np.arange(-16, 17))
    smoothed = empirics.gap_distribution(counts, bandwidth=1.8)
    assert smoothed.to_numpy() == pytest.approx(density / density.sum())


def test_the_pooled_index_sums_exports_first(tradeladder, tmp_path):
    trade = pd.DataFrame(
        {
            "industry": list("abcd") * 3,
            "year": np.repeat([2000, 2001, 2008], 4),
            "exports": [1, 1, 1, 7, 7, 5, 3, 5, 9, 9, 9, 9],
            "world_exports": [10, 20, 30, 40] * 3,
            "domestic_sales": [10] * 8 + [15] * 4,
        }
    )
    table = empirics.comparative_advantage(trade, 2000, 2001)
    assert table.rca.tolist() == pytest.approx([8 / 3, 1, 4 / 9, 1])
    trade.loc[3, "exports"] = 6
    trade.to_csv(tmp_path / "trade.csv", index=False)
    years = ("--start", 2000, "--end", 2008, "--rca-years", "2000,2001", "--controls")
    shocks = pd.DataFrame(tradeladder("shocks", "trade.csv", *years, "--json").json["shocks"]).T
    assert shocks.rca_dummy.tolist() == [1, 1, 0, 0]
    assert (shocks.domestic_sales_growth == 0.5).all()
    assert empirics.comparative_advantage(trade.drop(4), 2000, 2001).loc["a"].isna().all()


def test_job_flows_of_a_small_industry(tradeladder, tmp_path):
    columns = ["firm", "year", "industry", "employment", "exports", "sales"]
    rows = [
        ("grows", 1990, "a", 10, 0, 10),
        ("grows", 1995, "b", 16, 5, 20),
        ("exits", 1990, "a", 6, 6, 6),
        ("enters", 1995, "a", 8, 1, 4),
        ("unknown", 1990, "a", 50, 0, 1),
        ("unknown", 1995, "a", np.nan, 0, 1),
    ]
    panel = pd.DataFrame(rows, columns=columns)
    with pytest.warns(DataWarning, match="left out 1 pair"):
        table = empirics.job_flows(panel, exports="exports")
    assert table.loc["a", 1990].tolist() == pytest.approx([0.7, 0.3, 0.4, 0.3, 0.3, 20, 3])
    panel.to_csv(tmp_path / "firms.csv", index=False)
    options = ("job-flows", "firms.csv", "--industry", "industry", "--exports", "exports")
    assert tradeladder(*options, "--json").json["job_flows"] == table.reset_index().to_dict(
        "records"
    )
    assert tradeladder(*options, "--span", 4).status == 2


def test_job_flows_of_a_simulated_panel_are_the_models_own():
    model = analytic.CreativeDestruction()
    run = abm.simulate(model, lines=2_000, years=5, replications=2)
    home = run.panel().query("country == 'Home'")
    flows = empirics.job_flows(home, industry=None).iloc[0]
    own = run.to_xarray().by_replication.sel(replication=0).to_series()
    for name in flows.index[:4]:
        assert flows[name] == pytest.approx(own[f"five_year_{name}"])


@given(st.dictionaries(st.tuples(st.integers(0, 5), st.booleans()), st.integers(1, 99)))
def test_net_job_flows_are_the_growth_of_employment(jobs):
    jobs |= {(0, False): 1, (0, True): 2}
    rows = [(firm, 2000 + 5 * is_later, count) for (firm, is_later), count in jobs.items()]
    panel = pd.DataFrame(rows, columns=["firm", "year", "employment"])
    flows = empirics.job_flows(panel, industry=None).iloc[0]
    first, last = panel.groupby("year").employment.sum()
    net = flows.job_creation - flows.job_destruction
    assert net == pytest.approx(2 * (last - first) / (last + first))


def test_the_regression_of_appendix_a1_recovers_the_effect_of_tariffs():
    random = np.random.default_rng(4)
    tariffs = pd.DataFrame(
        {"tariff": random.uniform(0, 0.3, 80)},
        pd.MultiIndex.from_product([range(20), range(1980, 2000, 5)], names=["industry", "year"]),
    )
    rows = []
    for industry in range(20):
        firms = np.arange(500) + 10_000 * industry
        for step, year in enumerate(range(1980, 2005, 5), start=1):
            rows.append(pd.DataFrame({"firm": firms, "year": year, "industry": industry}))
            chance = 0.3 + industry / 100 - 0.5 * tariffs.tariff.get((industry, year), 0)
            is_replaced = random.random(500) < chance
            firms = np.where(is_replaced, np.arange(500) + 10_000 * industry + 500 * step, firms)
    flows = empirics.job_flows(pd.concat(rows).assign(employment=1)).join(tariffs).reset_index()
    effects = ["industry", "year"]
    found = empirics.panel_regression(flows, "job_destruction", "tariff", effects=effects).iloc[0]
    assert found.standard_error < 0.05
    assert found.estimate == pytest.approx(-0.5, abs=3 * found.standard_error)
