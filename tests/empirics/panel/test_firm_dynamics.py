"""Firm dynamics of observed panels, against direct computations and small worked cases."""

import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import abm
import tradeladder as tl
from abm.panels.files import write_panel
from analytic import InputError
from empirics.panel import lives, regrouping
from tradeladder.core.catalogue import describe_moment


def generated(seed, slots=150, years=8):
    """Firms that revert to a common size. A small one is often replaced by an entrant."""
    random = np.random.default_rng(seed)
    size = np.empty((slots, years))
    size[:, 0] = random.normal(size=slots)
    for year in range(1, years):
        size[:, year] = 0.9 * size[:, year - 1] + 0.4 * random.normal(size=slots)
    entries = (random.random(size.shape) < 0.25 / (1 + np.exp(size))).cumsum(axis=1)
    slot = np.repeat(np.arange(slots), years)
    return pd.DataFrame(
        {
            "firm": slot + slots * entries.ravel(),
            "year": np.tile(2000 + np.arange(years), slots),
            "region": np.array(["north", "south", "west"])[slot % 3],
            "trade": slot % 7,
            "sales": np.exp(size.ravel()),
            "employment": np.exp(0.7 * size.ravel() + 0.2 * random.normal(size=size.size)),
            "export_sales": 1.0 * (size.ravel() + random.normal(size=size.size) > 1),
            "markup": 1 + random.random(size.size),
        }
    )


@cache
def measured():
    return abm.firm_dynamics(generated(1), industry="trade", draws=30)


def with_next_year(panel):
    later = panel.assign(year=panel.year - 1)
    return panel.merge(later, on=["firm", "year"], suffixes=("", "_next"))


def ols_with_year_effects(y, x, year):
    design = np.column_stack([x, pd.get_dummies(year)]).astype(float)
    return np.linalg.lstsq(design, y)[0][0]


def test_growth_and_premia_are_the_textbook_regressions():
    panel, found = generated(1), measured().moments
    pairs = with_next_year(panel)
    change = np.log(pairs.sales_next / pairs.sales)
    pairs["growth"] = change - change.groupby(pairs.year).transform("mean")
    twice = with_next_year(pairs[["firm", "year", "growth"]])
    spread = np.sqrt((pairs.growth**2).mean())
    exporter = panel.export_sales > 0
    expected = {
        "growth_sd": spread,
        "growth_skewness": (pairs.growth**3).mean() / spread**3,
        "growth_kurtosis": (pairs.growth**4).mean() / spread**4,
        "growth_share_up_20_to_50": pairs.growth.between(0.2, 0.5).mean(),
        "growth_autocorrelation": twice.growth.corr(twice.growth_next),
        "gibrat_slope": ols_with_year_effects(change, np.log(pairs.sales), pairs.year),
        "exporter_markup_premium": ols_with_year_effects(
            np.log(panel.markup), exporter, panel.year
        ),
        "exporter_sales_per_worker_premium": ols_with_year_effects(
            np.log(panel.sales / panel.employment), exporter, panel.year
        ),
    }
    assert {name: found[name] for name in expected} == pytest.approx(expected)


def test_classes_of_size_and_age_are_those_of_pandas():
    panel, found = generated(1), measured()
    size = np.log(panel.sales)
    panel["size"] = size - size.groupby(panel.year).transform("mean")
    panel["fifth"] = panel.groupby("year").sales.transform(lambda x: pd.qcut(x, 5, labels=False))
    born, dies = (panel.groupby("firm").year.transform(end) for end in ("min", "max"))
    panel["exits"] = (panel.year == dies).astype(float).where(panel.year < 2007)
    panel["age"] = (panel.year - born).where(born > 2000)
    pairs = with_next_year(panel)
    moves = pd.crosstab(pairs.fifth, pairs.fifth_next, normalize="index")
    np.testing.assert_allclose(found.rank_transition, moves, atol=1e-12)
    np.testing.assert_allclose(found.exit_rate_by_size, panel.groupby("fifth").exits.mean())
    by_age = panel.groupby("age")[["exits", "size"]].mean()
    np.testing.assert_allclose(found.exit_rate_by_age[:6], by_age["exits"][:6])
    np.testing.assert_allclose(found.size_by_age[:7], by_age["size"])

    change = np.log(pairs.sales_next / pairs.sales)
    spread = (
        (change - change.groupby(pairs.year).transform("mean")).groupby(pairs.fifth).std(ddof=0)
    )
    slope = np.polyfit(pairs.groupby("fifth")["size"].mean(), np.log(spread), 1)[0]
    assert float(found.size_variance_slope) == pytest.approx(slope)
    assert "drifts" in found.caveats["firm_share_age_0"]


