"""Declarations that solve but mean nothing are named, and sound ones are left alone."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from free_entry import FreeEntry
from released_starter import Starter

from analytic import (
    Event,
    Ladder,
    ModelWarning,
    Prices,
    ResearchCost,
    SolveError,
    Unknown,
    solve_game,
    solve_transition,
)
from analytic.models import BUILT_IN
from analytic.solvers.diagnoses import diagnoses
from scenarios.examples.akcigit_ates import AkcigitAtes
from scenarios.examples.liu_mian_sufi import LiuMianSufi
from scenarios.studies.cross_checks.verdicts import cross_checks

POSITIVE = Unknown(1.0, above=0)


def variant(base=Starter, **members):
    return type("Mine", (base,), {"__module__": __name__, **members})


def with_unknown(condition, unknown=POSITIVE, *, scales_costs=False):
    """The starter with a second unknown x, whose `condition` takes x and the labor market's."""

    def conditions(self, now):
        labor = Starter.conditions(self, now)["wage_share"]
        return {"wage_share": labor, "x": condition(now.prices.x, labor)}

    def flows(self, prices):
        wage = prices.wage_share * (prices.x if scales_costs else 1)
        return Starter.flows(self, Prices(wage_share=wage))

    return variant(unknowns=Starter.unknowns | {"x": unknown}, conditions=conditions, flows=flows)()


def with_flows(name, change):
    def flows(self, prices):
        own = Starter.flows(self, prices)
        return replace(own, **{name: change(getattr(own, name))})

    return variant(flows=flows)


def quiet_solve(model):
    with warnings.catch_warnings(action="error", category=ModelWarning):
        return model.solve()


def failed(model):
    return [name for name, sentences in diagnoses(model).items() if sentences]


@pytest.mark.parametrize(
    "repeated",
    [
        lambda x, labor: labor,
        lambda x, labor: 1e-7 * labor,
        lambda x, labor: x * labor,  # The same market in other units, singular only at its roots.
        lambda x, labor: np.log1p(labor),
        lambda x, labor: 0.0,
    ],
)
def test_conditions_that_say_the_same_are_refused(repeated):
    model = with_unknown(repeated, scales_costs=True)
    with pytest.raises(SolveError, match="do not determine wage_share and x"):
        model.solve()
    assert failed(model) == ["unknowns_determined"]


def test_an_identity_is_no_condition():
    model = variant(conditions=lambda self, now: {"wage_share": now.lines.sum() - 1})()
    with pytest.raises(SolveError, match="No unknown moves the condition of wage_share"):
        solve_transition(model, {"subsidy": 0.1})


@pytest.mark.parametrize(
    ("unknown", "condition"),
    [
        (POSITIVE, lambda x, _: 1 / x),
        (POSITIVE, lambda x, _: x / (1 + x) - 1),
        (Unknown(0.5, above=0, below=1), lambda x, _: 1 - x),
        (Unknown(0.0), lambda x, _: np.exp(-x)),
    ],
)
def test_an_unknown_that_runs_off_to_a_limit_is_refused(unknown, condition):
    model = with_unknown(condition, unknown)
    with pytest.raises(SolveError, match="no root in x:"):
        model.solve()
    assert failed(model) == ["unknowns_determined"]


@pytest.mark.parametrize(
    ("unknown", "condition", "root"),
    [
        (POSITIVE, lambda x, _: x - 1, 1),
        (POSITIVE, lambda x, _: 1e-13 * (x - 2), 2),
        (POSITIVE, lambda x, _: 1e4 * (x - 2), 2),
        (POSITIVE, lambda x, _: x - 1e-13, 1e-13),
        (POSITIVE, lambda x, _: 1e12 / x - 1, 1e12),
        (POSITIVE, lambda x, _: (x - 2) ** 2, 2),
        (POSITIVE, lambda x, labor: labor + 1e-5 * (x - 2), 2),
        (Unknown(1e-6), lambda x, _: x - 2e-6, 2e-6),
        (Unknown(0.1, at_least=0), lambda x, _: -0.3 - x, 0),
        (Unknown(0.1, at_least=0), lambda x, _: 1e-8 * (0.5 - x), 0.5),
    ],
)
def test_a_root_on_any_scale_or_at_a_corner_is_found(unknown, condition, root):
    model = with_unknown(condition, unknown)
    assert quiet_solve(model).prices["x"] == pytest.approx(root, rel=1e-5, abs=0)
    assert not failed(model)


def test_firms_of_negative_value_are_counted():
    # A cost that every firm pays moves no decision, and lowers each value by cost / ρ = 1.
    plain = Starter().solve()
    share = plain.distribution @ (plain.values < 1).mean(axis=1)
    model = with_flows("profits", lambda profits: profits - 0.03)()
    with pytest.warns(ModelWarning, match=f"{share:.1%} of firms have a negative value"):
        economy = model.solve()
    assert any("negative value" in text for text in economy.warnings())
    assert failed(model) == ["values_not_negative"]


