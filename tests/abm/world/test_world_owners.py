"""Worlds and simulated transitions of firms that own many products."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from contested import Contested

import abm
import analytic
from scenarios.examples.peters import Peters

pytestmark = pytest.mark.filterwarnings("ignore::analytic.ModelWarning")

MODELS = {"peters": Peters(max_gap=30), "contested": Contested()}
CHANGES = {"peters": {"entry_productivity": 3.367}, "contested": {"advantage": 1.5}}
EVENTS = {"peters": ("expansion", "entrant"), "contested": ("home_expansion", "foreign_entrant")}
both = pytest.mark.parametrize("name", MODELS)


@cache
def solved(name):
    return MODELS[name].solve()


@cache
def path_of(name):
    return analytic.solve_transition(MODELS[name], CHANGES[name])


def rates_of(economy):
    """Klette and Kortum's x and z."""
    return (economy.table.rates[0, economy.ladder.event(name)] for name in EVENTS["peters"])


def assert_same_firms(firms, rows):
    firms, rows = (one.set_index("firm").sort_index() for one in (firms, rows))
    columns = ["products", "age", "sales", "employment", "productivity"]
    pd.testing.assert_frame_equal(firms[columns], rows[columns])


def eventful(name, advance, **options):
    """A world with acts of every kind, several of them at one date."""
    expansion, entrant = EVENTS[name]
    world = abm.World(solved(name), lines=400, seed=3, **options)
    world.trigger(entrant, lines=range(50))
    advance(world, 1.5)
    world.scale_rate(expansion, 3.0, where="gap < 3", years=2)
    world.trigger(expansion, lines=range(200, 400))
    world.trigger(entrant, lines=range(0, 400, 7))
    world.trigger(expansion, lines=range(300))
    world.switch(path_of(name))
    world.trigger(expansion, lines=range(100))
    advance(world, 1.0)
    world.set_rate(entrant, 0.5, lines=range(100))
    world.switch(solved(name))
    advance(world, 1.5)
    return world


@both
def test_an_untouched_world_has_the_owners_of_a_run(name):
    run = abm.simulate(solved(name), lines=600, years=4, seed=5)
    panel, products = run.panel(), run.panel(products=True)
    world = abm.World(solved(name), lines=600, seed=5)
    for year in range(5):
        world.advance(year - world.time)
        assert_same_firms(world.firms, panel[panel.year == year])
        assert world.lines.owner.tolist() == products[products.year == year].firm.tolist()
    pd.testing.assert_frame_equal(
        world.to_run().to_pandas().iloc[:, :2], run.to_pandas().iloc[:, :2], rtol=1e-6
    )


@both
def test_steps_looks_threads_and_files_change_no_owner(name, tmp_path, monkeypatch):
    plain = eventful(name, abm.World.advance, threads=1)

    def in_steps(world, years):
        for _ in range(4):
            assert (world.firms.age >= 0).all()
            world.advance(years / 4)

    monkeypatch.setattr("abm.world.population._LEAST_FOR_A_THREAD", 10)
    monkeypatch.setattr("abm.world.population._MOST_EVENTS_FOR_OWNERS", 500)
    plain.save(tmp_path / "world.nc")
    others = [
        eventful(name, in_steps, threads=2),
        plain.copy(),
        pickle.loads(pickle.dumps(plain)),
        abm.World.load(tmp_path / "world.nc", solved(name), path_of(name)),
    ]
    for world in (plain, *others):
        world.advance(1)
        pd.testing.assert_frame_equal(world.firms, plain.firms)
        pd.testing.assert_frame_equal(world.lines, plain.lines)


@both
def test_a_run_replays_the_worlds_own_firms(name):
    world, twin = eventful(name, abm.World.advance), abm.World(solved(name), lines=400, seed=3)
    twin.advance(4)
    run = world.to_run(baseline=twin)
    last = run.panel().query("year == 4")
    for one, series in ((world, "policy"), (twin, "baseline")):
        assert_same_firms(one.firms, last[last.series == series])
        by_year = run.to_xarray().path.sel(measure="products_per_firm", series=series)
        assert by_year[-1] == pytest.approx(one.moments()["products_per_firm"])
    effect = run.moments["effect_on_entry_rate"]
    assert effect["standard_error"] > 0 and effect["exact"] is None
    assert run.panel(products=True).query("year == 4 and series == 'policy'").rd.isna().all()


