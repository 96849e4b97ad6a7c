"""The default search where it is likely to be misled, and differential evolution beside it."""

import numpy as np
import pytest

from analytic import Markups, MarkupsTariffs, Parameters, TradePolicy, parameter
from scenarios import calibrate
from scenarios.studies.calibration import load_problem, objective
from scenarios.studies.calibration.trust_region import Surface, WarmSurface

pytestmark = pytest.mark.filterwarnings("ignore::analytic.ModelWarning")
BOX = {"x": [0, 1], "y": [0, 1]}


def fitted(formula, targets, **rest):
    """A calibration of a model whose moments `a` and `b` are a formula."""

    class Formula(Parameters):
        model_name = "formula"
        x: float = parameter(0.9, "", "")
        y: float = parameter(0.9, "", "")

        def solve(self):
            moments = dict(zip("ab", formula(self.x, self.y), strict=True))
            return type("Solved", (), {"moments": moments})

    return calibrate({"model": Formula(), "free": BOX, "targets": targets} | rest)


def test_a_local_minimum_at_the_files_own_start_is_left_behind():
    def two_valleys(x, y):
        return 1 + min((x - 0.2) ** 2, 0.05 + (x - 0.9) ** 2), 1 + y

    targets = {"a": 0.9, "b": 1.9}
    assert fitted(two_valleys, targets).position == pytest.approx([0.2, 0.9], abs=1e-3)
    assert fitted(two_valleys, targets, search={"local": True}).position[0] > 0.8


def test_evolution_takes_over_where_slopes_say_nothing():
    def stairs(x, y):
        return 1 + np.floor(40 * x), 1 + np.floor(40 * y)

    found = fitted(stairs, {"a": 8.0, "b": 31.0})
    assert found.distance == 0 and "differential evolution" in found.method
    fixed = fitted(stairs, {"a": 8.0, "b": 31.0}, search={"starts": 3})
    assert "evolution" not in fixed.method and "do not confirm" in str(fixed.warnings())


@pytest.mark.parametrize("distance", ["symmetric", "squares"])
def test_a_curved_valley_is_followed(distance):
    def rosenbrock(x, y):
        return 5 + 10 * (y - x**2), 2 - x

    found = fitted(rosenbrock, {"a": 5.0, "b": 1.7}, distance=distance, search={"local": True})
    assert found.position == pytest.approx([0.3, 0.09], abs=1e-6) and found.evaluations < 100


def test_a_models_own_solve_has_the_last_word():
    class Other(Markups):
        def solve(self):
            return Markups(**self.to_dict() | {"entrant_cost": 2 * self.entrant_cost}).solve()

    targets = {"entry_rate": Markups(max_gap=3, entrant_cost=30).solve().moments["entry_rate"]}
    problem = {"model": Other(max_gap=3), "free": {"entrant_cost": [10, 50]}, "targets": targets}
    assert calibrate(problem).parameters.entrant_cost == pytest.approx(15, rel=1e-6)


@pytest.mark.parametrize("model", [MarkupsTariffs(max_gap=3), TradePolicy(max_gap=8)])
def test_shortcuts_give_what_fresh_solves_do(model):
    free = {"entrant_cost": [20, 70], "subsidy": [0, 0.5]}
    targets = {"growth": 0.02, "entry_rate": 0.1}
    tied = {"foreign_subsidy": "subsidy"}
    problem = load_problem({"model": model, "free": free, "tied": tied, "targets": targets})
    fresh = Surface(problem, lambda points: objective.evaluate(problem, points)["moments"])
    warm = WarmSurface(problem)
    for position in np.array([[0.5, 0.5], [1.0, 0.0]]):
        moments = warm.moments(position)
        assert moments == pytest.approx(fresh.moments(position), rel=1e-8)
        expected = fresh.jacobian(position, moments)
        assert warm.jacobian(position, moments) == pytest.approx(expected, rel=2e-3)
    assert warm.reasons == ["", ""]  # No solve was spent on slopes.


def test_a_search_resumes_and_a_seed_keeps_its_evolution(tmp_path, monkeypatch):
    problem = {
        "model": "markups",
        "parameters": {"max_gap": 3},
        "free": {"step_size": [0.05, 0.12], "trade_cost": [1.1, 1.5]},
        "targets": {"growth": 0.02, "import_share": 0.2, "entry_rate": 0.06},
    }
    evolved = calibrate(problem | {"search": {"seed": 5, "generations": 2, "polish": 0}})
    assert evolved.position == pytest.approx(
        [0.759688152, 0.4246408222], abs=1e-9
    )  # From commit 8fe46a0.
    first = calibrate(problem, checkpoint=tmp_path)
    assert first.distance < evolved.distance
    monkeypatch.setattr(objective, "evaluate", pytest.fail)
    monkeypatch.setattr(WarmSurface, "moments", pytest.fail)
    again = calibrate(problem, checkpoint=tmp_path)
    assert (again.parameters, again.evaluations) == (first.parameters, first.evaluations)
