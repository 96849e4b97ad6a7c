"""Firms that expand, and lines with one producer, against Peters's figures and a plain solver."""

from dataclasses import replace

import numpy as np
import pytest
from contested import Contested

import tradeladder as tl
from scenarios.examples.peters import Peters
from scenarios.studies.cross_checks.swapping import swapped


def test_peters_has_the_rates_of_the_authors_calibration():
    moments = Peters().solve().moments
    published = {
        "own_innovation": 0.5610001,
        "product_gain_rate": 0.2078258,
        "entry": 0.0325915,
        "product_loss_rate": 0.2404173,
        "growth": 0.03,
        "wage_share": 0.9686531,
        "entry_rate": 0.104,
        "exit_rate": 0.104,
        "products_per_firm": 3.191017,
    }
    assert {name: moments[name] for name in published} == pytest.approx(published, abs=5e-7)
    assert not {"job_creation", "job_destruction"} & moments.keys()


def test_cheaper_entry_in_peters_gains_at_first_and_loses_later():
    model = Peters(max_gap=60)
    path = tl.solve_transition(model, {"entry_productivity": 1.3 * model.entry_productivity})
    assert path.welfare_gain(5) == pytest.approx(0.00191, abs=1e-5)
    assert path.welfare_gain(50) == pytest.approx(-0.00473, abs=1e-5)
    # Lines are taken as fast as products win them, at every date.
    table, lines = path.table_at(3.0), path.distribution_at(3.0)
    assert table.rates[0, 1] == pytest.approx(lines @ table.expansion[:, 1, 0], rel=1e-4)


def _by_plain_iteration(model):
    """Values (2, n), shares of lines (2, n) and expansion rates (2, n), by country and lead."""
    lead = np.arange(1, model.max_gap + 1)
    profits = 1 - (1 + model.step_size) ** -lead
    costs = np.array([[model.expansion_cost], [model.foreign_expansion_cost]])
    paid = (1 - model.subsidy) * costs / lead**model.advantage
    values, lines = np.zeros((2, len(lead))), np.full((2, len(lead)), 0.5 / len(lead))
    for _ in range(3000):
        step_up = np.diff(values, append=values[:, -1:])
        own = step_up / (2 * model.own_cost)
        reach = 1 - lines[::-1, -1]
        gain = (reach * values[:, 0])[:, None]
        rates = gain / (2 * paid)
        entry, tries = values[:, 0] / (2 * model.entry_cost), (lines * rates).sum(axis=1)
        lost = entry.sum() + tries[:, None] + tries[::-1, None] * (lead < model.max_gap)
        flow = profits + own * step_up - model.own_cost * own**2 + rates * gain - paid * rates**2
        arriving = np.column_stack([entry + tries * reach, (own * lines)[:, :-1]])
        values = values + 0.5 * (flow - (model.discount_rate + lost) * values)
        lines = lines + 0.5 * (arriving - (own + lost) * lines)
    return values, lines, rates


def test_two_countries_whose_expansion_depends_on_the_state_match_a_plain_solver():
    model = Contested()
    economy = model.solve()
    values, lines, rates = _by_plain_iteration(model)
    for place, states in enumerate(([3, 4, 5], [2, 1, 0])):
        assert economy.values[states, place] == pytest.approx(values[place], abs=1e-9)
        assert economy.values[states, 1 - place] == pytest.approx(0, abs=1e-14)
        assert economy.distribution[states] == pytest.approx(lines[place], abs=1e-9)
        expansion = economy.table.expansion[states, 2 + 3 * place]
        assert expansion[:, place] == pytest.approx(rates[place], abs=1e-9)
        assert not expansion[:, 1 - place].any()
        assert not economy.table.firms.employment[states, 1 - place].any()
    own = np.diff(values[0]) ** 2 / (4 * model.own_cost)
    expanding = model.expansion_cost / np.arange(1, 4) ** model.advantage * rates[0] ** 2
    spent = lines[0, :2] @ own + lines[0] @ expanding + values[0, 0] ** 2 / (4 * model.entry_cost)
    assert economy.moments["rd_share"] == pytest.approx(spent, rel=1e-8)
    assert economy.prices.keys() == {"interest_rate"}


@pytest.mark.parametrize(
    ("model", "name"), [(Contested(), "expansion_cost"), (Peters(max_gap=40), "entry_productivity")]
)
def test_derivatives_match_differences_of_solves(model, name):
    moments, value = ["growth", "entry_rate", "products_per_firm"], getattr(model, name)
    up, down = (model.replace(**{name: value + h}).solve().moments for h in (1e-3, -1e-3))
    slopes = [(up[moment] - down[moment]) / 2e-3 for moment in moments]
    found = model.solve().derivatives(moments, [name])[name]
    assert found.tolist() == pytest.approx(slopes, rel=1e-4)


def test_a_rate_of_expansion_that_nobody_chooses_still_has_its_option_value():
    class Given(Peters):
        unknowns = tl.LadderModel.unknowns

        def flows(self, prices):
            return tl.Flows(profits=0.1, fixed_rates={"own": 0, "expansion": 0.2, "entrant": 0.05})

        def conditions(self, now):
            return {}

        consumption, outcomes = tl.LadderModel.consumption, tl.LadderModel.outcomes

    # ρ v = π + x v - (x + z) v.
    assert Given(max_gap=2).solve().values[0, 0] == pytest.approx(0.1 / (0.05 + 0.05))


