"""Aggregates that cannot jump and a term in utility, against a plain fixed-step iteration."""

import pickle
from typing import ClassVar

import numpy as np
import pytest
from accumulating import Accumulating, Crowding, Frozen, with_unknown
from free_entry import FreeEntry
from scipy.integrate import solve_ivp

import tradeladder as tl
from scenarios.examples.semi_endogenous import SemiEndogenous

pytestmark = pytest.mark.filterwarnings("ignore:.*(cap|max_gap):tradeladder.ModelWarning")

CHANGE = {"subsidy": 0.3, "saving": 0.25}
YEARS = (0, 2, 5, 20)


@pytest.fixture(scope="module")
def path():
    return tl.solve_transition(Accumulating(), CHANGE, announced=3)


def plain_path(old, new, announced, step, end=90):
    """Explicit Euler steps and a damped iteration. Only the two steady states are the library's.

    It returns ln(C exp(v)), hardness and capital at each step.
    """
    model, count = old.parameters, round(end / step)
    psi, cap, log_step = model.risk_aversion, model.max_gap, np.log1p(model.step_size)
    models = [model if t < round(announced / step) else new.parameters for t in range(count)]
    gap = np.arange(-cap, cap + 1)
    profit, copies = 1 - np.exp(-log_step * gap.clip(0)), model.imitation * (gap != 0)
    up, down = (gap + cap + 1).clip(max=2 * cap), (gap + cap - 1).clip(0)
    producing = np.exp(-log_step * abs(gap))

    def levels(model, lines, wage, capital):
        """Output, the log of C exp(v), and the marginal utility of a share of output."""
        output = capital**0.3 * np.exp(-log_step * lines @ gap.clip(0)) / wage
        enjoyed = np.log((1 - model.saving) * output) - model.damage * capital / wage
        return output, enjoyed, np.exp((1 - psi) * enjoyed) / (1 - model.saving)

    wage, capital = new.prices["wage"], new.prices["capital"]
    last_weight = levels(new.parameters, new.distribution, wage, capital)[2]
    guess = np.tile([wage, last_weight, new.moments["growth"], new.prices["hardness"]], (count, 1))
    for _ in range(200):
        value, gains = last_weight * new.values[:, 0], np.empty((count, len(gap)))
        for t in reversed(range(count)):
            wage, weight, growth, hardness = guess[t]
            gains[t] = value[up] - value
            rate = gains[t] / (2 * weight * wage * hardness * (1 - models[t].subsidy))
            flow = weight * profit + rate * gains[t] / 2 + rate[::-1] * (value[down] - value)
            flow += copies * (value[cap] - value)
            value = value + step * (flow - (model.discount_rate + (psi - 1) * growth) * value)
        lines, hardness, capital = old.distribution, old.prices["hardness"], old.prices["capital"]
        implied, found, trend = np.empty_like(guess), np.empty((count, 3)), 0.0
        for t, now in enumerate(models):
            wage, weight = guess[t, :2]
            rate = gains[t] / (2 * weight * wage * hardness * (1 - now.subsidy))
            growth = log_step * lines @ (rate - copies * gap.clip(max=0))
            wage = lines @ (producing + wage * hardness * (rate**2 + rate[::-1] ** 2))
            output, enjoyed, weight = levels(now, lines, wage, capital)
            implied[t], found[t] = (
                (wage, weight, growth, hardness),
                (trend + enjoyed, hardness, capital),
            )
            moves = np.bincount(up, lines * rate, len(gap))  # Foreign's are the mirror image.
            drift = moves + moves[::-1] - lines * (rate + rate[::-1] + copies)
            lines = lines + step * (drift + (gap == 0) * (lines @ copies))
            hardness += step * hardness * (now.difficulty * growth - now.population_growth)
            capital += step * (now.saving * output - (0.15 + growth) * capital)
            trend += step * growth
        if np.abs(implied - guess).max() < 1e-6:
            return found
        guess += 0.8 * (implied - guess)
    raise AssertionError("the plain iteration did not converge")


def plain_figures(old, new, step):
    """Both stocks in each of `YEARS`, and the gains over 5 and 50 years."""
    model, found = old.parameters, plain_path(old, new, 3, step)
    times, power = step * np.arange(len(found)), 1 - model.risk_aversion
    at_rest = plain_path(old, old, 0, step, end=step)[0, 0] + old.moments["growth"] * times
    gains = []
    for horizon in (5, 50):
        weights = np.exp(-model.discount_rate * times) * (times < horizon - step / 2)
        ratio = (weights @ np.exp(power * found[:, 0])) / (weights @ np.exp(power * at_rest))
        gains.append(ratio ** (1 / power) - 1)
    return np.append(found[[round(year / step) for year in YEARS], 1:], gains)


