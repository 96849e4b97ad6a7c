"""The laws of firms with many products, against Klette and Kortum and a chain of whole firms."""

from itertools import product

import numpy as np
import pytest
from contested import Contested
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import expm_multiply, spsolve

import tradeladder as tl
from analytic.moments.firms import FirmProcess
from scenarios.examples.peters import Peters

X, Z = 0.2078258, 0.0325915


@pytest.mark.parametrize("by_formula", [True, False])
def test_peters_has_klette_and_kortums_sizes_and_survival(by_formula):
    economy = Peters(max_gap=60).solve()
    process = FirmProcess(economy.table, economy.distribution)
    assert process._is_uniform
    process._is_uniform = by_formula
    firms, n, ages = Z / X * np.log(1 + X / Z), np.arange(1, 21), np.array([5, 0, 0.3, 80])
    assert process.firms() == pytest.approx(firms, rel=1e-5)
    assert process.sizes(20) == pytest.approx(Z / X * (X / (X + Z)) ** n / (n * firms), rel=1e-5)
    surviving = Z * np.exp(-Z * ages) / (X + Z - X * np.exp(-Z * ages))
    assert process.survival(ages) == pytest.approx(surviving, rel=1e-5)
    assert economy.size_distribution()[1] == pytest.approx(0.432581, abs=1e-6)
    assert economy.survival([5])[5] == pytest.approx(0.433731, abs=1e-6)
    assert economy.age_distribution(900).sum() == pytest.approx(1)


def test_firms_whose_rates_depend_on_the_state_match_a_chain_over_their_portfolios():
    economy = Contested(max_gap=2).solve()
    table, lines = economy.table, economy.distribution
    # Home's products lead by one step or by two. A firm is a count of each, and starts as (1, 0).
    rising, lost = table.rates[2, 0], table.rates[2:, [1, 2, 4, 5]].sum(axis=1)
    winning = table.expansion[2:, 2, 0] * (1 - lines[0])
    counts = np.array(list(product(range(40), repeat=2))[1:])
    index = {tuple(count): row for row, count in enumerate(counts.tolist())}
    forward = sparse.lil_array((len(counts), len(counts)))
    for (one, two), column in index.items():
        for after, rate in (
            ((one - 1, two + 1), one * rising),
            ((one + 1, two), winning @ [one, two]),
            ((one - 1, two), one * lost[0]),
            ((one, two - 1), two * lost[1]),
        ):
            forward[column, column] -= rate
            if after in index:
                forward[index[after], column] += rate
    born, entry = 1.0 * (counts == [1, 0]).all(axis=1), table.rates[0, 1]
    firms = spsolve(-forward.tocsc(), entry * born)
    shares = firms / firms.sum()
    expected = {
        "entry_rate": entry / firms.sum(),
        "exit_rate": shares[index[1, 0]] * lost[0] + shares[index[0, 1]] * lost[1],
        "products_per_firm": shares @ counts.sum(axis=1),
        "exporter_share": shares @ (counts[:, 1] > 0),
        "yearly_entry_rate": 1 - expm_multiply(forward.tocsc(), shares).sum(),
    }
    assert {name: economy.moments[name] for name in expected} == pytest.approx(expected, rel=1e-7)
    sizes = np.bincount(counts.sum(axis=1), shares)[1:11]
    assert economy.size_distribution(10).tolist() == pytest.approx(sizes, abs=1e-7)
    assert economy.survival([3])[3] == pytest.approx(expm_multiply(3 * forward.tocsc(), born).sum())


def test_foreigns_entry_rate_is_homes_with_the_costs_swapped():
    one = Contested(expansion_cost=3, foreign_expansion_cost=4).solve().moments
    other = Contested(expansion_cost=4, foreign_expansion_cost=3).solve().moments
    assert one["foreign_entry_rate"] == pytest.approx(other["entry_rate"], rel=1e-8)
    assert one["foreign_entry_rate"] != pytest.approx(one["entry_rate"], rel=1e-2)


def test_without_entry_the_number_of_firms_has_no_stationary_value():
    economy = Peters(entry_productivity=1.0).solve()
    assert economy.moments["entry"] == economy.moments["entry_rate"] == 0
    assert "products_per_firm" not in economy.moments
    assert economy.size_distribution().isna().all()
    assert economy.survival().isna().all()


def test_a_country_without_firms_has_no_moments_of_firms():
    events = [tl.Event("entrant", 0, "foreign", entry=True, home_steps=1, foreign_steps=1)]
    ladder = tl.Ladder({"gap": [0]}, events, 0.1, occupied=[False, True])
    rates = {"entrant": 0.2}
    economy = tl.solve_game(ladder, profits=0.1, costs={}, fixed_rates=rates, discount_rate=0.05)
    assert economy.values.tolist() == [[0, pytest.approx(0.1 / 0.25)]]
    assert economy.moments["foreign_entry_rate"] == pytest.approx(0.2)
    assert not {"entry_rate", "products_per_firm", "leader_turnover"} & economy.moments.keys()
    assert economy.age_distribution().isna().all()


def test_firms_along_a_transition_follow_the_forward_equation_of_their_sizes():
    model = Peters(max_gap=50)
    path = tl.solve_transition(model, {"entry_productivity": 3.0})
    n, before = np.arange(1, 301), model.solve()

    def drift(time, firms):
        x, z = (np.interp(time, path.times, path.rates[:, 0, k]) for k in (1, 2))
        gains, losses = x * n * firms, (x + z) * n * firms
        return np.append(z, gains[:-1]) + np.append(losses[1:], 0) - gains - losses

    start = before.size_distribution(300).to_numpy() / before.moments["products_per_firm"]
    firms = solve_ivp(drift, (0, 7.3), start, rtol=1e-8, atol=1e-11).y[:, -1]
    moments = path.moments_at(7.3)
    expected = {
        "entry_rate": moments["entry"] / firms.sum(),
        "exit_rate": moments["product_loss_rate"] * firms[0] / firms.sum(),
        "products_per_firm": 1 / firms.sum(),
    }
    assert {name: moments[name] for name in expected} == pytest.approx(expected, rel=1e-4)
    ends = path.decomposition().loc[list(expected)]
    for column, economy in (("before", before), ("long_run", path.final)):
        solved = [economy.moments[name] for name in expected]
        assert ends[column].tolist() == pytest.approx(solved, rel=1e-5)


def test_a_transition_reports_no_firms_that_it_cannot_count():
    unlike_products = tl.solve_transition(Contested(max_gap=2), {"entry_cost": 5.0})
    no_past = tl.solve_transition(Peters(max_gap=40), {}, start={"lead": 1})
    for path in (unlike_products, no_past):
        assert not {"entry_rate", "exit_rate", "products_per_firm"} & path.moments_at(5).keys()
