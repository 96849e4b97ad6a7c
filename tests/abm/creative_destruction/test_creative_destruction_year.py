import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from abm.creative_destruction import technology
from abm.creative_destruction.world import VarietyEconomy
from analytic import CreativeDestruction
from analytic.models.creative_destruction import research

SIZE = 2_001


def plain_accounts(world, wage):
    """Prices, sellers and the trade surplus, straight from the appendix's formulas."""
    p, tariffs = world.parameters, world.tariffs
    cap = p.elasticity / (p.elasticity - 1) if p.elasticity > 1 else np.inf
    wages = np.array([1, 1 / wage])
    costs = wages[:, None] / world.best * np.array([[1, tariffs[0]], [tariffs[1], 1]])[..., None]
    sells = costs == costs.min(axis=1, keepdims=True)
    markups = np.minimum(np.minimum(world.best / world.second, costs[:, ::-1] / costs), cap)
    prices = (sells * markups * costs).sum(axis=1)
    shares = prices ** (1 - p.elasticity) / (prices ** (1 - p.elasticity)).sum(axis=1)[:, None]
    spent, paid = ((shares[:, None] * sells / by).sum(axis=2) for by in (1, markups))
    imports = np.array([spent[0, 1], spent[1, 0]]) / tariffs
    export_cost = np.array([paid[1, 0] / spent[1, 0], paid[0, 1] / spent[0, 1]])
    income = wages * [1, p.foreign_labor] / (np.diag(paid) + imports * export_cost)
    return income, np.diff(income * imports).item()


@given(
    st.builds(
        CreativeDestruction,
        elasticity=st.sampled_from([0.5, 1, 2.5, 6]),
        tariff=st.floats(0, 0.4),
        foreign_tariff=st.floats(0, 0.4),
        foreign_labor=st.floats(0.5, 3),
        barrier=st.floats(0, 0.2),
    )
)
def test_trade_balances_and_labor_markets_clear(parameters):
    world = VarietyEconomy(parameters, SIZE, 1, 0)
    for _ in range(5):
        world.step()
    np.testing.assert_allclose(world.income, plain_accounts(world, world.wage)[0], rtol=1e-10)
    below, above = (plain_accounts(world, world.wage * (1 + s / SIZE))[1] for s in (-0.1, 0.1))
    assert below > 0 > above
    wages = world.sales().wages.sum(axis=(1, 2))
    np.testing.assert_allclose(wages, [1, parameters.foreign_labor / world.wage], rtol=1e-10)


def test_draws_arrive_at_their_rates_and_are_pareto():
    p = CreativeDestruction(pareto_shape=1.5, tariff=1e30, foreign_tariff=1e30)
    hit, kind = technology.arrive(200_001, 7, np.array(p.arrivals))
    counts = np.append(np.bincount(kind), 200_001 - len(hit))
    assert (
        stats.chisquare(counts, 200_001 * np.append(p.arrivals, 1 - sum(p.arrivals))).pvalue > 1e-3
    )
    world = VarietyEconomy(p, 100_000, 1, 0)
    before, drawn = world.best.copy(), world.innovate()
    steps = (world.best / before)[drawn.country, drawn.variety]
    assert stats.kstest(steps, stats.pareto(1.5).cdf).pvalue > 1e-3
    assert technology._exp(37.0) == pytest.approx(np.exp(37), rel=1e-7)


@given(st.integers(1, 700), st.sampled_from([2, 12]))
def test_the_barrier_lifts_exactly_the_lowest(count, digits):
    random = np.random.default_rng(count)
    best, made = 1 + random.random(SIZE).round(digits), random.random(SIZE) < 0.7
    before, second = best.copy(), best / 2
    technology.lift(best, second, made, 3, count)
    lowest, rest = np.split(np.sort(before[made]), [count])
    assert np.array_equal(np.sort(second[second == before]), lowest)
    assert np.isin(best[second == before], rest).all()
    assert np.array_equal(best[second != before], before[second != before])


def test_chosen_rates_meet_the_appendixs_equations():
    p, years = CreativeDestruction(research_elasticity=0.6), 80
    wave = np.where(np.arange(years) < 40, 1 + 0.2 * np.sin(np.arange(years) / 3), 1)[:, None, None]
    steady = research.Prospects(
        np.array([[0.2, 0.1], [0.3, 0.15]]),
        np.array([[0.1, 0.85], [0.25, 0.7]]),
        np.array([[0.5, 0.3, 0.1], [0.1, 0.8, 0.05]]),
        np.array([1, 0.7]),
        np.array([0.02, 0.03]),
    )
    old = np.reshape(p.arrivals, (2, 2))
    scales = research.cost_scales(p, steady, old)
    path = research.Prospects(*(np.stack([one] * years) for one in steady))
    path = path._replace(profits=path.profits * wave, threats=path.threats / wave)
    rates = research.chosen_arrivals(p, scales, path, np.stack([old] * years))
    np.testing.assert_allclose(rates[-1], old, rtol=1e-7)
    for c in range(2):
        (v_x, v_n), (b_x, b_n) = research.steady_values(p, steady, old)[c], steady.gains[c]
        discount = np.exp(steady.growth[c] * 0.2 / 0.6) / 1.05
        for t in reversed(range(years)):
            rate, own, other = rates[t, c, 0], rates[t, c].sum(), rates[t, 1 - c].sum()
            lost, slips, lost_n = np.array([own, 0, own]) + other * path.threats[t, c]
            flow = path.profits[t, c] - 0.6 * steady.wages[c] * scales[c, 0] * rate ** (1 / 0.6)
            v_x, v_n = flow + discount * np.array(  # (6) and (9), or (7) and (10)
                [
                    (rate * b_x + 1 - lost - slips) * v_x + (rate * b_n + slips) * v_n,
                    (rate * b_n + 1 - lost_n) * v_n + rate * b_x * v_x,
                ]
            )
            best = ((b_x * v_x + b_n * v_n) / (steady.wages[c] * scales[c])) ** (0.6 / 0.4)
            np.testing.assert_allclose(rates[t, c], best, rtol=1e-6)
