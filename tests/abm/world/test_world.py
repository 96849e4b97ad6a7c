"""A world's paths: those of `abm.simulate` until touched, and of the changed chain after."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.linalg import expm

import abm
import tradeladder as tl
from abm.runs.validation import cross_section_test
from abm.world import population
from scenarios.examples.akcigit_ates import AkcigitAtes

pytestmark = pytest.mark.filterwarnings("ignore::analytic.ModelWarning")
MODELS = {
    "markups": tl.Markups(max_gap=4, trade_cost=1.45, fringe_catch_up=1),
    "two_sector": tl.TwoSector(),
    "mixed": tl.TwoSector(labor_ratio=2.5),
    "trade_policy": tl.TradePolicy(),
    "markups_tariffs": tl.MarkupsTariffs(max_gap=4, tariff=0.2),
    "own": AkcigitAtes(),
}


@cache
def solved(name):
    if name != "game":
        return MODELS[name].solve()
    gap = np.arange(-2, 3)
    events = [
        tl.Event("home_entrant", np.minimum(gap + 3, 4), "home", True, 1, 1 * (gap == 2)),
        tl.Event("foreign_incumbent", np.maximum(gap + 1, 0), "foreign", False, 1 * (gap == -2), 1),
    ]
    return tl.solve_game(
        tl.Ladder({"gap": gap}, events, 0.1),
        profits=0.1 + 0.04 * np.outer(gap, [1, -1]),
        costs={"foreign_incumbent": tl.ResearchCost(1.0, 2.0)},
        fixed_rates={"home_entrant": 0.2},
        discount_rate=0.05,
    )


@cache
def liberalization():
    return tl.solve_transition(MODELS["markups"], {"trade_cost": 1.1}, announced=1.5)


def flows(ladder, rates):
    """The chain's generator, written out without the library's."""
    matrix = np.zeros((ladder.size, ladder.size))
    for (s, k, j), chance in np.ndenumerate(ladder.probability):
        matrix[s, ladder.target[s, k, j]] += rates[s, k] * chance
        matrix[s, s] -= rates[s, k] * chance
    return matrix


def p_value(states, shares):
    return cross_section_test(np.bincount(states, minlength=len(shares)), shares).p_value


def log_of(world):
    return population.replayed(world._journal, range(len(world.lines)), int(world.time))


def same(first, second):
    pd.testing.assert_frame_equal(first, second, check_exact=True, check_dtype=False)


@pytest.mark.parametrize("name", [*MODELS, "game"])
def test_an_untouched_world_is_abm_simulate(name):
    world, run = abm.World(solved(name), lines=60, seed=5), abm.simulate(solved(name), 60, 6, 5)
    panel = run.panel()
    for year, steps in ((0, []), (1, [0.1] * 10), (4, [0.37, 0, 2.63]), (6, [2])):
        for step in steps:
            world.advance(step)
        assert world.time == year
        same(world.firms, panel[panel.year == year].reset_index(drop=True))
    ours = world.to_run()
    same(ours.panel(), panel)
    same(ours.events(), run.events())
    pd.testing.assert_frame_equal(ours.to_pandas(), run.to_pandas(), rtol=1e-6, atol=1e-7)


def test_a_world_takes_the_start_of_abm_simulate():
    world = abm.World(MODELS["markups"], lines=50, start={"gap": 2})
    world.advance(3)
    panel = abm.simulate(solved("markups"), 50, 3, start={"gap": 2}).panel()
    same(world.firms, panel[panel.year == 3].reset_index(drop=True))


@settings(max_examples=12)
@given(st.lists(st.floats(0, 5), max_size=6), st.integers(1, 4), st.booleans())
def test_steps_threads_and_looks_change_no_path(stops, threads, along_transition):
    def agent(world):
        yield world.env.timeout(0.7)
        world.scale_rate("home_entrant", 3, where="gap < 0", years=2.1)
        world.set_rate("foreign_incumbent", 0.5, lines=range(0, 300, 3))
        yield world.env.timeout(1)
        world.trigger("foreign_entrant", where="gap > 0")

    start = liberalization() if along_transition else solved("markups")
    once, often = abm.World(start, 300, threads=1), abm.World(start, 300, threads=threads)
    for world in (once, often):
        world.env.process(agent(world))
    once.advance(5)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(population, "_LEAST_FOR_A_THREAD", 1)
        for stop in [*sorted(stops), 5]:
            often.advance(max(stop - often.time, 0))
            often.moments()
    same(once.firms, often.firms)


@pytest.mark.parametrize("name", ["markups", "two_sector", "trade_policy", "game"])
def test_interventions_by_state_follow_the_matrix_exponential(name):
    economy = solved(name)
    ladder, rates, gap = economy.ladder, economy.table.rates, economy.ladder.gap
    entry, abroad = ladder.event("home_entrant"), ladder.event("foreign_incumbent")
    world = abm.World(economy, lines=40_000, seed=2)
    world.advance(0.4)
    world.scale_rate("home_entrant", 6.0, where="gap < 0", years=1.3)
    rule = world.set_rate("foreign_incumbent", lambda states: 0.6 / (1 + states.gap.abs()))
    world.advance(2.1)
    world.trigger("home_entrant", where={"gap": 0})
    world.lift(rule)
    world.scale_rate("home_entrant", 0.2)
    world.advance(1.5)

    second, third, jump = rates.copy(), rates.copy(), np.zeros(rates.shape)
    second[:, abroad] = 0.6 / (1 + abs(gap)) * ladder.active[:, abroad]
    first = second.copy()
    first[gap < 0, entry] *= 6
    jump[gap == 0, entry] = 1
    third[:, entry] *= 0.2
    shares = economy.distribution @ expm(1.3 * flows(ladder, first))
    shares = shares @ expm(0.8 * flows(ladder, second))
    shares = (shares + shares @ flows(ladder, jump)) @ expm(1.5 * flows(ladder, third))
    assert p_value(world.lines.state, shares) > 1e-3
    assert p_value(world.lines.state, economy.distribution) < 1e-12

    run = world.to_run()
    np.testing.assert_allclose(run.to_xarray().exact_distribution, shares, atol=1e-9)
    assert run.validate(), run.validate()
    counts = np.bincount(world.lines.state, minlength=ladder.size)
    np.testing.assert_array_equal(run.to_xarray().simulated_lines, counts)


def test_waiting_times_are_exponential_at_a_rate_that_is_set():
    world = abm.World(solved("game"), lines=3_000)
    world.advance(0.5)
    world.set_rate("home_entrant", 4.0)
    world.advance(4.5)
    log = log_of(world)
    entries = pd.Series(log.time, log.line)[(log.event == 0) & (log.time > 0.5)]
    waits = entries.groupby(level=0).min() - 0.5
    assert len(waits) == 3_000 and stats.kstest(waits, "expon", (0, 1 / 4)).pvalue > 1e-3


@pytest.mark.parametrize("start", [lambda: solved("trade_policy"), liberalization])
def test_lines_that_are_not_picked_keep_their_paths(start):
    world = abm.World(start(), lines=2_000)
    world.advance(0.6)
    twin = world.copy()
    world.scale_rate("home_entrant", 5.0, where=lambda states: states.gap < 0)
    world.set_rate("foreign_entrant", 2.0, lines=world.lines.index < 100)
    world.trigger("home_incumbent", lines=[100, 101])
    world.advance(4.4)
    twin.advance(4.4)

    ours, theirs = log_of(world), log_of(twin)
    ladder = theirs.ladder
    lagged = theirs.line[ladder.gap[ladder.target.ravel()[theirs.outcome]] < 0]
    picked = [*range(102), *lagged, *np.flatnonzero(ladder.gap[theirs.start] < 0)]
    kept, kept_by_twin = (~np.isin(log.line, picked) for log in (ours, theirs))
    assert kept.sum() > 1_000 and len(ours.time) > len(theirs.time) + 500
    for name in ("line", "time", "outcome"):
        np.testing.assert_array_equal(
            getattr(ours, name)[kept], getattr(theirs, name)[kept_by_twin]
        )


def test_chosen_lines_follow_their_own_chain_and_changes_apply_in_order():
    economy = solved("game")
    world = abm.World(economy, lines=20_000)
    world.scale_rate("home_entrant", 7)
    world.set_rate("home_entrant", 1.0, lines=range(10_000))
    world.scale_rate("home_entrant", 0.5)
    assert world.moments()["entry_rate"] == pytest.approx((0.5 + 0.7) / 2)
    world.advance(2)
    for rate, states in zip((0.5, 0.7), np.split(world.lines.state.to_numpy(), 2), strict=True):
        rates = np.column_stack([np.full(5, rate), economy.table.rates[:, 1]])
        assert p_value(states, economy.distribution @ expm(2 * flows(economy.ladder, rates))) > 1e-3

    run = world.to_run()
    assert run.to_pandas().exact.isna().all() and "distribution" in run.report().figures
    with pytest.raises(tl.InputError, match="chosen one by one"):
        run.validate()


def test_a_world_follows_a_transition_from_the_date_of_the_switch():
    path = liberalization()
    world = abm.World(solved("markups"), lines=30_000)
    world.advance(0.75)
    world.switch(path)
    world.advance(5.25)
    assert world.parameters.trade_cost == 1.1
    assert p_value(world.lines.state, path.distribution_at(5.25)) > 1e-3
    assert p_value(world.lines.state, path.distribution_at(0)) < 1e-6
    expected = path.moments_at(5.25)["aggregate_markup"]
    assert world.moments()["aggregate_markup"] == pytest.approx(expected, abs=0.004)
    assert world.to_run().validate()


def test_a_world_on_a_transition_has_the_exact_moments_of_a_simulated_one():
    path = liberalization()
    world, baseline = abm.World(path, lines=2_000), abm.World(path.baseline, lines=2_000)
    world.advance(4)
    baseline.advance(4)
    run = world.to_run(baseline)
    exact = abm.simulate_transition(path, lines=100, years=4).to_pandas().exact
    pd.testing.assert_series_equal(run.to_pandas().exact, exact, atol=1e-6)
    assert run.validate()
    assert run.panel().series.value_counts().to_dict() == {"policy": 20_000, "baseline": 20_000}


def test_shared_shocks_give_a_tight_and_honest_standard_error():
    world = abm.World(solved("markups"), lines=20_000)
    twin = world.copy()
    world.scale_rate("home_entrant", 1.2, where="gap < 0")
    world.advance(5)
    twin.advance(5)
    run = world.to_run(twin)
    effect, level = (run.moments[name] for name in ("effect_on_import_share", "import_share"))
    assert effect["standard_error"] < level["standard_error"] / 5
    assert abs(effect["simulated"] - effect["exact"]) < 4 * effect["standard_error"]
    assert effect["exact"] < -4 * effect["standard_error"]


@pytest.mark.parametrize(
    ("name", "start", "to"),
    [
        ("markups", {"gap": 0}, {"trade_cost": 1.3}),
        ("two_sector", None, {"trade_cost": 1.05}),
        ("trade_policy", {"gap": 3}, {"tariff": 0.1}),
    ],
)
def test_a_surprise_starts_from_the_worlds_own_cross_section(name, start, to, tmp_path):
    world = abm.World(solved(name), lines=5_000, start=start)
    world.advance(2.5)
    surprise = tl.solve_transition(world.parameters, to, start=world.as_start())
    distance = surprise.distribution_at(0) @ abs(solved(name).ladder.gap)
    assert distance == pytest.approx(world.lines.gap.abs().mean())
    world.switch(surprise)
    world.advance(1)
    world.save(tmp_path / "world.nc")
    resumed = abm.World.load(tmp_path / "world.nc")  # It solves the surprise again.
    world.advance(2.5)
    resumed.advance(2.5)
    same(resumed.lines, world.lines)
    assert resumed.moments() == pytest.approx(world.moments(), rel=1e-6)
    assert p_value(world.lines.state, surprise.distribution_at(3.5).clip(0)) > 1e-3


def test_a_lopsided_world_warns_that_a_symmetric_model_evens_it_out():
    world = abm.World(solved("markups"), lines=2_000, start={"gap": 2})
    with pytest.warns(tl.ModelWarning, match="moves 50.0% of lines"):
        world.as_start()
