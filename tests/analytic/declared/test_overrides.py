"""A subclass of a built-in model changes what it overrides, or is told that it cannot."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import trapezoid

import tradeladder as tl
from analytic import (
    CreativeDestruction,
    Experiment,
    InputError,
    Markups,
    MarkupsTariffs,
    ModelWarning,
    Outcomes,
    TradePolicy,
    TwoSector,
    parameter,
    solve_transition,
)

pytestmark = pytest.mark.filterwarnings("ignore::analytic.ModelWarning")
DECLARED = {Markups: 4, MarkupsTariffs: 4, TradePolicy: 8, TwoSector: 6}  # With small caps.


def variant(base, **members):
    return type("Mine", (base,), {"__module__": __name__, **members})


class Taxed(TradePolicy):
    """Home taxes its firms' profits, and rebates the revenue."""

    tax: float = parameter(0, "t", "share of profits", ge=0, lt=1)

    def flows(self, prices):
        flows = super().flows(prices)
        return replace(flows, profits=flows.profits * [1 - self.tax, 1])


class Led(Markups):
    def outcomes(self, now):
        lead = np.abs(self.states["gap"])
        return Outcomes(means={"lead": lead}, ratios={"lead_if_any": (lead, lead > 0)})


def test_a_profit_tax_is_worth_what_the_tuned_kernels_imply():
    # Taxing profits is, to firms, the same as dearer R&D, which the unchanged model can express.
    # Only the resources differ: entrants' R&D really costs 1 - tax of what that model says.
    tax, base, experiment = 0.3, TradePolicy(), Experiment()
    twin = experiment.path(
        subsidy=1 - (1 - base.subsidy) / (1 - tax), entrant_cost=base.entrant_cost / (1 - tax)
    )
    dates = np.linspace(0, 50, 201)

    def disutility(path, refund):  # Risk aversion is 2, so utility is -1/C.
        consumption = []
        for date in dates:
            flows, quality = path.table_at(date).quantities, path.state_at(date).quality
            research = flows["incumbent_rd"] + (1 - refund) * flows["entrant_rd"]
            consumption.append(quality @ (flows["gdp"] - research))
        return trapezoid(np.exp(-base.discount_rate * dates) / consumption, dates)

    expected = disutility(twin.baseline, 0) / disutility(twin, tax) - 1
    assert expected == pytest.approx(0.028, abs=5e-4)
    found = tl.optimal_policy(Taxed(), {"tax": [0, tax]}, [50]).to_xarray().welfare_gain
    assert found.sel(country="Home").values.ravel() == pytest.approx([0, expected], abs=1e-4)


def test_an_override_that_changes_nothing_keeps_the_papers_start_and_series():
    ours, theirs = Experiment(Taxed(max_gap=8)), Experiment(TradePolicy(max_gap=8))
    assert ours.at_change.lines == pytest.approx(theirs.at_change.lines, rel=2e-3)
    assert ours.moments() == pytest.approx(theirs.moments(), rel=2e-3)
    general, tuned = (
        solve_transition(one.parameters, {"subsidy": 0.3}, announced=2) for one in (ours, theirs)
    )
    assert general.notes == tuned.notes
    assert general.moments_at(5) == pytest.approx(tuned.moments_at(5), rel=2e-3)
    assert general.welfare_gain() == pytest.approx(tuned.welfare_gain(), abs=1e-4)


def test_new_defaults_keep_the_tuned_kernels():
    mine = variant(TradePolicy, subsidy=0.2, max_gap=8)()
    gains = Experiment(TradePolicy(subsidy=0.2, max_gap=8)).gains([10], tariff=0.0)
    assert (Experiment(mine).gains([10], tariff=0.0) == gains).all()