def test_each_term_of_the_decompositions_is_its_papers():
    panel = generated(1).assign(level=lambda p: np.log(p.sales / p.employment))
    panel["share"] = panel.sales / panel.groupby("year").sales.transform("sum")

    def mean(rows, name):
        return np.average(rows[name], weights=rows.share)

    def covariance(rows):
        return len(rows) * np.cov(rows.share / rows.share.sum(), rows.level, ddof=0)[0, 1]

    terms = []
    for year in range(2000, 2007):
        old, new = (panel[panel.year == one].set_index("firm") for one in (year, year + 1))
        both = old.index.intersection(new.index)
        before, after, gone, born = old.loc[both], new.loc[both], old.drop(both), new.drop(both)
        markup = mean(old, "markup")
        terms.append(
            {
                "productivity_growth": mean(new, "level") - mean(old, "level"),
                "productivity_within": after.level.mean() - before.level.mean(),
                "productivity_reallocation": covariance(after) - covariance(before),
                "productivity_entry": born.share @ (born.level - mean(after, "level")),
                "productivity_exit": gone.share @ (mean(before, "level") - gone.level),
                "markup_change": mean(new, "markup") - markup,
                "markup_within": before.share @ (after.markup - before.markup),
                "markup_market_share": (before.markup - markup) @ (after.share - before.share),
                "markup_cross": (after.markup - before.markup) @ (after.share - before.share),
                "markup_entry": born.share @ (born.markup - markup),
                "markup_exit": -gone.share @ (gone.markup - markup),
            }
        )
    expected = pd.DataFrame(terms).mean().to_dict()
    assert {name: measured().moments[name] for name in expected} == pytest.approx(expected)


def two_rivals(leaders):
    rows = [
        (firm, year, 2.0 if firm == leader else 1.0)
        for year, leader in enumerate(leaders)
        for firm in "ab"
    ]
    return pd.DataFrame(rows, columns=["firm", "year", "sales"])


def test_leaders_turnover_and_spells_in_a_worked_case():
    found = abm.firm_dynamics(two_rivals("aabbbaba"), draws=0).moments
    assert found["leader_turnover"] == 4 / 7
    assert found["leader_turnover_2"] == 3 / 6
    assert found["leader_turnover_5"] == 2 / 3
    assert found["leader_spell"] == 7 / 4
    # Three spells are seen to begin and to go on or end. They last 3, 1 and 1 dates.
    assert [found[f"leader_survival_{n}"] for n in (1, 2, 3, 4)] == pytest.approx(
        [1 / 3, 1 / 3, 0, 0]
    )


def test_a_leader_that_is_unobserved_is_not_displaced():
    panel = two_rivals("aaaaaa").query("not (firm == 'a' and year == 2)")
    found = abm.firm_dynamics(panel, draws=0)
    assert found.leader_turnover_by_horizon[:5].values.tolist() == [0] * 5
    assert abm.firm_dynamics(panel.assign(absence_is_exit=1), draws=0).leader_turnover == 2 / 5


def test_firms_with_equal_sales_keep_their_class():
    panel = pd.DataFrame({"firm": [*range(7)] * 3, "year": np.repeat([1, 2, 3], 7), "sales": 1.0})
    found = abm.firm_dynamics(panel.assign(sales=1.07**panel.year), draws=0)
    np.testing.assert_allclose(found.rank_transition, np.eye(5))
    assert found.growth_sd == 0 and "growth_kurtosis" not in found.moments


@st.composite
def ragged_panels(draw):
    """Few firms and years, with gaps, blank cells, ties, zero sales and missing years."""
    random = np.random.default_rng(draw(st.integers(0, 10**6)))
    panel = generated(random, draw(st.integers(1, 12)), draw(st.integers(2, 7)))
    panel["sales"] = panel.sales.round(draw(st.sampled_from([0, 3])))
    panel["region"] = random.choice(["north", "south", None], len(panel))
    for name in ("sales", "employment", "markup", "trade"):
        panel[name] = panel[name].mask(random.random(len(panel)) < 0.1)
    kept = (random.random(len(panel)) < 0.85) & (panel.year != draw(st.integers(2001, 2012)))
    kept.iloc[:2] = True
    return panel[kept].sample(frac=1, random_state=1)


@pytest.mark.filterwarnings("ignore:.*(not adjacent|without sales)")
@given(ragged_panels(), st.sampled_from([None, "trade"]))
def test_shared_names_mean_what_they_do_in_panel_moments(panel, industry):
    found = abm.firm_dynamics(panel, industry=industry, draws=0).moments
    theirs = abm.panel_moments(panel, industry=industry)
    theirs["yearly_exit_rate"] = theirs.get("exit_rate", np.nan)
    flows = ["yearly_entry_rate", "yearly_exit_rate", "job_creation", "job_destruction"]
    for name in ["leader_turnover", *flows]:
        assert found.get(name, np.nan) == pytest.approx(theirs.get(name, np.nan), nan_ok=True), name


