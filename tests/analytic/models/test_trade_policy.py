import pickle

import numpy as np
import pytest

import abm
from analytic import InputError, SolveError, TradePolicy
from analytic.ladders.chain import generator
from analytic.ladders.game import Game, ResearchCost
from analytic.ladders.ladder import FOREIGN, HOME, Event, Ladder
from analytic.models.trade_policy.markets import gaps, jump_chances, markets
from scenarios.inputs.presets import PRESETS as ALL_PRESETS

PRESETS = {name: one for name, one in ALL_PRESETS.items() if one.model_name == "trade_policy"}


@pytest.fixture(scope="module")
def economy():
    return TradePolicy().solve()


def test_landmarks_match_an_independent_solve(economy):
    moments = economy.moments
    assert moments["growth"] == pytest.approx(0.009142, abs=5e-7)
    assert moments["foreign_growth"] == pytest.approx(moments["growth"], abs=1e-12)
    assert moments["interest_rate"] == pytest.approx(0.02828, abs=5e-6)
    assert moments["mean_gap"] == pytest.approx(0.542, abs=5e-4)
    assert moments["entry_rate"] == pytest.approx(0.096, abs=5e-4)
    assert moments["wage_share"] == pytest.approx(0.66, abs=5e-3)
    assert economy.distribution @ economy.table.rates.sum(axis=1) == pytest.approx(0.63, abs=5e-3)
    steps = (economy.table.outcome_rates * economy.ladder.steps[..., HOME]).sum(axis=(1, 2))
    assert economy.ladder.log_step * economy.distribution @ steps == pytest.approx(871e-5, abs=5e-6)
    assert jump_chances(TradePolicy())[0] == pytest.approx(0.382, abs=5e-4)


def test_incumbents_research_most_at_the_two_cutoffs(economy):
    rate = dict(zip(economy.ladder.gap, economy.table.rates[:, 0], strict=True))
    peaks = {k: rate[k] for k in range(-15, 16) if rate[k - 1] < rate[k] > rate[k + 1]}
    assert peaks == pytest.approx({-12: 1.275, 11: 0.754}, abs=5e-4)
    assert economy.table.rates[16 - 10, 1] == pytest.approx(0.013, abs=5e-4)


def test_cutoffs_follow_the_importers_tariff():
    cutoffs = np.array([markets(TradePolicy(tariff=t / 100)).cutoffs for t in range(0, 18, 2)])
    assert cutoffs[:, FOREIGN].tolist() == [8, 9, 10, 11, 12, 14, 15, 16, 17]
    assert (cutoffs[:, HOME] == 12).all()
    assert not markets(TradePolicy(tariff=0.16)).exports[:, FOREIGN].any()
    assert markets(PRESETS["trade_policy_labor"]).cutoffs.tolist() == [13, 13]


@pytest.mark.parametrize("trade_cost", [1.0, 1.114])
def test_each_market_has_one_seller_and_it_offers_the_best_quality_for_money(trade_cost):
    parameters = TradePolicy(trade_cost=trade_cost, tariff=0, foreign_tariff=0)
    market = markets(parameters)
    at_home, imported = market.domestic[:, HOME] > 0, market.exports[:, FOREIGN] > 0
    assert (at_home != imported).all()
    assert (imported == (1.0149 ** -gaps(parameters) / trade_cost > 1)).all()


def test_rebate_on_cost_returns_what_exporters_pay():
    plain, rebated = markets(TradePolicy()), markets(TradePolicy(tariff_rebate="cost"))
    units = (0.5 / (0.5 * 1.194)) ** 2 * plain.quality[:, FOREIGN] * (gaps(TradePolicy()) <= -12)
    assert (rebated.gdp - plain.gdp)[:, HOME] == pytest.approx(0.08 * 0.5 * units)


def test_proposition_1_openness_raises_wages_but_may_lower_profits_and_income():
    free = markets(TradePolicy(trade_cost=1, tariff=0, foreign_tariff=0))
    closed = markets(TradePolicy(trade_cost=1, tariff=10, foreign_tariff=10))
    unilateral = markets(TradePolicy(trade_cost=1, tariff=0, foreign_tariff=10))
    gap = gaps(TradePolicy())
    assert (np.sign((free.wages - closed.wages)[:, HOME]) == (gap < 0)).all()
    assert (np.sign((free.profits - closed.profits)[:, HOME]) == np.sign(gap)).all()
    assert (unilateral.gdp - closed.gdp)[gap == -1, HOME] < 0
    long_steps = TradePolicy(trade_cost=1, step_size=0.05, tariff=0, foreign_tariff=10)
    change = markets(long_steps).gdp - markets(long_steps.replace(tariff=10)).gdp
    assert change[gap == -16, HOME] > 0


def test_proposition_2_neck_and_neck_firms_innovate_most():
    # Section 3.2: no entry, followers catch up at once, steps add no quality (appendix C.2).
    gap = np.arange(-4, 5)
    ahead = np.where(gap < 0, 0, np.minimum(gap + 1, 4))
    events = [Event("home", 4 + ahead, "home"), Event("foreign", 4 - ahead[::-1], "foreign")]
    costs = dict.fromkeys(["home", "foreign"], ResearchCost(0.5))
    profits = np.column_stack([gap > 0, gap < 0]).astype(float)
    game = Game(Ladder({"gap": gap}, events, 1e-12), profits, costs, np.zeros((9, 2)), scaled=True)
    rate = game.rates(game.solve(0.03)[0])[:, 0]
    assert rate[4] > rate[3] > 0
    assert rate[:4] == pytest.approx(rate[3])
    assert rate[5:] == pytest.approx(0, abs=1e-8)


def test_equal_countries_mirror_each_other():
    twin = TradePolicy(foreign_incumbent_cost=0.64, foreign_entrant_cost=44.6, subsidy=0.038)
    economy = twin.solve()
    assert economy.values[:, HOME] == pytest.approx(economy.values[::-1, FOREIGN])
    assert economy.moments["mean_gap"] == pytest.approx(0, abs=1e-9)
    assert economy.moments["relative_gdp"] == pytest.approx(1)


@pytest.mark.parametrize("name", PRESETS)
def test_quality_keeps_its_shape_and_the_euler_equation_holds(name):
    economy = pickle.loads(pickle.dumps(PRESETS[name].solve()))
    quality, growth = economy.distribution * economy.levels, economy.moments["growth"]
    drift = quality @ generator(economy.ladder, economy.table.rates, weighted_by=HOME)
    assert drift == pytest.approx(growth * quality, abs=1e-12)
    assert economy.moments["interest_rate"] == pytest.approx(0.01 + 2 * growth, abs=1e-10)
    assert economy.diagnostics["residual"] < 1e-10


@pytest.mark.parametrize(("engine", "lines"), [("numba", 20_000), ("simpy", 1_500)])
def test_simulation_passes_validation(economy, engine, lines):
    assert abm.simulate(economy, lines=lines, years=10, seed=1, engine=engine).validate().passed


def test_an_economy_without_entry_solves_although_values_explode_at_lower_rates():
    moments = TradePolicy(entrant_cost=1e12, foreign_entrant_cost=1e12).solve().moments
    assert moments["entry_rate"] < 1e-9
    assert moments["interest_rate"] == pytest.approx(0.01 + 2 * moments["growth"], abs=1e-10)


def test_errors_name_the_cause():
    with pytest.raises(InputError, match="subsidy must be"):
        TradePolicy(subsidy=1)
    with pytest.raises(SolveError, match="no equilibrium exists: R&D would take"):
        TradePolicy(subsidy=0.99).solve()
