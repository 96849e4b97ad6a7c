"""A state coordinate is kept, whatever else in a result has its name."""

import numpy as np
import pytest
from duopolies import Traders

import tradeladder as tl

LABELS = np.array([7, 5, 3, 1, 2, 4, 6, 8])


def with_coordinates(*names):
    class Labelled(Traders):
        def ladder(self):
            ladder = super().ladder()
            return tl.Ladder(ladder.states | dict.fromkeys(names, LABELS), self.events(), 0.1)

    return Labelled()


@pytest.fixture(scope="module")
def plain():
    return results(Traders())


def results(model):
    economy, path = model.solve(), tl.solve_transition(model, {"cost": 0.5})
    world = tl.World(economy, lines=30)
    world.advance(2)
    sizes = {"lines": 30, "years": 2, "replications": 2}
    runs = [tl.simulate(economy, **sizes), tl.simulate_transition(path, **sizes), world.to_run()]
    return [economy, path, *runs]


@pytest.mark.filterwarnings("ignore::pandas.errors.PerformanceWarning")  # It has 100 columns.
def test_every_name_that_a_result_uses(plain, tmp_path):
    datasets = [result.to_xarray() for result in plain]
    panels = [run.panel() for run in plain[2:]]
    names = {name for one in datasets for name in (*one.variables, *one.dims)}
    names |= {name for panel in panels for name in panel} | {"closed", "expected_employment"}
    names = sorted(names - {"gap"})
    labelled = results(with_coordinates(*names))

    for number, (result, before) in enumerate(zip(labelled, datasets, strict=True)):
        result.save(tmp_path / f"{number}.nc")
        loaded = tl.load_result(tmp_path / f"{number}.nc")
        assert loaded.report().figures and result.report().figures and repr(result)
        after = loaded.to_xarray()
        for name in before.variables:
            assert after.variables[name].equals(before.variables[name]), name
        for name in names:
            assert (after.get(f"state_{name}", after.get(name)) == LABELS).all(), name
    for run, before in zip(labelled[2:], panels, strict=True):
        after = run.panel()
        assert after[before.columns].equals(before)
        assert "closed" not in after and "expected_employment" not in after
        home = after[after.country == "Home"]
        for name in names:
            assert (home.get(f"state_{name}", home.get(name)) == LABELS[home.gap + 3]).all(), name


def test_a_name_changes_only_where_it_is_taken():
    economy = with_coordinates("age", "value", "state_age").solve()
    assert {"age", "state_value", "state_age"} <= set(economy.to_xarray().coords)
    panel = tl.simulate(economy, lines=5, years=1, start={"age": 3}).panel()
    assert {"age", "state_state_age", "state_age", "value"} <= set(panel)
    assert (panel[panel.year == 0].state_state_age == 3).all()


def test_a_result_is_read_back_by_its_own_labels():
    economy = with_coordinates("state", "value").solve()
    shares = economy.to_xarray().distribution.isel(state=slice(None, None, -1))
    assert economy.distribution_at(0, shares) == pytest.approx(economy.distribution)
