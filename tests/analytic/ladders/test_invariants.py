import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from analytic import TradePolicy, TwoSector

pytestmark = pytest.mark.filterwarnings("ignore::analytic.ModelWarning")


@given(
    step_size=st.floats(0.2, 0.5),
    entry_cost=st.floats(0.3, 0.8),
    elasticity=st.floats(5, 20),
    trade_cost=st.floats(1, 1.6),
    export_cost=st.floats(0, 0.1),
    labor_ratio=st.floats(0.4, 2.5),
    fringe_gap=st.floats(1.5, 2.5),
    max_gap=st.integers(1, 8),
)
def test_two_sectors_mirror_each_other_and_their_accounts_add_up(**values):
    economy = TwoSector(**values, export_labor_as_printed=False).solve()
    mass, table = economy.distribution, economy.table
    assert mass.min() >= 0
    assert mass.reshape(2, -1).sum(axis=1) == pytest.approx([0.5, 0.5])
    np.testing.assert_allclose(mass, mass[::-1], atol=1e-10)
    np.testing.assert_allclose(table.firms.market_size, 0.5, atol=1e-12)
    assert economy.moments["export_share"] == pytest.approx(economy.moments["import_share"])
    fringe = 2 * mass * table.quantities["fringe_sales"]
    wages = (2 * mass * table.quantities["variable_cost"]).reshape(2, -1).sum(axis=1)
    assert wages[0] / wages[1] == pytest.approx(
        values["labor_ratio"] * economy.moments["relative_wage"]
    )
    assert 0 < fringe.sum() < wages.sum() < 1


@given(
    tariff=st.floats(0, 0.2),
    foreign_tariff=st.floats(0, 0.2),
    subsidy=st.floats(0, 0.4),
    foreign_subsidy=st.floats(0, 0.4),
    incumbent_cost=st.floats(0.5, 1.5),
    max_gap=st.integers(4, 16),
)
def test_swapping_the_countries_of_trade_policy_swaps_the_results(**values):
    one = TradePolicy(**values)
    old = one.to_dict()
    paired = [name.removeprefix("foreign_") for name in old if name.startswith("foreign_")]
    swapped = {
        a + name: old[b + name] for name in paired for a, b in (("", "foreign_"), ("foreign_", ""))
    }
    first, second = one.solve(), one.replace(**swapped).solve()
    assert first.distribution.min() >= 0 and first.distribution.sum() == pytest.approx(1)
    assert first.moments["growth"] == pytest.approx(second.moments["growth"], rel=1e-6)
    assert first.moments["growth"] == pytest.approx(first.moments["foreign_growth"], rel=1e-6)
    np.testing.assert_allclose(first.distribution, second.distribution[::-1], atol=1e-8)
    np.testing.assert_allclose(first.values, second.values[::-1, ::-1], rtol=1e-6)