@pytest.mark.filterwarnings("ignore:.*(not adjacent|without sales)")
@settings(max_examples=12)
@given(ragged_panels(), st.sampled_from([None, "region", ["year", "region"]]), st.integers(3, 40))
def test_a_file_gives_what_its_frame_gives_and_the_parts_add_up(panel, by, rows):
    options = {"by": by, "industry": "trade", "draws": 5}
    found = abm.firm_dynamics(panel, **options)
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        patch.setattr(regrouping, "ROWS_AT_ONCE", 20)
        patch.setattr(regrouping, "_BYTES_IN_MEMORY", 1000)
        patch.setattr(lives, "_ROWS_AT_ONCE", 15)
        typed = panel.astype({"region": "string"})
        chunks = (typed.iloc[first : first + rows] for first in range(0, len(panel), rows))
        streamed = abm.firm_dynamics(write_panel(chunks, Path(folder) / "p.parquet"), **options)
    for name in ("value", "standard_error"):
        xr.testing.assert_allclose(streamed[name], found[name], rtol=1e-5, atol=1e-6)
    for total in {"productivity_growth", "markup_change"} & set(found):
        kind = total.split("_")[0]
        parts = sum(found[f"{kind}_{part}"] for part in ("within", "reallocation", "entry", "exit"))
        np.testing.assert_allclose(parts, found[total], atol=1e-12)


def test_only_marked_statistics_depend_on_the_units_or_the_trend_of_sales():
    panel = generated(1)
    inflated = panel.assign(sales=1e6 * panel.sales * 1.3 ** (panel.year - 2000))
    found = abm.firm_dynamics(inflated, industry="trade", draws=0).moments
    moved = {name for name, value in measured().moments.items() if abs(found[name] - value) > 1e-9}
    assert moved == {"productivity_growth", "productivity_within"} <= measured().caveats.keys()


def test_a_group_or_a_window_is_the_panel_of_its_rows():
    panel = generated(1)
    by_region = abm.firm_dynamics(panel, by="region", years=(2002, 2006), draws=0)
    south = abm.firm_dynamics(panel.query("region == 'south' and 2002 <= year <= 2006"), draws=0)
    assert south.moments.keys() > {"leader_turnover_3", "markup_entry", "rank_transition_1_to_2"}
    expected = {f"{name}[region=south]": value for name, value in south.moments.items()}
    assert by_region.sel(region="south").moments == pytest.approx(expected)


def test_a_change_counts_in_its_earlier_year_and_group():
    panel = generated(1).assign(exporter=lambda p: p.export_sales > 0)
    found = abm.firm_dynamics(panel, by=["exporter", "year"], statistics=["growth_sd"], draws=0)
    pairs = with_next_year(panel).query("exporter and year == 2003")
    expected = np.log(pairs.sales_next / pairs.sales).std(ddof=0)
    assert found.moments["growth_sd[exporter=True, year=2003]"] == pytest.approx(expected)


def test_named_statistics_are_the_same_and_come_alone():
    names = ["gibrat_slope", "leader_turnover_3", "exit_rate_size_2", "markup_cross"]
    found = abm.firm_dynamics(generated(1), industry="trade", draws=30, statistics=names)
    assert list(found.moments) == names
    pd.testing.assert_frame_equal(found.covariance, measured().covariance.loc[names, names])
    errors = [measured().standard_errors[name] for name in names]
    np.testing.assert_allclose(np.sqrt(np.diag(found.covariance)), errors)


def test_standard_errors_match_the_spread_over_samples():
    names = ["growth_sd", "gibrat_slope", "exit_rate_size_1", "growth_size_4", "markup_entry"]
    names += ["exporter_sales_premium", "rank_persistence", "growth_autocorrelation"]
    runs = [abm.firm_dynamics(generated(n, 200), statistics=names, draws=60) for n in range(50)]
    spread = pd.DataFrame([run.moments for run in runs]).std()
    errors = pd.DataFrame([run.standard_errors for run in runs]).mean()
    # The spread of 50 samples is itself known to 10%, and this is three times that.
    assert (errors / spread).between(0.7, 1.4).all(), errors / spread


def test_it_is_a_labelled_dataset_that_saves_and_loads(tmp_path):
    found = measured()
    assert isinstance(found, xr.Dataset)
    assert all(describe_moment(name).definition for name in found.moments)
    assert found.standard_error_rank_transition.dims == ("size_class", "later_size_class")
    found.save(tmp_path / "dynamics.nc")
    loaded = tl.load_result(tmp_path / "dynamics.nc")
    assert loaded.moments == found.moments
    assert list(loaded.tables["by_size"]["exit_rate"]) == list(found.exit_rate_by_size)
    assert loaded.plot("leaders").axes


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"statistics": ["gibrat"]}, "did you mean 'gibrat_slope'"),
        ({"statistics": ["markup_entry"], "markup": None}, "needs a column of markup"),
        ({"by": "regoin"}, "did you mean 'region'"),
        ({"by": ["firm", "sales"]}, "fewer values"),
        ({"age": "region"}, "must hold numbers"),
        ({"years": (1990, 1995)}, "no rows in the years 1990 to 1995"),
        ({"years": (2003, 2003), "exports": None}, "no statistic is defined"),
        ({"years": 2003}, "a first and a last year"),
        ({"resample": "industry"}, "unit to resample"),
        ({"draws": -1}, "draws must be"),
    ],
)
def test_a_mistake_is_named(options, message):
    with pytest.raises(InputError, match=message):
        abm.firm_dynamics(generated(1, 500), **options)
