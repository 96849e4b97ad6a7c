"""Runs of models whose firms have many products, against Klette and Kortum's formulas."""

import numpy as np
import pandas as pd
import pytest

import abm
import tradeladder as tl
from abm.engines.steady import CompiledEngine
from scenarios.examples.peters import Peters
from tests.models.contested import Contested
from tradeladder import InputError, load_run

X, Z = 0.2078258, 0.0325915  # Peters's rates of expansion and of entry.
TAU = X + Z
FIRMS = Z / X * np.log(TAU / Z)  # Per line.


@pytest.fixture(scope="module")
def peters():
    return Peters().solve()


@pytest.fixture(scope="module")
def contested():
    return Contested(advantage=1.5, expansion_cost=5, foreign_expansion_cost=6).solve()


def test_peters_agrees_with_the_formulas(peters):
    run = abm.simulate(peters, 40_000, 10)
    data, sizes, ages = run.to_xarray(), np.arange(1, 21), np.arange(1, 31)
    rates = {"entry_rate": Z / FIRMS, "exit_rate": Z / FIRMS, "products_per_firm": 1 / FIRMS}
    for name, exact in rates.items():
        moment = run.moments[name]
        assert abs(moment["simulated"] - exact) < 4 * moment["standard_error"] < 0.04 * exact
    curves = {
        "size_distribution": Z / X * (X / TAU) ** sizes / (sizes * FIRMS),
        "survival": Z * np.exp(-Z * ages) / (TAU - X * np.exp(-Z * ages)),
    }
    for name, exact in curves.items():
        error = data[f"{name}_standard_error"]
        assert (abs(data[name] - exact) < 4 * error).all() and error.max() < 0.01
    assert run.validate()


def test_two_countries_with_rates_that_depend_on_the_state_are_validated(contested):
    verdict = abm.simulate(contested, 30_000, 10).validate()
    of_firms = ["entry_rate", "foreign_entry_rate", "products_per_firm", "exporter_share"]
    assert verdict and verdict.table.z[of_firms].notna().all()
    assert "sizes and survival" in verdict.summary()


def test_the_report_draws_firms_sizes(peters):
    run = abm.Run(abm.simulate(peters, 1_000, 2).to_xarray())
    exact = run.plot("firm_sizes").axes[0].lines[0].get_ydata()
    assert exact[0] == pytest.approx(Z / TAU / FIRMS, rel=1e-5)


@pytest.mark.parametrize("name", ["size_distribution", "survival"])
def test_validation_fails_on_a_wrong_curve(peters, name):
    data = abm.simulate(peters, 20_000, 10).to_xarray()
    assert abm.Run(data).validate()
    assert not abm.Run(data.assign({name: 1.15 * data[name]})).validate()


def test_standard_errors_are_the_spread_of_independent_economies(peters):
    # The bootstrap's economies have 500 lines. Each spread is known to 7%.
    run = abm.simulate(peters, 2_000, 5, replications=100, threads=1)
    names = ["entry_rate", "exit_rate", "yearly_entry_rate", "products_per_firm", "job_creation"]
    data = run.to_xarray().sel(moment=names)
    ratio = data.standard_error * 10 / data.by_replication.std("replication", ddof=1)
    assert ((ratio > 0.7) & (ratio < 1.4)).all()


def test_job_flows_are_net_within_firms(contested):
    table, jobs = contested.table, []
    engine = CompiledEngine(table, contested.distribution, table.unit_levels, 4, 1)
    for owners in engine.owners_by_date(0, 500, contested.distribution):
        products = pd.Series(table.firms.employment[owners.state, 0], owners.owner[:, 0].copy())
        jobs.append(products.drop(-1).groupby(level=0).sum())
    jobs = pd.concat(jobs, axis=1).fillna(0).to_numpy()
    change, level = np.diff(jobs), (jobs[:, 1:] + jobs[:, :-1]).sum() / 2
    found = abm.simulate(contested, 500, 4).to_pandas().simulated
    assert found["job_creation"] == pytest.approx(change.clip(min=0).sum() / level)
    assert found["job_destruction"] == pytest.approx(-change.clip(max=0).sum() / level)


