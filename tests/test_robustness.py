import numpy as np
import pytest

from analytic import TwoSector
from benchmarks.robustness import MODELS, random_parameters, solve_draws
from scenarios import load_scenario


@pytest.mark.parametrize("model", MODELS)
def test_the_first_random_draws_solve(model):
    assert solve_draws(model, count=4).solved == 4


def test_draws_are_seeded_and_fill_the_range():
    draws = list(random_parameters(TwoSector(), 200, seed=1))
    assert draws == list(random_parameters(TwoSector(), 200, seed=1))
    ratios = np.array([draw.fringe_weight for draw in draws]) / TwoSector().fringe_weight
    assert 0.75 <= ratios.min() < 0.78 and 1.22 < ratios.max() <= 1.25
    assert {draw.max_gap for draw in draws} == {5, 6, 7}


def test_a_draw_without_equilibrium_is_not_counted_as_solved(monkeypatch):
    costly = load_scenario("two_sector", {"entry_cost": 100})
    monkeypatch.setattr("benchmarks.robustness.load_scenario", lambda name: costly)
    outcome = solve_draws("two_sector", count=1)
    assert (outcome.solved, len(outcome.without_equilibrium), outcome.failures) == (0, 1, [])