def test_moments_of_an_instant_count_firms():
    x, z = rates_of(solved("peters"))
    world = abm.World(solved("peters"), lines=2_000)
    world.scale_rate("entrant", 2.0)
    world.advance(3)
    size, moments = world.firms.products, world.moments()
    assert size.sort_values().tolist() == sorted(world.lines.owner.value_counts())
    assert moments["products_per_firm"] == pytest.approx(size.mean())
    assert moments["entry_rate"] == pytest.approx(2 * z * size.mean())
    assert moments["exit_rate"] == pytest.approx((x + 2 * z) * (size == 1).mean())


def test_forced_entry_founds_firms_and_forced_expansion_none():
    world = abm.World(solved("peters"), lines=300)
    before = set(world.firms.firm)
    world.trigger("expansion")
    assert set(world.firms.firm) < before
    world.trigger("entrant")
    assert world.firms[["products", "age"]].values.tolist() == [[1, 0]] * 300


def test_firms_go_from_one_logarithmic_law_to_the_next():
    old, new = solved("peters"), path_of("peters").final
    run = abm.simulate_transition(path_of("peters"), lines=1_000, years=4, replications=3)
    assert run.validate()
    x, z = rates_of(old)
    for moment, value in (("products_per_firm", 1 / z), ("entry_rate", 1)):
        exact = run.moments[f"baseline_{moment}"]["exact"]
        assert exact == pytest.approx(value * x / np.log1p(x / z), rel=1e-5)

    world = abm.World(old, lines=10_000)
    world.switch(new)
    world.advance(100)
    x, z = rates_of(new)
    firms = z / x * np.log1p(x / z)
    assert len(world.firms) == pytest.approx(10_000 * firms, abs=4 * (10_000 * firms) ** 0.5)


def test_a_transitions_panel_has_the_firms_that_were_counted():
    run = abm.simulate_transition(path_of("contested"), lines=3_000, years=4)
    assert run.validate()
    panel = run.panel()
    start = panel[panel.year == 0]
    assert_same_firms(start[start.series == "policy"], start[start.series == "baseline"])
    means = (
        panel.query("country == 'Home' and year > 0").groupby(["series", "year"]).products.mean()
    )
    counted = run.to_xarray().path.sel(measure="products_per_firm", series=["policy", "baseline"])
    np.testing.assert_allclose(counted.values.ravel(), means)


def plain_firms(lines, years, x, z, generator):
    """Firms at each year's end, from single products. `x` and `z` give the rates in a year."""
    owner, founded, firms = list(range(lines)), lines, []
    for year in range(years):
        total = x(year) + z(year)
        for _ in range(generator.poisson(lines * total)):
            line, winner = generator.integers(lines, size=2)
            founded += 1
            owner[line] = founded if generator.random() * total < z(year) else owner[winner]
        firms.append(len(set(owner)))
    return np.array(firms)


def test_interventions_agree_with_a_plain_simulation():
    world = abm.World(solved("peters"), lines=1_000, start={"gap": 1})
    world.set_rate("expansion", 0.8, years=2)
    world.set_rate("entrant", 0.1)
    world.advance(4)
    run = world.to_run()
    assert run.validate() and any("newborn" in text for text in run.warnings())

    solved_x, _ = rates_of(solved("peters"))
    rates = (lambda year: 0.8 if year < 2 else solved_x), (lambda year: 0.1)
    generator = np.random.default_rng(1)
    sizes = np.array([1_000 / plain_firms(1_000, 4, *rates, generator) for _ in range(40)])
    found, spread = run.to_xarray().sel(measure="products_per_firm"), sizes.std(axis=0, ddof=1)
    assert (abs(found.exact_path[0] - sizes.mean(axis=0)) < 4 * spread / 40**0.5).all()
    np.testing.assert_allclose(found.path_standard_error[0], spread, rtol=0.4)


def test_the_exact_law_covers_forced_entry_but_not_forced_expansion():
    world = abm.World(solved("contested"), lines=4_000)
    world.advance(0.5)
    twin = world.copy()
    world.trigger("home_entrant", where="gap == -1")
    world.scale_rate("foreign_expansion", 3.0, where="gap > 0")
    for one in (world, twin):
        one.advance(2.5)
    run = world.to_run(baseline=twin)
    assert run.validate() and run.moments["effect_on_exporter_share"]["exact"] is not None
    twin.trigger("home_expansion")
    twin.advance(1)
    run = twin.to_run()
    assert run.validate() and run.moments["products_per_firm"]["exact"] is None
