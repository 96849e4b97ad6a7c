"""Free entry, a wage and risk aversion at once, against methods that share no solver with ours."""

import numpy as np
import pytest
from free_entry import SIDES, FreeEntry
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from analytic import ResearchCost, solve_game, solve_transition

pytestmark = pytest.mark.filterwarnings("ignore::analytic.ModelWarning")


def nested_root_finders(model):
    """The wage around entry around the interest rate, each by Brent's method."""
    ladder, markups = model.ladder(), model.markups()
    step_up = ladder.target[:, ladder.event("home_entrant"), 0]

    def game(wage, entry, rate):
        return solve_game(
            ladder,
            profits=1 - 1 / markups,
            costs={f"{s}_incumbent": ResearchCost(model.research_cost * wage) for s in SIDES},
            fixed_rates={f"{s}_entrant": entry for s in SIDES}
            | {f"{s}_copy": model.imitation for s in SIDES},
            discount_rate=rate,
        )

    def at_euler(wage, entry):
        def excess(rate):
            economy = game(wage, entry, rate)
            growth = ladder.home_log_growth(economy.distribution, economy.table.rates)
            return model.discount_rate + (model.risk_aversion - 1) * growth - rate

        return game(wage, entry, brentq(excess, 0.02, 0.2, xtol=1e-10))

    def free_entry(wage):
        def gain(entry):
            economy = at_euler(wage, entry)
            return economy.distribution @ economy.values[step_up, 0] - model.entry_cost * wage

        return 0.0 if gain(0) <= 0 else brentq(gain, 0, 0.2, xtol=1e-10)

    def labor(wage):
        entry = free_entry(wage)
        economy = at_euler(wage, entry)
        workers = economy.table.firms.rd.sum(axis=1) / wage + 1 / markups.max(axis=1) / wage
        return economy.distribution @ workers + 2 * entry * model.entry_cost - 1

    wage = brentq(labor, 0.9, 1.1, xtol=1e-9)
    return wage, free_entry(wage)


@pytest.mark.parametrize(("entry_cost", "enters"), [(0.6, True), (3, False)])
def test_the_steady_state_is_that_of_nested_root_finders(entry_cost, enters):
    model = FreeEntry(entry_cost=entry_cost, risk_aversion=2, max_gap=4)
    moments = model.solve().moments
    assert (moments["wage"], moments["entry"]) == pytest.approx(
        nested_root_finders(model), abs=1e-7
    )
    assert (moments["entry"] > 0) == enters
    assert moments["entry_rate"] == pytest.approx(moments["entry"])


def entrants_returns(path, years):
    """Entrants' value over their cost at whole years, from the HJB equation by an ODE solver.

    It takes the path's rates, wage and consumption as given, and discounts at ρ + ψ d ln C/dt less
    the growth of output.
    """
    model, ladder, end = path.parameters, path.final.ladder, 250
    target, dates = ladder.target[..., 0], np.arange(years + 1)
    logs = path.log_consumption[:, 0]
    log_weight = (1 - model.risk_aversion) * logs - np.log(path.series["consumption_share"])
    profit = 1 - 1 / model.markups()[:, 0]

    def in_force(time):
        return [one for date, one in path.schedule if date <= time][-1]

    def weight(time):
        return np.exp(path._at(log_weight, time) - log_weight[0])

    def slope(time, value):
        rates, wage = path._at(path.rates, time), path._at(path.series["wage"], time)
        rd = model.research_cost * wage * rates[:, ladder.event("home_incumbent")] ** 2
        after = value[target] * (ladder.replaces != 0)
        expected = (rates * (after - value[:, None])).sum(axis=1)
        return model.discount_rate * value - weight(time) * (profit - rd) - expected

    last = path.final.values[:, 0] * weight(end)
    values = solve_ivp(slope, (end, 0), last, t_eval=dates[::-1], rtol=1e-6, atol=1e-12).y.T[::-1]
    returns = []
    for date, value in zip(dates, values, strict=True):
        prize = path.distribution_at(date) @ value[target[:, ladder.event("home_entrant")]]
        wage = path.moments_at(date)["wage"] if model.entry_uses == "labor" else 1
        returns.append(prize / weight(date) / (in_force(date).entry_cost * wage) - 1)
    return np.array(returns)


@pytest.mark.parametrize("entry_uses", ["labor", "output", "nothing"])
def test_entrants_break_even_or_stay_out_along_a_path(entry_uses):
    # Entrants wait for the announced fall in their cost, and then come in.
    model = FreeEntry(entry_uses=entry_uses, risk_aversion=2, entry_cost=0.7, max_gap=8)
    path = solve_transition(model, {"entry_cost": 0.55, "imitation": 0.13}, announced=5)
    entry = np.array([path.moments_at(year)["entry"] for year in range(21)])
    returns = entrants_returns(path, 20)
    assert entry[4] == 0 and (entry[5:] > 0.02).all()
    assert np.abs(returns[entry > 0]).max() < 1e-3
    assert returns[entry == 0].max() < 1e-3 and returns[4] < -0.03


def test_no_change_gives_a_flat_path_and_a_restart_continues_one():
    model = FreeEntry(risk_aversion=0.7, entry_cost=0.7, max_gap=6)
    flat = solve_transition(model, {})
    assert np.ptp(flat.series["entry"]) < 1e-6 and abs(flat.welfare_gain()) < 1e-7
    first = solve_transition(model, {"research_cost": 1}, phase_in=2)
    second = solve_transition(first.final, {}, start=first.state_at(4))
    assert second.moments_at(3) == pytest.approx(first.moments_at(7), rel=2e-3)