def test_two_stocks_and_a_utility_term_follow_a_plain_iteration(path):
    rough, fine = (plain_figures(path.baseline.final, path.final, step) for step in (0.25, 0.125))
    stocks = [path.moments_at(year)[name] for year in YEARS for name in ("hardness", "capital")]
    assert stocks == pytest.approx((2 * fine - rough)[:-2], rel=3e-4)
    gains = [path.welfare_gain(5), path.welfare_gain(50)]
    assert gains == pytest.approx((2 * fine - rough)[-2:], abs=5e-5)


def test_stocks_rest_on_the_balanced_path_and_its_derivatives_know_it():
    economy = Accumulating().solve()
    assert economy.moments["growth"] == pytest.approx(0.16 / 8)
    slopes = economy.derivatives(["growth", "hardness"], ["population_growth", "subsidy"])
    assert slopes.loc["growth"].tolist() == pytest.approx([1 / 8, 0], abs=1e-6)
    # A subsidy is undone by harder research, and only its effect on the wage is left.
    solved = [Accumulating(subsidy=s).solve().moments["hardness"] for s in (-1e-4, 1e-4)]
    assert slopes.loc["hardness", "subsidy"] == pytest.approx(np.diff(solved)[0] / 2e-4, rel=1e-4)


def test_stocks_are_continuous_where_prices_jump():
    path = tl.solve_transition(Accumulating(), CHANGE, phase_in=2)
    changes = np.flatnonzero(np.diff(path.times) == 0)
    assert len(changes) == 2 and np.abs(np.diff(path.series["wage"])[changes]).min() > 1e-3
    for name in ("hardness", "capital"):
        assert path.series[name][0] == pytest.approx(path.baseline.final.prices[name], abs=1e-6)
        assert np.abs(np.diff(path.series[name])[changes]).max() < 1e-6


def test_the_error_in_a_stock_is_of_second_order():
    class Relaxing(Accumulating):
        """The logistic law dk/dt = k (5 saving - k), from k = 1."""

        def conditions(self, now):
            capital = now.prices.capital
            return super().conditions(now) | {"capital": capital * (5 * self.saving - capital)}

        unknowns: ClassVar = Accumulating.unknowns | {"capital": tl.Unknown(1, above=0, stock=True)}

    errors = []
    for step in (0.125, 0.0625):
        path = tl.solve_transition(Relaxing(), {"saving": 0.24}, step=step)
        assert path.times[1] == step
        errors.append(path.moments_at(1)["capital"] - 1.2 / (1 + 0.2 * np.exp(-1.2)))
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.15)


def test_a_path_goes_on_from_another_path_s_date(path):
    start = pickle.loads(pickle.dumps(path.state_at(5)))
    second = tl.solve_transition(path.final, {}, start=start)
    assert second.moments_at(0)["capital"] == pytest.approx(path.moments_at(5)["capital"])
    assert second.moments_at(4) == pytest.approx(path.moments_at(9), rel=1e-3)
    with pytest.raises(tl.InputError, match="stock hardness, which the model free_entry lacks"):
        tl.solve_transition(FreeEntry(max_gap=3), {}, start=start)


def test_a_world_hands_on_its_stocks_and_keeps_them_in_its_file(path, tmp_path):
    world = tl.World(path, lines=500, seed=1)
    world.advance(5)
    second = tl.solve_transition(path.final, {"subsidy": 0.2}, start=world.as_start())
    assert second.series["capital"][0] == pytest.approx(path.moments_at(5)["capital"])
    world.switch(second)
    world.save(tmp_path / "world.nc")
    loaded = tl.World.load(tmp_path / "world.nc", path, Accumulating)
    assert loaded.as_start().stocks == pytest.approx(world.as_start().stocks)
    with pytest.warns(tl.ModelWarning, match="cannot jump"):
        world.switch(second.final)


@pytest.mark.parametrize("start", [{"capital": 0.5}, {"capital": 0.5, "gap": 0}, {"gap": 0}])
def test_a_start_may_name_stocks_and_the_others_are_at_rest(start):
    path = tl.solve_transition(Accumulating(), {"subsidy": 0.1}, start=start, step=0.5)
    rest = path.baseline.final
    for one in (path, path.baseline):
        assert one.series["hardness"][0] == pytest.approx(rest.prices["hardness"])
        assert one.series["capital"][0] == pytest.approx(
            start.get("capital", rest.prices["capital"])
        )
        level = 1 if "gap" in start else rest.distribution[3]
        assert one.distributions[0, 3] == pytest.approx(level)


@pytest.mark.parametrize(
    ("start", "message"),
    [
        ({"hardness": 0}, "hardness must be a number above 0"),
        ({"capital": "much"}, "capital must be a finite number"),
        ({"captial": 1}, "capital"),
        ({"wage": 1}, "coordinate or stock"),
    ],
)
def test_a_start_that_cannot_be_is_refused(start, message):
    with pytest.raises(tl.InputError, match=message):
        tl.solve_transition(Accumulating(), {}, start=start)


def test_the_horizon_waits_for_a_slow_stock_that_moves_no_line():
    path = tl.solve_transition(Frozen(damage=0, risk_aversion=1), {"saving": 0.25}, step=0.5)
    assert path.diagnostics["years_solved"] > 30_000
    assert path.series["capital"][-1] == pytest.approx(path.final.prices["capital"], rel=2e-4)