@pytest.mark.parametrize("base", DECLARED)
def test_flows_changed_in_place_do_not_pile_up(base):
    def in_place(self, prices):
        flows = base.flows(self, prices)
        np.multiply(flows.profits, 0.7, out=flows.profits)
        for name in flows.fixed_rates:
            flows.fixed_rates[name] *= 0.5
        return flows

    def copied(self, prices):
        flows = base.flows(self, prices)
        halved = {name: 0.5 * rate for name, rate in flows.fixed_rates.items()}
        return replace(flows, profits=0.7 * flows.profits, fixed_rates=halved)

    model = variant(base, flows=in_place)(max_gap=DECLARED[base])
    expected = variant(base, flows=copied)(max_gap=DECLARED[base]).solve().moments
    model.solve()
    assert model.solve().moments == pytest.approx(expected)
    assert expected["growth"] < 0.95 * base(max_gap=DECLARED[base]).solve().moments["growth"]


@pytest.mark.parametrize("base", DECLARED)
def test_outcomes_add_moments_and_replace_firms(base):
    def outcomes(self, now):
        own = base.outcomes(self, now)
        markups = {name: 2 * own.firms[name] for name in ("domestic_markup", "export_markup")}
        means = {**own.means, "lead": np.abs(self.states["gap"])}
        return replace(own, firms={**own.firms, **markups}, means=means)

    model = variant(base, outcomes=outcomes)(max_gap=DECLARED[base])
    economy, plain = model.solve(), base(max_gap=DECLARED[base]).solve()
    lead = plain.distribution @ np.abs(plain.ladder.gap)
    assert economy.moments["lead"] == pytest.approx(lead)
    assert economy.moments.keys() == {"lead", *plain.moments}
    assert economy.table.firms.export_markup == pytest.approx(2 * plain.table.firms.export_markup)
    path = solve_transition(model, {"trade_cost": 1.2}, start="balanced", step=0.5)
    assert path.moments_at(0)["lead"] == pytest.approx(lead, rel=1e-5)


def test_added_moments_are_simulated_and_have_slopes():
    economy = pickle.loads(pickle.dumps(Led(max_gap=4).solve()))
    plain = Markups(max_gap=4).solve().moments
    assert {name: economy.moments[name] for name in plain} == pytest.approx(plain)
    simulated = tl.simulate(economy, 2000, 10, seed=1).moment_table().loc["lead_if_any"]
    assert abs(simulated.value - economy.moments["lead_if_any"]) < 4 * simulated.standard_error
    low, high = (Led(max_gap=4, trade_cost=1.2746 + h).solve().moments for h in (-1e-4, 1e-4))
    slope = economy.derivatives("lead", "trade_cost").iloc[0, 0]
    assert slope == pytest.approx((high["lead"] - low["lead"]) / 2e-4, rel=1e-3)


@pytest.mark.parametrize("name", ["mean_gap", "interest_rate"])
def test_an_added_moment_may_not_share_the_name_of_a_built_in_one(name):
    model = variant(TradePolicy, outcomes=lambda self, now: Outcomes(means={name: 1}))
    with pytest.raises(InputError, match=f"'{name}' would .* a built-in moment"):
        model().solve()


def test_an_unknown_named_interest_rate_is_reported_as_solved():
    model = variant(
        TradePolicy,
        unknowns={"interest_rate": tl.Unknown(0.1)},
        conditions=lambda self, now: {"interest_rate": now.prices.interest_rate - 0.07},
    )
    assert model().solve().moments["interest_rate"] == pytest.approx(0.07)


@pytest.mark.parametrize("base", DECLARED)
def test_two_countries_cannot_be_called_closed(base):
    with pytest.raises(InputError, match="`closed` cannot take effect"):
        variant(base, closed=True)(max_gap=4).solve()


@pytest.mark.parametrize("base", DECLARED)
def test_consumption_moves_welfare(base):
    def consumption(self, now):
        return base.consumption(self, now) * self.share

    members = {"__annotations__": {"share": float}, "share": 1, "consumption": consumption}
    model = variant(base, **members)(max_gap=DECLARED[base])
    path = solve_transition(model, {"share": 0.9}, start="balanced", step=0.5)
    assert path.welfare_gain(20) == pytest.approx(-0.1, abs=1e-5)


