"""Panels and event logs of firms that own many products, and what is measured in them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from contested import Contested

import abm
import tradeladder as tl
from abm.panels import recording
from analytic import InputError, Markups
from empirics.panel import regrouping
from scenarios.examples.peters import Peters
from scenarios.studies.calibration import load_problem
from scenarios.studies.calibration.objective import model_moments

X, Z = 0.2078258, 0.0325915  # Peters's rates of expansion and entry.
SMALL = {"max_gap": 30}


class Fringed(Contested):
    """A fringe sells in every line, also where its country has no firm."""

    def outcomes(self, now):
        plain = super().outcomes(now)
        return replace(plain, firms={**plain.firms, "fringe_sales": 0.2})


class Alone(Peters):
    """One producer to a line, and only entrants take it."""

    def ladder(self):
        lead = np.arange(1, self.max_gap + 1)
        taken = {"entry": True, "leader_steps": 1, "follower_steps": lead}
        events = [
            tl.Event("own", to=lead, country="leader", leader_steps=1, active=lead < self.max_gap),
            *(tl.Event(name, 0, "leader", **taken) for name in ("expansion", "entrant")),
        ]
        return tl.Ladder({"lead": lead}, events, self.step_size, occupied=[True, False])

    def flows(self, prices):
        plain = super().flows(prices)
        costs = {"own": plain.costs["own"]}
        return replace(plain, costs=costs, fixed_rates={**plain.fixed_rates, "expansion": 0.2})


pytestmark = pytest.mark.filterwarnings("ignore::analytic.ModelWarning")


@pytest.fixture(scope="module")
def peters():
    return abm.simulate(Peters(**SMALL), lines=10_000, years=12)


@pytest.fixture(scope="module")
def contested():
    return abm.simulate(Fringed(), lines=300, years=6, replications=2)


@pytest.fixture(params=["peters", "contested"])
def run(request):
    return request.getfixturevalue(request.param)


def test_a_firms_row_sums_its_products(run):
    products = run.panel(products=True)
    assert not products.duplicated(["line", "year"]).any()
    products["cost"] = products.sales / products.markup
    products["log"] = products.sales * np.log(products.productivity)
    by_firm = products.groupby(["firm", "year"])
    sums = by_firm[["sales", "export_sales", "employment", "rd", "cost", "log"]].sum()
    expected = sums.drop(columns=["cost", "log"]).assign(
        products=by_firm.size(),
        age=by_firm.age.first(),
        markup=sums.sales / sums.cost,
        productivity=np.exp(sums.log / sums.sales),
    )
    firms = run.panel().set_index(["firm", "year"]).sort_index()
    pd.testing.assert_frame_equal(firms[expected.columns], expected, rtol=1e-12)
    assert firms.products.max() > 3


def test_the_event_log_leads_from_each_years_owners_to_the_next(run):
    owners = run.panel(products=True).pivot(index="line", columns="year", values="firm")
    log = run.events()
    won = log[log.winner >= 0]
    assert won.event.str.contains("entrant|expansion").all()
    assert (log.loser[log.winner < 0] == -1).all()
    before = won.groupby("line").winner.shift().fillna(won.line.map(owners[0]))
    assert (won.loser == before).all()
    last = won.groupby("line").winner.last().reindex(owners.index).fillna(owners[0])
    assert (last == owners.iloc[:, -1]).all()
    # An entry founds a firm, whose age counts from that instant.
    assert (won.entry == won.event.str.contains("entrant")).all()
    born = run.panel().merge(won[won.entry], left_on="firm", right_on="winner")
    assert len(born) and np.allclose(born.year - born.age, born.time)


def test_a_panel_gives_the_runs_own_moments(run):
    found = abm.panel_moments(run)
    assert not {"leader_turnover", "top_seller_turnover", "hhi", "leader_size"} & found.keys()
    shared = found.keys() & run.moments.keys() - {"entry_rate", "exit_rate"}
    assert {"products_per_firm", "average_markup", "markup_sd", "job_creation"} <= shared
    for name in shared:
        # One averages each year's job flows where the other takes the ratio of averages.
        close = 5e-3 if name.startswith("job") else 1e-9
        assert found[name] == pytest.approx(run.moments[name]["simulated"], rel=close), name


def test_small_chunks_hold_the_same_rows(contested, monkeypatch, tmp_path):
    whole = contested.panel(), contested.panel(products=True), contested.events()
    monkeypatch.setattr(recording, "ROWS_PER_CHUNK", 1_000)
    monkeypatch.setattr(recording, "ROWS_AT_ONCE", 500)
    monkeypatch.setattr(regrouping, "ROWS_AT_ONCE", 200)
    file = contested.write_panel(tmp_path / "panel.parquet")
    firms = [set(chunk.firm) for chunk in file.chunks()]
    assert len(firms) > 4 and sum(map(len, firms)) == whole[0].firm.nunique()
    rows = file.to_pandas().sort_values(["replication", "firm", "year"], ignore_index=True)
    pd.testing.assert_frame_equal(rows, whole[0], check_categorical=False)
    pd.testing.assert_frame_equal(contested.panel(products=True), whole[1])
    pd.testing.assert_frame_equal(contested.events(), whole[2])


def test_exit_falls_with_size_and_age_as_in_klette_and_kortum(peters):
    found = abm.firm_dynamics(peters)
    assert found.validate()
    assert not any(name.startswith("leader") for name in found.moments)
    by_size = found.exit_rate_by_size.to_numpy()
    assert (np.diff(by_size[1:]) < 0).all()  # Firms of one product fill the two smallest classes.
    assert (np.diff(found.exit_rate_by_age.to_numpy()[[0, 3, 6, 9]]) < 0).all()

    def older_than(age):
        """The integral of the survival curve from that age on, times x."""
        return -np.log1p(-X / (X + Z) * np.exp(-Z * np.array(age)))

    cohorts = -np.diff(older_than(range(8)))
    exact = found.exact_exit_rate_by_age[:6].to_numpy()
    assert exact == pytest.approx(1 - cohorts[1:] / cohorts[:-1], rel=1e-2)
    assert found.exact_exit_rate_by_size.isnull().all() and np.isnan(found.exact_growth_sd)

    # A firm exits within a year if the lineage of each of its products dies out.
    dies = 1 - Z * np.exp(-Z) / (X + Z - X * np.exp(-Z))
    by_products = abm.firm_dynamics(peters, by="products", statistics=["yearly_exit_rate"])
    for n in (1, 2, 3):
        name = f"yearly_exit_rate[products={n}]"
        assert abs(by_products.moments[name] - dies**n) < 3 * by_products.standard_errors[name]


def test_leaders_and_missing_products_are_refused(peters):
    with pytest.raises(InputError, match="leaders of product lines"):
        abm.firm_dynamics(peters, statistics=["leader_spell"])
    with pytest.raises(InputError, match="no panel of products"):
        abm.simulate(Markups(max_gap=3), lines=10, years=1).panel(products=True)


def test_a_single_producer_has_one_row_and_leads_its_line():
    run = abm.simulate(Alone(**SMALL), lines=500, years=5)
    panel, found = run.panel(), abm.panel_moments(run)
    assert len(panel) == 500 * 6 and (panel.sales == 1).all() and (panel.products == 1).all()
    for name in ("leader_turnover", "yearly_entry_rate", "hhi", "average_markup"):
        assert found[name] == pytest.approx(run.moments[name]["simulated"], rel=1e-9)


def test_every_format_gives_the_same_moments(tradeladder, tmp_path):
    tradeladder("new", "p.py", "--example", "peters")
    formats = ["--panel", "csv", "--panel", "stata", "--products", "--events"]
    sizes = ["--set", "max_gap=30", "--lines", 300, "--years", 4]
    assert tradeladder("run", "p.py", *sizes, *formats, "--out", "run").status == 0
    loaded = tl.load_run(tmp_path / "run")
    assert len(loaded.panel(products=True)) == len(pd.read_stata("run/products.dta")) == 300 * 5
    expected = abm.panel_moments(loaded)
    for name in ("parquet", "csv", "dta"):
        found = tradeladder("moments", f"run/panel.{name}", "--draws", 5, "--json")
        assert found.status == 0, found.err
        assert found.json["moments"] == pytest.approx(expected, rel=1e-9)
    assert "leave out --products" in tradeladder("run", "markups", "--products").err


def test_many_replications_are_resampled_in_place_of_firms():
    run = abm.simulate(Peters(**SMALL), lines=300, years=2, replications=32)
    panel = run.panel()
    found = abm.bootstrap_moments(panel, draws=1_000)
    each = panel.groupby("replication").products.mean()
    assert found.resampled == "replication"
    assert found.standard_errors["products_per_firm"] == pytest.approx(each.sem(), rel=0.15)
    dynamics = abm.firm_dynamics(run, statistics=["yearly_exit_rate"], draws=1_000)
    error = dynamics.standard_errors["yearly_exit_rate"]
    assert error == pytest.approx(found.standard_errors["exit_rate"])


def test_calibration_to_its_own_panel_recovers_two_parameters(tradeladder, tmp_path):
    hidden = {"expansion_productivity": 0.9, "entry_productivity": 2.9}
    abm.simulate(Peters(**SMALL, **hidden), lines=20_000, years=12).write_panel("firms.parquet")
    tradeladder("new", "p.py", "--example", "peters")
    assert tradeladder("dynamics", "firms.parquet", "--out", "data").status == 0
    problem = {
        "model": str(tmp_path / "p.py"),
        "parameters": SMALL,
        "targets_file": str(tmp_path / "data"),
        "use": ["yearly_entry_rate", "exit_rate_age_0", "exit_rate_age_3", "exit_rate_age_over_20"],
        "distance": "optimal",
        "free": {"expansion_productivity": [0.6, 1.3], "entry_productivity": [2.4, 3.4]},
        "search": {"local": True},
    }
    found = tl.calibrate(problem).estimates()
    for name, value in hidden.items():
        assert found.interval_low[name] < value < found.interval_high[name]
        assert not found.interval_low[name] < getattr(Peters(), name) < found.interval_high[name]

    # Job flows have no exact law, so the model's side is a simulated panel.
    simulation = {"lines": 3_000, "years": 6}
    jobs = load_problem(
        problem | {"use": ["job_creation"] + problem["use"], "simulation": simulation}
    )
    simulated = model_moments(jobs, Peters(**SMALL, **hidden))[0]
    assert simulated == pytest.approx(jobs.data[0], rel=0.05)


def test_a_users_own_column_of_products_changes_nothing(tradeladder):
    panel = abm.simulate(Markups(max_gap=3), lines=30, years=2).panel()[["firm", "year", "sales"]]
    panel.to_csv("plain.csv", index=False)
    panel.assign(products="shoes", replication="a").to_csv("more.csv", index=False)
    plain, more = (tradeladder("moments", f"{n}.csv", "--json").json for n in ("plain", "more"))
    assert (more["moments"], more["warnings"]) == (plain["moments"], plain["warnings"])


def test_a_panel_of_products_is_not_measured_as_one_of_firms():
    products = abm.simulate(Peters(**SMALL), 500, 2).panel(products=True)
    for measure in (abm.panel_moments, abm.firm_dynamics):
        with pytest.raises(InputError, match="use the run's panel of firms"):
            measure(products)