def test_a_stock_that_settles_within_a_step_does_not_overshoot():
    class Quick(Accumulating):
        def conditions(self, now):
            return super().conditions(now) | {
                "capital": 60 * (5 * self.saving - now.prices.capital)
            }

    path = tl.solve_transition(Quick(), {"saving": 0.22})
    assert path.series["capital"] == pytest.approx(1.1 - 0.1 * np.exp(-60 * path.times), abs=1e-6)


def test_semi_endogenous_growth_matches_an_independent_solution():
    path = tl.solve_transition(SemiEndogenous(max_gap=20), {"subsidy": 0.3})
    before, after = path.baseline.final.moments, path.final.moments
    assert before["research_difficulty"] == pytest.approx(1, abs=1e-5)
    assert after["research_difficulty"] == pytest.approx(1.40948, abs=1e-5)
    assert after["growth"] == pytest.approx(0.01851036)
    gains = [path.welfare_gain(horizon) for horizon in (5, 20, 50, None)]
    # From a plain iteration, with Euler steps of 0.05 and 0.025 extrapolated to zero.
    assert gains == pytest.approx([-0.0086025, 0.0057021, 0.0217603, 0.0306421], abs=1e-5)
    # D undoes the subsidy, so rates and leads return to what they were.
    lasting = path.effects([None]).effect
    for name in ("growth", "output_growth", "aggregate_markup", "leader_turnover"):
        assert lasting[name].item() == pytest.approx(0, abs=1e-10)
    assert "on the baseline: the same." in str(path)


def test_a_stock_follows_its_law_beside_free_entry_and_its_corner():
    model = Crowding(risk_aversion=2, entry_cost=0.7, max_gap=6)
    path = tl.solve_transition(model, {"entry_cost": 0.45}, announced=5)
    entry, crowd = path.series["entry"], path.series["crowd"]
    assert entry[path.times == 4] == 0 and entry[path.times == 8] > 0.01
    assert crowd[0] == pytest.approx(path.baseline.final.prices["crowd"], abs=1e-6)

    def law(time, stock):
        return np.interp(time, path.times, entry) - 0.2 * stock

    years = [3, 5, 6, 20]
    exact = solve_ivp(law, (0, 20), crowd[:1], t_eval=years, rtol=1e-8, atol=1e-10).y[0]
    assert np.interp(years, path.times, crowd) == pytest.approx(exact, abs=3e-5)
    assert [path.moments_at(year)["prize"] for year in (6, 20)] == pytest.approx([1, 1], abs=1e-4)


def test_a_stock_that_runs_away_is_named():
    class Backward(Accumulating):
        def conditions(self, now):
            conditions = super().conditions(now)
            return conditions | {"capital": -conditions["capital"]}

    with pytest.raises(tl.SolveError, match="state, capital seems to move away from rest"):
        tl.solve_transition(Backward(max_gap=1), {"saving": 0.1}, step=1)


def test_a_jump_in_the_trend_earns_a_warning():
    with pytest.warns(tl.ModelWarning, match="makes the trend jump"):
        tl.solve_transition(Accumulating(), {"step_size": 0.11}, start={"gap": 2}, step=0.5)


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"at_least": 0}, "has no corner"), ({"stock": "yes"}, "True or False")],
)
def test_a_misdeclared_stock_is_refused(changes, message):
    with pytest.raises(tl.InputError, match=message):
        with_unknown("capital", **changes)().solve()


@pytest.mark.parametrize("limits", [{"above": 0}, {"below": 5}, {"above": 0.1, "below": 5}])
def test_a_stock_s_limits_do_not_change_its_law(path, limits):
    other = tl.solve_transition(with_unknown("capital", **limits)(), CHANGE, announced=3)
    assert other.moments_at(6)["capital"] == pytest.approx(path.moments_at(6)["capital"], rel=1e-4)


@pytest.mark.parametrize("risk_aversion", [0.8, 1, 3])
def test_a_constant_term_is_worth_its_size_in_consumption(risk_aversion):
    class Parks(FreeEntry):
        parks: float = tl.parameter(0.1, "", "")

        def utility_term(self, now):
            return [self.parks, 0.1]

    path = tl.solve_transition(Parks(max_gap=3, risk_aversion=risk_aversion), {"parks": 0.15})
    for horizon in (1, 30, None):
        assert path.welfare_gain(horizon) == pytest.approx(np.expm1(0.05), abs=1e-7)
        assert path.welfare_gain(horizon, "foreign") == pytest.approx(0, abs=1e-7)


@pytest.mark.parametrize(
    ("term", "error"),
    [(np.zeros(7), tl.InputError), (np.nan, tl.InputError), (-np.inf, tl.SolveError)],
)
def test_a_term_that_is_no_number_is_refused(term, error):
    class Wrong(Accumulating):
        def utility_term(self, now):
            return term

    with pytest.raises(error, match="utility_term"):
        Wrong().solve()
