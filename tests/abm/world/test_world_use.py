"""Agents, statistics, files and figures of a world, and what it refuses."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import abm
import tradeladder as tl
from abm.engines import kernels
from scenarios.examples.akcigit_ates import AkcigitAtes

pytestmark = pytest.mark.filterwarnings("ignore::analytic.ModelWarning")
SMALL = tl.Markups(max_gap=4)


@pytest.fixture(scope="module")
def economy():
    return SMALL.solve()


@pytest.fixture
def world(economy):
    world = abm.World(economy, lines=400, seed=3)
    world.advance(1.5)
    return world


def same_future(first, second):
    for world in (first, second):
        world.advance(3)
    pd.testing.assert_frame_equal(first.firms, second.firms, check_exact=True)
    pd.testing.assert_frame_equal(first.interventions, second.interventions)


def test_an_agent_acts_as_one_would_by_hand(world):
    by_hand = world.copy()

    def agent():
        yield world.env.timeout(0.25)
        world.trigger("home_entrant", lines=world.lines.nsmallest(40, "gap").index)

    world.env.process(agent())
    world.env.run(until=2.5)
    by_hand.advance(0.25)
    assert by_hand.trigger("home_entrant", lines=by_hand.lines.nsmallest(40, "gap").index) == 40
    assert (by_hand.firms.age == 0).sum() == 40
    by_hand.advance(0.75)
    same_future(world, by_hand)


def test_a_world_goes_on_after_an_agents_mistake(world):
    twin = world.copy()

    def agent():
        yield world.env.timeout(1)
        world.advance(1)

    world.env.process(agent())
    with pytest.raises(tl.InputError, match="cannot advance"):
        world.env.run(until=4)
    twin.advance(1)
    same_future(world, twin)


def test_lines_that_ctrl_c_left_half_moved_are_made_again(world, monkeypatch):
    twin = world.copy()

    def interrupted(lines, *_):
        lines.due[:7] = 0
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(kernels, "move_untouched", interrupted)
        world.advance(1)
    twin.advance(1)
    same_future(world, twin)


def test_statistics_are_collected_on_their_schedules(world):
    twin = world.copy()
    world.collect(0.5, mean=lambda w: w.lines.gap.mean(), gap=lambda w: w.lines.gap.value_counts())
    world.collect(every=1)
    world.advance(2)
    found = world.collected
    assert found.time.values.tolist() == [1.5, 2, 2.5, 3, 3.5]
    assert (found.gap.sum("gap_index") == 400).all()
    assert np.isnan(found.growth.sel(time=2)) and found.growth[-1] == world.moments()["growth"]
    for mean in found["mean"]:
        assert mean == twin.lines.gap.mean()
        twin.advance(0.5)


def test_a_failed_statistic_leaves_a_hole_and_keeps_its_schedule(world):
    world.collect(1, odd=lambda w: 1 / (w.time - 2.5))
    with pytest.raises(ZeroDivisionError):
        world.advance(3)
    world.advance(2)
    np.testing.assert_array_equal(world.collected.odd, [-1, np.nan, 1, 0.5])


def sales_by_country_and_gap(world):
    firms = world.firms
    return firms.groupby(["country", pd.cut(firms.gap, [-9, 0, 9])], observed=True).sales.mean()


def test_a_saved_world_resumes_exactly(world, tmp_path):
    world.collect(1, sales=sales_by_country_and_gap)
    world.scale_rate("home_entrant", 4, where="gap < 0", years=2)
    world.set_rate("home_incumbent", 1, lines=[3, 5])
    world.switch(SMALL.replace(trade_cost=1.1))
    world.advance(1)
    world.trigger("foreign_entrant", where="gap > 1")
    world.save(tmp_path / "world.nc")
    with pytest.raises(tl.InputError, match="exists"):
        world.save(tmp_path / "world.nc")
    resumed = abm.World.load(tmp_path / "world.nc")
    xr.testing.assert_identical(resumed.collected, world.collected)
    same_future(pickle.loads(pickle.dumps(world)), world.copy())
    resumed.collect(1, sales=sales_by_country_and_gap)
    same_future(world, resumed)
    xr.testing.assert_equal(resumed.collected, world.collected)
    run = pickle.loads(pickle.dumps(resumed.to_run()))
    pd.testing.assert_frame_equal(run.events(), world.to_run().events())


def test_a_file_holds_no_code_and_shows_damage(tmp_path):
    world, path = abm.World(AkcigitAtes(), lines=50), tmp_path / "world.nc"
    world.save(path)
    with pytest.raises(tl.InputError, match="whose code no file holds"):
        abm.World.load(path)
    same_future(abm.World.load(path, AkcigitAtes), world)
    dataset = xr.load_dataset(path)
    dataset["int32"][0] = 10**6
    dataset.to_netcdf(tmp_path / "damaged.nc", engine="h5netcdf")
    with pytest.raises(tl.InputError, match="damaged"):
        abm.World.load(tmp_path / "damaged.nc", AkcigitAtes)
    world.to_run().save(tmp_path / "run.nc")
    with pytest.raises(tl.InputError, match="not a world"):
        abm.World.load(tmp_path / "run.nc")


def test_a_copy_warns_of_the_processes_that_it_lacks(world):
    world.env.process(world.env.timeout(1) for _ in range(3))
    with pytest.warns(UserWarning, match="none of its SimPy processes"):
        world.copy()


MISTAKES = {
    "did you mean 'home_entrant'": lambda w: w.scale_rate("home_entrent", 2),
    "unknown event 'boom'": lambda w: w.trigger("boom"),
    "coordinate 'gapp'; did you mean 'gap'": lambda w: w.set_rate("home_entrant", "gapp + 9"),
    "unknown state coordinate 'sector'": lambda w: w.trigger("home_entrant", where="sector > 0"),
    "unknown state coordinate 'size'": lambda w: w.trigger("home_entrant", where={"size": 0}),
    "unknown state coordinate 'age'": lambda w: w.trigger("home_entrant", where=lambda s: s.age),
    "cannot read where": lambda w: w.trigger("home_entrant", where="gap = 0"),
    "true or false in each state": lambda w: w.trigger("home_entrant", where="gap + 1"),
    "by state, not by line": lambda w: w.trigger("home_entrant", where=w.lines.gap < 0),
    "no state fits": lambda w: w.scale_rate("home_entrant", 2, where="gap > 99"),
    "not negative, not -1": lambda w: w.set_rate("home_entrant", -1),
    "factor on a rate must be finite": lambda w: w.scale_rate("home_entrant", "gap"),
    "not inf": lambda w: w.set_rate("home_entrant", np.inf),
    "not nan": lambda w: w.scale_rate("home_entrant", np.nan),
    "must be a number": lambda w: w.set_rate("home_entrant", None),
    "each of the 25 states": lambda w: w.set_rate("home_entrant", [1, 2]),
    "over the limit": lambda w: w.scale_rate("home_entrant", 1e9),
    "events a year": lambda w: w.set_rate("home_entrant", 1e9, lines=[1]),
    "no line 400": lambda w: w.trigger("home_entrant", lines=[1, 400]),
    "whole numbers": lambda w: w.trigger("home_entrant", lines=[1.5]),
    "years must be": lambda w: w.scale_rate("home_entrant", 2, years=-1),
    "back in time": lambda w: w.advance(-0.1),
    "years must be a number from 0": lambda w: w.advance(np.inf),
    "no change of rates": lambda w: w.lift(1),
    "same states and events": lambda w: w.switch(SMALL.replace(max_gap=5)),
    "sizes of innovations": lambda w: w.switch(SMALL.replace(step_size=0.1)),
    "has no event table": lambda w: w.switch(tl.CreativeDestruction()),
    "function of the world": lambda w: w.collect(1, gap=3),
    "must give numbers": lambda w: w.collect(1, name=repr),
    "that a file cannot": lambda w: w.collect(1, shares=lambda w: {"a\0b": 1.0}),
    "holds a character": lambda w: w.collect(
        1, shares=lambda w: pd.Series([1.0]).rename_axis("\udc80")
    ),
    "same time": lambda w: w.to_run(abm.World(SMALL, lines=400, seed=3)),
    "every must be": lambda w: w.animate(every=1e-9),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_is_named_and_leaves_the_world_as_it_was(world, message):
    twin = world.copy()
    with pytest.raises(tl.InputError, match=message):
        MISTAKES[message](world)
    assert world.time == 1.5 and not world.collected
    same_future(world, twin)


@pytest.mark.parametrize("model", [tl.CreativeDestruction(), "markups"])
def test_a_world_needs_an_event_table(model):
    with pytest.raises(tl.InputError, match="event table"):
        abm.World(model)


def test_a_collected_name_with_a_slash_is_saved(world, tmp_path):
    world.collect(1, own=lambda w: {"R&D/sales": pd.Series([0.5]).rename_axis("km/h")})
    world.save(tmp_path / "world.nc")
    loaded = abm.World.load(tmp_path / "world.nc").collected
    assert loaded["R&D/sales"].dims == ("time", "km/h")
    assert loaded["R&D/sales"].item() == 0.5


def test_one_intervention_is_counted_in_the_singular(world):
    assert "0 interventions)" in repr(world)
    world.scale_rate("home_entrant", 2)
    assert "1 intervention)" in repr(world)


def test_memory_does_not_grow_with_time(world):
    world.scale_rate("home_entrant", 2)
    world.advance(1)
    tracemalloc.start()
    held = []
    for _ in range(2):
        for _ in range(200):
            world.advance(1)
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[1] - held[0] < 8 * 400 * 2  # Less than two numbers for each line.


def test_the_plot_and_the_animation_show_the_lines(world, tmp_path):
    shares = world.lines.gap.value_counts(normalize=True)
    for bar in world.plot().axes[0].patches:
        assert bar.get_height() == pytest.approx(shares.get(round(bar.get_center()[0]), 0))
    animation = world.animate(every=1)
    assert animation.times == [0, 1, 1.5]
    animation.save(tmp_path / "world.gif")
    animation.save(tmp_path / "world.html")
    page = (tmp_path / "world.html").read_text("utf-8")
    assert page.count("iVBORw0KGgo") == 3  # The first bytes of a PNG.
    assert (tmp_path / "world.gif").read_bytes().startswith(b"GIF89a")


def test_a_quantile_past_the_last_chance_picks_a_possible_outcome():
    chances = np.array([[0.0, 0.5, 0.5 - 1e-12, 0.0]])
    assert [kernels._outcome_at(chances, 0, q) for q in (0.0, 0.5, 1 - 1e-16)] == [1, 2, 2]