@pytest.mark.parametrize(
    ("typed", "member", "meant"),
    [
        ("ouput", lambda self, now: 1.0, "output"),
        ("Consumption", lambda self, now: 1.0, "consumption"),
        ("condition", lambda self, now: {}, "conditions"),
        ("atcap", lambda self: False, "at_cap"),
        ("unknown", {}, "unknowns"),
        ("close", False, "closed"),
        ("subsidi", 0.2, "subsidy"),
    ],
)
def test_a_misspelt_member_is_named(typed, member, meant):
    model = variant(**{typed: member})()
    with pytest.warns(ModelWarning, match=f"nothing uses `{typed}`.*did you mean `{meant}`"):
        model.solve()
    assert failed(model) == ["declaration"]


def halved(model, profits):
    return profits * model.scale


def test_helpers_that_are_used_are_no_mistakes():
    class Mine(Starter):
        scale = 0.5

        def flow(self, prices):
            return super().flows(prices)

        def markup_table(self):
            return self.markups()

        def flows(self, prices):
            own = self.flow(prices)
            return replace(own, profits=halved(self, own.profits))

    assert quiet_solve(Mine()).moments["growth"] < Starter().solve().moments["growth"]


def longer_for_home(self):
    gap = np.arange(-20, 26)
    events = [
        Event("home_rd", gap + 21, "home", home_steps=1, active=gap < 25),
        Event("foreign_rd", gap + 19, "foreign", foreign_steps=1, active=gap > -20),
        Event("home_copy", 20, "home", home_steps=-gap, active=gap < 0),
        Event("foreign_copy", 20, "foreign", foreign_steps=gap, active=gap > 0),
    ]
    return Ladder({"gap": gap}, events, self.step_size)


def copied_by_entrants(self):
    gap = np.arange(-25, 26)
    events = [
        Event("home_rd", gap + 26, "home", home_steps=1, active=gap < 25),
        Event("foreign_rd", gap + 24, "foreign", foreign_steps=1, active=gap > -25),
        Event("home_copy", 25, "home", entry=True, home_steps=-gap, active=gap < 0),
        Event("foreign_copy", 25, "foreign", foreign_steps=gap, active=gap > 0),
    ]
    return Ladder({"gap": gap}, events, self.step_size)


def bigger_at_home(self, now):
    own = Starter.outcomes(self, now)
    return replace(own, firms=own.firms | {"employment": own.firms["employment"] * [2, 1]})


@pytest.mark.parametrize(
    ("model", "place"),
    [
        (with_flows("profits", lambda profits: profits * [1, 0.99]), "profits"),
        (with_flows("costs", lambda costs: costs | {"home_rd": ResearchCost(2.0)}), "R&D costs"),
        (with_flows("fixed_rates", lambda rates: rates | {"home_copy": 0.1}), "fixed rates"),
        (variant(ladder=copied_by_entrants), "events"),
        (variant(ladder=longer_for_home), "states"),
        (variant(outcomes=bigger_at_home), "outcomes' employment"),
    ],
)
def test_a_closed_economys_unlike_firms_are_named(model, place):
    with pytest.warns(ModelWarning, match=rf"two firms differ in {place} \([^()]*\)\. If"):
        model().solve()
    assert failed(model()) == ["declaration"]
    quiet_solve(variant(model, firms_differ=True)())


def test_a_transition_warns_of_its_end_too():
    def flows(self, prices):
        own = Starter.flows(self, prices)
        return replace(own, profits=own.profits - [self.fee, 0])

    model = variant(__annotations__={"fee": float}, fee=0, flows=flows)(max_gap=15)
    with pytest.warns(ModelWarning):
        texts = " ".join(solve_transition(model, {"fee": 0.03}, step=0.5).warnings())
    assert "negative value" in texts and "differ in profits" in texts


@pytest.mark.parametrize("sign", [1, -1])
def test_the_smallest_lead_is_no_cap(sign):
    # Leads grow at rate 1 and collapse to one step at rate 1, so the share at n or more is 2^(1-n).
    lead, (own, rival) = np.arange(1, 11), ("home", "foreign")[::sign]
    events = [
        Event("up", lead, own, active=lead < 10, **{f"{own}_steps": 1}),
        Event("down", 0, rival, **{f"{rival}_steps": lead - 1}),
    ]
    ladder = Ladder({"gap": sign * lead}, events, 0.1)
    rates = {"up": 1, "down": 1}
    economy = solve_game(ladder, profits=0.1, costs={}, fixed_rates=rates, discount_rate=0.05)
    assert economy.diagnostics["mass_at_cap"] == pytest.approx(2.0**-9)


@pytest.mark.parametrize("model", [*BUILT_IN, Starter, AkcigitAtes, LiuMianSufi, FreeEntry])
def test_every_shipped_model_passes(model):
    assert not failed(model())


def test_the_cross_checks_search_for_the_balanced_path_once():
    guessed = []

    def conditions(self, now):
        guessed.append(now.prices.wage_share == pytest.approx(first_guess, rel=1e-12))
        return Starter.conditions(self, now)

    first_guess = Starter.unknowns["wage_share"].guess
    model = variant(conditions=conditions, crowded_cap=1)()  # An intended cap is not solved again.
    model.solve()
    in_one_search = sum(guessed)
    guessed.clear()
    assert all(cross_checks(model, only=["declaration"]).checks.values())
    assert sum(guessed) == in_one_search > 0
