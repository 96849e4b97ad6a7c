import pickle

import numpy as np
import pandas as pd
import pytest
from free_entry import FreeEntry
from hypothesis import given
from hypothesis import strategies as st

import analytic
from analytic import (
    Event,
    Flows,
    InputError,
    Ladder,
    Outcomes,
    ResearchCost,
    SolveError,
    TradePolicy,
    Unknown,
    parameter,
    solve_transition,
)

pytestmark = pytest.mark.filterwarnings("ignore::analytic.ModelWarning")
GAP = np.array([-1, 0, 1])


class Race(analytic.LadderModel):
    """One step at most. The leader earns `prize`, and a follower's R&D is `handicap` as dear."""

    discount_rate: float = parameter(0.05, "", "", gt=0)
    prize: float = parameter(0.1, "", "", ge=0)
    handicap: float = parameter(1.0, "", "", gt=0)
    subsidy: float = parameter(0.0, "", "", lt=1)

    def ladder(self):
        home = Event("home", GAP + 2, "home", home_steps=1, active=GAP < 1)
        foreign = Event("foreign", GAP, "foreign", foreign_steps=1, active=GAP > -1)
        return Ladder({"gap": GAP}, [home, foreign], 0.1)

    def flows(self, prices):
        scale = np.where(GAP < 0, self.handicap, 1) / 2
        return Flows(
            profits=self.prize * np.column_stack([GAP > 0, GAP < 0]),
            costs={
                "home": ResearchCost(scale, subsidy=self.subsidy),
                "foreign": ResearchCost(scale[::-1], subsidy=self.subsidy),
            },
        )


@given(st.floats(0.01, 2), st.floats(0.2, 5), st.floats(-0.5, 0.8), st.floats(0.01, 0.2))
def test_costs_by_state_and_idle_events_match_the_closed_form(prize, handicap, subsidy, rho):
    # Aghion, Harris, Howitt and Vickers's two quadratics, with a cost for each state.
    economy = Race(prize=prize, handicap=handicap, subsidy=subsidy, discount_rate=rho).solve()
    level = np.sqrt(rho**2 + 2 * prize / (1 - subsidy)) - rho
    behind, found, ahead = economy.table.rates[:, 0]
    values, paid = economy.values[:, 0], 1 - subsidy
    assert ahead == 0
    assert behind == pytest.approx((values[1] - values[0]) / (paid * handicap))
    assert rho * values[0] == pytest.approx(paid * handicap * behind**2 / 2)
    assert rho * values[2] == pytest.approx(prize - behind * paid * found)
    if handicap == 1:
        assert found == pytest.approx(level)
    assert economy.table.firms.rd[0, 0] == pytest.approx(handicap * behind**2 / 2)


def test_without_consumption_there_is_a_path_but_no_welfare():
    path = solve_transition(Race(), {"prize": 0.2})
    assert path.moments_at(300)["growth"] == pytest.approx(
        Race(prize=0.2).solve().moments["growth"]
    )
    with pytest.raises(InputError, match="no consumption"):
        path.welfare_gain()


class ScaledTwin(TradePolicy):
    """The general solver on the trade policy model, whose firms discount by the growth of GDP."""

    def flows(self, prices):
        return super().flows(prices)


def test_scaled_flows_and_unequal_countries_agree_with_the_tuned_solver():
    small, options = {"max_gap": 6, "tariff": 0.0}, {"start": {"gap": 2}, "announced": 3}
    change = {"subsidy": 0.4, "tariff": 0.02, "step_size": 0.02}
    general = solve_transition(ScaledTwin(**small), change, **options)
    tuned = solve_transition(TradePolicy(**small), change, **options)
    for year in (0, 2, 3, 10, 40):
        ours, theirs = general.moments_at(year), tuned.moments_at(year)
        for name in ("growth", "foreign_growth", "rd_share", "relative_gdp", "entry_rate"):
            assert ours[name] == pytest.approx(theirs[name], rel=2e-3), (year, name)
    assert general.welfare_gain(50) == pytest.approx(tuned.welfare_gain(50), abs=1e-4)


def variant(base=Race, **members):
    return type("Mine", (base,), {"__module__": __name__, **members})


def with_flows(**changes):
    return variant(flows=lambda self, prices: Flows(**vars(Race.flows(self, prices)) | changes))


def with_wage(**members):
    return variant(unknowns={"wage": Unknown(1.0, above=0)}, **members)


def broken(self, now):
    return {"wage": now.prices.wgae - 1}


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (variant(analytic.LadderModel), "(?s)3 mistakes.*`ladder`.*`flows`.*`discount_rate`"),
        (variant(ladder=lambda self: None), "must be a Ladder"),
        (variant(flows=lambda self, prices: {}), "must return Flows"),
        (with_flows(profits=[1, 2], costs={"hom": 1}), "(?s)shape.*did you mean 'home'.*no rate"),
        (with_flows(entry_costs={"home": 1}), "entry=True"),
        (with_flows(fixed_rates={"home": -1}), "at least 0"),
        (variant(unknowns={"wage": 1.0}), "must be an Unknown"),
        (variant(unknowns={"wage": Unknown(-1, above=0)}), "outside its own limits"),
        (variant(unknowns={"wage": Unknown(1, at_least=0, below=2)}), "cannot be combined"),
        (with_wage(), "'wage' has no condition"),
        (with_wage(conditions=lambda s, now: {"wage": now.lines, "x": 0}), "(?s)one number.*'x'"),
        (with_wage(conditions=broken), r"conditions \(test_declarations.py, line \d+\).*'wage'\?"),
        (variant(consumption=lambda self, now: now.lines), "one number, or Home's and Foreign's"),
        (variant(output=lambda self, now: 1), "needs `consumption`"),
        (variant(outcomes=lambda s, now: Outcomes(means={"growth": GAP})), "built-in moment"),
        (variant(outcomes=lambda s, now: Outcomes(ratios={"a": GAP})), "must be a pair"),
        (variant(mirror=lambda self: [0, 1, 2]), "opposite gap"),
        (variant(with_flows(profits=np.eye(3, 2)), mirror=lambda self: [2, 1, 0]), "differ"),
    ],
)
def test_mistakes_in_a_declaration_are_named(model, message):
    with pytest.raises(InputError, match=message):
        model().solve()


def test_a_condition_without_a_root_is_named():
    model = with_wage(conditions=lambda self, now: {"wage": 1 + now.prices.wage**2})
    with pytest.raises(SolveError, match="condition of wage is furthest off"):
        model().solve()


def test_labelled_flows_go_by_their_labels():
    profits = pd.DataFrame({"gap": [1, 0, -1], "home": [0.1, 0, 0], "foreign": [0, 0, 0.1]})
    assert with_flows(profits=profits)().solve().moments == pytest.approx(Race().solve().moments)


def test_changes_that_no_path_can_follow_are_refused():
    with pytest.raises(InputError, match="only by surprise"):
        solve_transition(FreeEntry(), {"risk_aversion": 2}, announced=3)


def test_a_solved_model_pickles_and_compares_by_its_parameters():
    model = FreeEntry(max_gap=3)
    economy = pickle.loads(pickle.dumps(model.solve()))
    assert economy.parameters == model and hash(economy.parameters) == hash(FreeEntry(max_gap=3))
    assert model != FreeEntry(max_gap=4)
    assert economy.moments == model.solve().moments
