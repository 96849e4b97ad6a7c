import pytest

from analytic import InputError, Markups, TwoSector, markups_by_concentration
from scenarios import preset


def test_cheaper_imports_lower_markups_only_where_the_leader_is_large(markups_economy):
    table = markups_by_concentration(Markups(trade_cost=1.45).solve(), markups_economy)
    common = table[table.lines > 1e-4]
    assert (common.static_effect[common.concentration > 0.7] < 0).all()
    assert (common.static_effect[common.concentration < 0.4] > 0).all()
    assert common.concentration.min() < 0.1 < 0.9 < common.concentration.max()


@pytest.mark.filterwarnings("ignore::analytic.ModelWarning")
def test_the_two_sector_paper_says_so_too_and_is_right_where_concentration_is_high():
    model = preset("two_sector_example").replace(labor_ratio=3, fringe_weight=0.3)
    before, after = (model.replace(trade_cost=cost).solve() for cost in (1.8, 1.5))
    table = markups_by_concentration(before, after).loc["B"]
    is_large = table.concentration > 0.475
    assert is_large.any() and not is_large.all()
    assert (table.static_effect[is_large] < 0).all()
    assert (table.static_effect[~is_large] > 0).all()


@pytest.mark.filterwarnings("ignore::analytic.ModelWarning")
@pytest.mark.parametrize("model", [TwoSector(), Markups(max_gap=5)], ids=["two_sector", "markups"])
def test_the_effects_add_up_to_the_change_in_the_average_markup(model):
    before, after = model.solve(), model.replace(trade_cost=1.1).solve()
    table = markups_by_concentration(before, after, years=3000)
    old, new = (economy.moments["average_markup"] for economy in (before, after))
    assert table.lines @ table.markup == pytest.approx(old)
    assert table.lines @ table.total_effect == pytest.approx(new - old, rel=1e-4)
    assert markups_by_concentration(before, after, 0).dynamic_effect.abs().max() < 1e-12


def test_economies_with_other_states_are_refused():
    with pytest.raises(InputError, match="same states"):
        markups_by_concentration(TwoSector().solve(), TwoSector(max_gap=5).solve())