def test_output_moves_the_shares_of_gdp():
    doubled = variant(TradePolicy, output=lambda self, now: 2 * TradePolicy.output(self, now))
    share = TradePolicy().solve().moments["rd_share"]
    assert doubled().solve().moments["rd_share"] == pytest.approx(share / 2)


def test_markups_without_a_mirror_is_the_same_model_or_is_refused():
    plain = variant(Markups, mirror=lambda self: None)
    assert plain(max_gap=4).solve().moments == pytest.approx(Markups(max_gap=4).solve().moments)

    def flows(self, prices):
        own = Markups.flows(self, prices)
        return replace(own, profits=own.profits * [0.5, 1])

    with pytest.raises(InputError, match="without a `mirror`"):
        variant(plain, flows=flows)(max_gap=4).solve()


@pytest.mark.parametrize("base", [MarkupsTariffs, TradePolicy, TwoSector])
def test_a_ladder_that_the_inherited_markets_would_not_follow_is_refused(base):
    model = variant(base, ladder=lambda self: base(step_size=0.05).ladder())
    with pytest.raises(InputError, match="`ladder` has other states or another step"):
        model().solve()


@pytest.mark.parametrize("name", ["flows", "outcomes", "consumption", "mirror", "at_cap", "closed"])
def test_a_model_with_its_own_solver_refuses_what_it_would_ignore(name):
    member = True if name == "closed" else lambda self, *given: None
    with pytest.raises(InputError, match=f"`{name}` cannot take effect"):
        variant(CreativeDestruction, **{name: member})()


@pytest.mark.parametrize("base", [TwoSector, Markups, TradePolicy, CreativeDestruction])
def test_a_parameter_that_nothing_reads_is_named(base):
    with pytest.warns(ModelWarning, match="`tax` has no effect"):
        variant(base, __annotations__={"tax": float}, tax=0.3)().solve()


@pytest.mark.parametrize("base", [Markups, TradePolicy, TwoSector])
def test_an_own_solve_gives_the_slopes_and_no_transition_that_contradicts_it(base):
    def solve(self):
        return base(**self.to_dict() | {"step_size": 0.9 * self.step_size}).solve()

    def relabelled(self):
        return replace(solve(self), parameters=self)

    model = variant(base, solve=relabelled)(max_gap=4)
    slope = model.solve().derivatives("growth", "step_size").iloc[0, 0]
    inner = solve(model).derivatives("growth", "step_size").iloc[0, 0]
    assert slope == pytest.approx(0.9 * inner, rel=1e-3) and slope != 0
    with pytest.raises(InputError, match="`solve` cannot take effect in a transition"):
        solve_transition(model, {"trade_cost": 1.2})


@pytest.mark.parametrize("planner", [tl.plan, tl.misallocation])
def test_the_planner_refuses_other_equations(planner):
    halved = variant(Markups, consumption=lambda self, now: Markups.consumption(self, now) / 2)
    with pytest.raises(InputError, match="`consumption` cannot take effect in the planner"):
        planner(halved(max_gap=4))
    resold = variant(Markups, outcomes=lambda self, now: Outcomes(firms={"domestic_markup": 2}))
    with pytest.raises(InputError, match="`outcomes` cannot take effect in the planner"):
        planner(resold(max_gap=4))


def test_the_planner_accepts_added_moments():
    assert tl.plan(Led(max_gap=4)).moments == tl.plan(Markups(max_gap=4)).moments


@pytest.mark.parametrize("base", [*DECLARED, CreativeDestruction])
def test_a_subclass_has_its_own_name(base):
    assert variant(base).model_name == "Mine"


def test_a_variants_cap_is_the_papers_only_at_the_papers_values():
    assert "The cap is the paper's, and it matters" in str(Taxed(tax=0.0).solve())
    assert "depend on the cap" in " ".join(Taxed(tariff=0.1).solve().warnings())


def test_a_changed_model_under_the_originals_name_is_named():
    with pytest.warns(ModelWarning, match="model_name is that of the original"):
        variant(Taxed, model_name="trade_policy")().solve()
