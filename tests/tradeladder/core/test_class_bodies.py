"""Defaults, constants and names in the body of a model's class."""

from typing import Literal

import numpy as np
import pytest

from analytic import InputError, Markups, Parameters, parameter, solve_transition
from scenarios.examples.starter import Starter

pytestmark = pytest.mark.filterwarnings("ignore::analytic.ModelWarning")


def declaring(name, kind, value, base=Starter):
    annotations = {} if kind is None else {name: kind}
    return type("Mine", (base,), {"__annotations__": annotations, name: value})


@pytest.mark.parametrize(("kind", "default"), [(float, parameter(0, "s", "", lt=1)), (None, 0)])
def test_a_whole_default_is_phased_in_as_any_other(kind, default):
    model = declaring("subsidy", kind, default)(max_gap=8)
    path = solve_transition(model, {"subsidy": 0.6}, phase_in=2, step=0.5)
    assert [one.subsidy for _, one in path.schedule] == pytest.approx([0.2, 0.4, 0.6])


@pytest.mark.parametrize(
    ("kind", "old", "new"),
    [(int, 1, 5), (bool, False, True), (Literal["a", "b"], "a", "b"), (float | None, None, 0.5)],
)
def test_what_cannot_be_phased_in_is_refused(kind, old, new):
    model = declaring("rule", kind, old)()
    with pytest.raises(InputError, match="rule cannot be phased in"):
        solve_transition(model, {"rule": new, "subsidy": 0.1}, phase_in=3)


@pytest.mark.parametrize(
    ("name", "kind", "default", "allowed"),
    [
        ("tax", float, parameter(1.5, "", "", lt=1), "a number < 1"),
        ("tax", float, np.nan, "a number"),
        ("tax", float, True, "a number"),
        ("steps", int, 2.5, "a whole number"),
        ("rule", Literal["a", "b"], "c", "one of a, b"),
        ("subsidy", float, 20, "a number >= -1 and < 1"),
        ("subsidy", None, 20, "a number >= -1 and < 1"),
    ],
)
def test_a_default_is_checked(name, kind, default, allowed):
    with pytest.raises(InputError, match=f"the default of {name} must be {allowed}"):
        declaring(name, kind, default)()


@pytest.mark.parametrize("kind", [None, float])
def test_a_new_default_keeps_the_parameters_range_and_words(kind):
    model = declaring("subsidy", kind, 0.2)
    assert model().solve().moments == Starter(subsidy=0.2).solve().moments
    rows = [
        row | {"default": 0.2} if row["name"] == "subsidy" else row for row in Starter.describe()
    ]
    assert model.describe() == rows
    with pytest.raises(InputError, match="subsidy must be"):
        model(subsidy=2)


def test_constants_work_and_can_become_parameters():
    class Mine(Starter):
        SIDES = ("home", "foreign")
        WEIGHTS = np.ones(2)
        tax = 0.3
        closed: bool = True

    assert (Mine().SIDES, Mine().tax, Mine().WEIGHTS.sum()) == (("home", "foreign"), 0.3, 2)
    assert Mine().to_dict() == Starter().to_dict()
    with pytest.raises(InputError, match=r"tax is a constant.*tax: float = parameter"):
        Mine(tax=0.1)
    assert declaring("tax", float, 0.2, Mine)(tax=0.1).tax == 0.1


@pytest.mark.parametrize(
    ("name", "kind", "value", "base", "message"),
    [
        ("tax", None, parameter(0, "", ""), Starter, "write `tax: float = parameter"),
        ("weights", np.ndarray, np.ones(2), Starter, "constant without its type"),
        ("output", float, parameter(1, "", ""), Starter, "would hide the model's own `output`"),
        ("output", float, 1.0, Starter, "would hide the model's own `output`"),
        ("markups", float, parameter(1, "", ""), Starter, "would hide the model's own `markups`"),
        ("replace", float, parameter(1, "", ""), Parameters, "would hide"),
        ("source", float, parameter(1, "", ""), Markups, "would hide"),
        ("subsidy", None, lambda self: 0.2, Starter, "both a parameter and a method"),
        ("_tax", float, parameter(1, "", ""), Starter, "underscore"),
        ("model_name", None, 3, Starter, "`model_name` must be text"),
    ],
)
def test_what_cannot_work_is_refused_in_one_line(name, kind, value, base, message):
    with pytest.raises(InputError, match=message) as raised:
        declaring(name, kind, value, base)
    assert "\n" not in str(raised.value)


def test_a_subclass_may_default_to_a_longer_ladder_than_its_parent_allows():
    class Long(Starter):
        max_gap: int = 600

    assert Long().solve().ladder.size == 1201


def test_a_default_that_is_set_on_a_finished_class_is_refused():
    class Mine(Starter):
        RATE = 0.1

    Mine.RATE = 0.2
    with pytest.raises(InputError, match=r"write Mine\(subsidy=0.3\)"):
        Mine.subsidy = 0.3
    assert (Mine().RATE, Mine().subsidy) == (0.2, 0)