@pytest.mark.parametrize(
    ("event", "occupied", "message"),
    [
        (tl.Event("e", 0, expansion=True), True, "an expansion needs a country"),
        (tl.Event("e", 0, "home", True, expansion=True), True, "not both"),
        (tl.Event("e", 0, "home", expansion="no"), True, "True or False"),
        (tl.Event("e", 0, "home", expansion=np.array([True, False])), True, "`active` picks"),
        (tl.Event("e", 0), [1, 0], "true or false"),
        (tl.Event("e", 0), [[True, False], [False, False]], "a line needs a firm"),
        (tl.Event("e", 1, "foreign"), [[True, False], [True, True]], "can fill Foreign's place"),
        (tl.Event("e", 0, "foreign", True), [True, False], "Foreign's place is empty"),
    ],
)
def test_firms_that_come_from_nowhere_are_refused(event, occupied, message):
    with pytest.raises(tl.InputError, match=message):
        tl.Ladder({"gap": [1, 2]}, [event], 0.1, occupied)


def test_what_expansion_cannot_be_combined_with_is_refused():
    class Scaled(Contested):
        scaled = True

    class FreeExpansion(Peters):
        def flows(self, prices):
            flows = super().flows(prices)
            rates = flows.fixed_rates | {"expansion": 0.1}
            return replace(flows, fixed_rates=rates, entry_costs={"expansion": 1.0})

    with pytest.raises(tl.InputError, match="cannot be combined with `scaled`"):
        Scaled().solve()
    with pytest.raises(tl.InputError, match="needs an event with entry=True"):
        FreeExpansion().solve()
    with pytest.raises(tl.InputError, match="declare a LadderModel"):
        costs = Contested().flows(None).costs
        tl.solve_game(Contested().ladder(), profits=0.1, costs=costs, discount_rate=0.05)


class Rivals(tl.LadderModel):
    """Two firms to a line. Whoever wins it takes the follower's place, and gains a step."""

    closed, crowded_cap = True, 1
    discount_rate: float = tl.parameter(0.05, "ρ", "per year", gt=0)
    fee: float = tl.parameter(0.02, "f", "paid to the firm that stays")

    def ladder(self):
        lead = np.arange(3)
        step = {"to": [1, 0, 1], "country": "follower", "follower_steps": 1}
        events = [
            tl.Event("ahead", lead + 1, "leader", leader_steps=1, active=lead < 2),
            tl.Event("closer", **step),
            tl.Event("entrant", entry=True, **step),
            tl.Event("expansion", expansion=True, **step),
        ]
        return tl.Ladder({"lead": lead}, events, 0.1)

    def flows(self, prices):
        expanding = tl.ResearchCost(np.array([[3, 3], [2, 4], [1, 5]]), subsidy=[0, 0.1, 0.2])
        return tl.Flows(
            profits=[[0.05, 0.05], [0.1, 0.02], [0.2, 0]],
            costs={"expansion": expanding},
            fixed_rates={"ahead": 0.3, "closer": 0.3, "entrant": 0.1},
            payments={"expansion": self.fee},
        )


def test_leaders_and_followers_each_choose_one_rate_of_expansion():
    economy = Rivals().solve()
    # By own lead from -2 to 2, which is Home's gap. Both firms of a line expand.
    values, firms, states = economy.values[:, 0], economy.distribution, np.arange(5)
    paid = np.array([5, 4, 3, 2, 1]) * [0.8, 0.9, 1, 0.9, 0.8]
    up, down = values[(states + 1).clip(max=4)], values[(states - 1).clip(min=0)]
    is_replaced = np.array([1, 1, 0.5, 0, 0])
    gain = 2 * firms @ (is_replaced * up) - 0.02
    rates = gain / (2 * paid)
    taken = 2 * firms @ rates
    flow = [0, 0.02, 0.05, 0.1, 0.2] + paid * rates**2 + 0.3 * (up + down - 2 * values)
    flow += (0.1 + taken) * ((1 - is_replaced) * down - values) + taken * (1 - is_replaced) * 0.02
    assert flow == pytest.approx(0.05 * values, abs=1e-10)
    assert economy.moments["product_gain_rate"] == pytest.approx(taken / 2)
    assert economy.moments["product_loss_rate"] == pytest.approx((0.1 + taken) / 2)
    sizes = economy.size_distribution(60)
    assert sizes @ sizes.index == pytest.approx(economy.moments["products_per_firm"], rel=1e-4)


def test_a_new_step_size_in_peters_leaves_producers_productivity_as_it_was():
    model = Peters(max_gap=50)
    path = tl.solve_transition(model, {"step_size": 0.04})
    lines, wage = path.distribution_at(0), path.moments_at(0)["wage_share"]
    output = -np.log(1.04) * (lines @ model.states["lead"]) - np.log(wage)
    assert path.log_consumption[0, 0] == pytest.approx(output, abs=1e-9)


@pytest.mark.parametrize("model", [Contested(), Rivals()], ids=["by gap", "by lead"])
def test_swapping_the_labels_swaps_the_solution(model):
    values = swapped(model).solve().values
    assert values[:, ::-1] == pytest.approx(model.solve().values, abs=1e-9)


def test_a_path_that_cannot_count_firms_does_not_deny_their_entry():
    text = " ".join(str(tl.solve_transition(Contested(), {"entry_cost": 5.5})).split())
    assert "Only a simulation of this path gives the entry rate of firms." in text
    assert "no measure of entry" not in text
