"""A world hands on the aggregates that cannot jump."""

import pytest
from accumulating import Accumulating

import abm
import analytic


def test_a_surprise_starts_from_the_worlds_stocks_and_is_saved_with_them(tmp_path):
    path = analytic.solve_transition(Accumulating(), {"subsidy": 0.3})
    world = abm.World(path, lines=2_000)
    world.advance(10)
    start = world.as_start()
    assert start.stocks["hardness"] == pytest.approx(path.moments_at(10)["hardness"])

    with pytest.warns(analytic.ModelWarning, match="cannot jump"):
        world.copy().switch(Accumulating().solve())
    world.switch(analytic.solve_transition(world.parameters, {"subsidy": 0.0}, start=start))
    assert not [text for text in world.warnings() if "cannot jump" in text]
    world.save(tmp_path / "world.nc")
    resumed = abm.World.load(tmp_path / "world.nc", Accumulating)
    assert resumed.as_start().stocks == pytest.approx(start.stocks)