def test_threads_checkpoints_and_saving_change_nothing(contested, tmp_path):
    sizes = {"lines": 600, "years": 3, "replications": 2}
    plain = abm.simulate(contested, **sizes, threads=1)
    plain.save(tmp_path / "run.nc")
    others = [abm.simulate(contested, **sizes, checkpoint=tmp_path / "c") for _ in range(2)]
    for other in (*others, load_run(tmp_path / "run.nc")):
        pd.testing.assert_frame_equal(other.to_pandas(), plain.to_pandas())
        assert other.to_xarray().survival.equals(plain.to_xarray().survival)
        assert other.validate().summary() == plain.validate().summary()


def test_the_simpy_engine_keeps_owners_too(peters):
    heard = []
    run = abm.simulate(peters, 400, 8, engine="simpy", on_event=heard.append)
    assert run.validate() and run.moments["products_per_firm"]["simulated"] > 2
    assert {event.event for event in heard if event.entry} == {"entrant"}
    assert len(heard) == len(run.events())


def test_from_another_start_each_product_is_a_firm(peters):
    # Such a firm is there at date a with the probability that an entrant reaches that age.
    run = abm.simulate(peters, 20_000, 1, start={"gap": 1})
    alive = Z * np.exp(-Z) / (TAU - X * np.exp(-Z))
    entrants = Z / X * np.log((TAU - X * np.exp(-Z)) / Z)
    moment = run.moments["products_per_firm"]
    assert abs(moment["simulated"] - 2 / (1 + alive + entrants)) < 4 * moment["standard_error"]
    assert moment["exact"] is None and run.validate()
    assert any("starts as a newborn firm" in text for text in run.warnings())


def test_an_economy_too_small_for_its_firms_is_flagged(peters):
    assert "limits the size of firms" in abm.simulate(peters, 50, 2).warnings()[0]


def test_runs_that_cannot_be_done_are_refused(peters):
    with pytest.raises(InputError, match="owners keep all lines in memory"):
        abm.simulate(peters, 10**8, 1)
    with pytest.raises(InputError, match="firms would enter"):
        abm.simulate(peters, 10**6, 5_000)
    without_entry = Peters(entry_productivity=0.5).solve()
    with pytest.raises(InputError, match="no stationary owners"):
        abm.simulate(without_entry, 500, 2)
    assert (
        abm.simulate(without_entry, 500, 2, start={"gap": 1}).moments["exit_rate"]["simulated"] > 0
    )


class Shakeout(tl.LadderModel):
    """Foreign's step widens a lead, or pushes Home's firm out of a level line until one enters."""

    crowded_cap = 1
    discount_rate: float = tl.parameter(0.05, "ρ", "per year")
    step: float = tl.parameter(0.3, "x", "Foreign's steps per year")

    def ladder(self):
        gap = np.array([-2, -1, 0])
        events = [
            tl.Event("step", [0, 0, 1], "foreign", foreign_steps=1, active=gap > -2),
            tl.Event("entrant", 2, "home", entry=True, home_steps=-gap, active=gap < 0),
        ]
        return tl.Ladder({"gap": gap}, events, 0.1, np.column_stack([gap == 0, gap <= 0]))

    def flows(self, prices):
        return tl.Flows(profits=0.1, fixed_rates={"step": self.step, "entrant": 0.2})


def test_an_event_that_empties_a_place_in_some_states_loses_the_product_there():
    # Each of Home's products is lost at Foreign's next step.
    path = tl.solve_transition(Shakeout(), {"step": 0.4})
    world = abm.World(Shakeout().solve(), lines=3_000)
    world.scale_rate("step", 2.0)
    world.advance(5)
    runs = abm.simulate(Shakeout(), 3_000, 5), abm.simulate_transition(path, lines=3_000, years=5)
    for run, rate in zip((*runs, world.to_run()), (0.3, 0.4, 0.6), strict=True):
        lost = run.moments["product_loss_rate"]
        assert abs(lost["simulated"] - rate) < 4 * lost["standard_error"] < 0.2 * rate
        assert run.validate()


def test_figures_of_a_closed_economy_with_one_producer_do_not_speak_of_home(peters, contested):
    for economy, label in ((peters, "Producer's lead (steps)"), (contested, "Home's lead (steps)")):
        figures = abm.simulate(economy, 500, 2)._figures()
        for name in ("distribution", "values_and_policies", "markups_by_gap"):
            assert {axes.get_xlabel() for axes in figures[name].axes} == {label}
