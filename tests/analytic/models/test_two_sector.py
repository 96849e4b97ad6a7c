"""Expected values are from an independent solve unless a test names another source."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import abm
from analytic import InputError, SolveError, TwoSector
from analytic.models.two_sector.cournot import (
    export_threshold,
    highest_exporting_cost,
    solve_market,
)
from scenarios.inputs.presets import PRESETS as ALL_PRESETS

PRESETS = {name: one for name, one in ALL_PRESETS.items() if one.model_name == "two_sector"}


@cache
def solved(**changes):
    return TwoSector(**changes).solve()


def printed(figure):
    """Equal to a figure to its last digit."""
    return pytest.approx(float(figure), abs=0.5 * 10.0 ** -len(figure.split(".")[1]))


def entry_rates(economy):
    return list(economy.table.rates[[0, -1], economy.ladder.event("home_entrant")])


def state(economy, sector, gap):
    return np.flatnonzero(
        (economy.ladder.states["sector"] == sector) & (economy.ladder.gap == gap)
    )[0]


@pytest.mark.parametrize(
    ("name", "figure"),
    {
        "relative_wage": "0.851712",
        "growth": "0.02001",
        "foreign_growth": "0.02001",
        "growth_as_printed": "0.01851",
        "rd_share": "0.08661",
        "average_markup": "1.2521",
        "markup_sd": "0.3323",
        "export_share": "0.10196",
        "exporter_share": "0.22702",
        "leader_size": "0.3369",
        "hhi": "0.1331",
        "entry_rate": "0.04696",
        "leader_turnover": "0.04579",
        "top_seller_turnover": "0.06798",
        "technology_leader_turnover": "0.05880",
    }.items(),
)
def test_table_9(name, figure):
    assert solved().moments[name] == printed(figure)


def test_at_table_8_only_sector_a_exports_and_only_at_the_cap():
    economy = solved()
    top, exports = state(economy, "A", 6), economy.table.firms.export_sales[:, 0]
    assert entry_rates(economy) == [printed("0.060058"), printed("0.033857")]
    assert 2 * economy.distribution[top] == printed("0.454041")
    assert np.flatnonzero(exports).tolist() == [top]
    assert 2 * exports[top] == printed("0.449108")
    assert economy.moments["import_export_ratio_a"] == 0
    assert economy.distribution[: top + 1].sum() == pytest.approx(0.5)
    assert economy.diagnostics["residual"] < 1e-11


def test_turnover_over_a_short_span_gives_the_hazards():
    hazards = [share / 1e-5 for share in solved().turnover(1e-5).values()]
    assert hazards == [printed("0.04696"), printed("0.07069"), printed("0.06059")]


def test_footnote_17():
    economy = PRESETS["two_sector_example"].solve()
    assert economy.diagnostics["export_threshold"] == printed("0.264911")
    assert economy.moments["relative_wage"] == printed("0.783833")
    # The paper prints (2, 9).
    assert [economy.diagnostics[f"first_exporting_gap_{s}"] for s in "ab"] == [3, 8]


def test_the_marginal_gap_mixes_and_its_exporters_break_even():
    economy = solved(labor_ratio=2.5)
    assert economy.moments["relative_wage"] == printed("0.770923")
    assert economy.diagnostics["first_exporting_gap_a"] == 5
    assert economy.diagnostics["marginal_export_probability_a"] == printed("0.490")
    marginal, table = state(economy, "A", 5), economy.table
    assert np.flatnonzero(table.mixing).tolist() == [marginal, state(economy, "B", -5)]
    assert table.firms.export_sales[marginal, 0] == 0
    sales, markup = table.mixed_firms.export_sales, table.mixed_firms.export_markup
    assert (sales * (1 - 1 / markup))[marginal, 0] == pytest.approx(0.068)


def test_sector_b_has_no_entry_when_it_does_not_pay():
    economy = solved(entry_cost=2.5)
    in_a, in_b = entry_rates(economy)
    assert in_a > 0 and in_b == 0
    values = economy.values[:, 0].reshape(2, -1)
    landing = np.column_stack([values[:, 1:], values[:, -1]])
    worth = (2 * economy.distribution.reshape(2, -1) * landing).sum(axis=1)
    assert worth[0] == pytest.approx(2.5) and worth[1] < 2.5


def test_no_entry_in_either_sector_is_an_error():
    with pytest.raises(SolveError, match=r"no equilibrium with entry.*entry_cost = 4"):
        solved(entry_cost=4)


def test_entry_that_barely_pays_is_not_taken_for_none():
    economy = solved(entry_cost=3.5)
    in_a, in_b = entry_rates(economy)
    assert 0 < in_a < 1e-3 and in_b == 0
    assert economy.diagnostics["entry_residual"] < 1e-10


def test_of_several_equilibria_the_stable_one_is_found():
    """The expected rates are where small explicit steps of values and entry come to rest."""
    changes = {"step_size": 0.46, "incumbent_cost": 17.78, "incumbent_curvature": 1.43}
    changes |= {"entry_cost": 0.98, "elasticity": 1.5, "trade_cost": 1.42, "export_cost": 0.02}
    changes |= {"fringe_gap": 0.76, "labor_ratio": 0.75, "foreign_weight": 0.85, "max_gap": 8}
    changes |= {"fringe_weight": 0.57, "constant_markups": True, "discount_rate": 0.04}
    model = TwoSector(**changes)
    plain = type("Plain", (TwoSector,), {"_by_tatonnement": False})(**changes)
    assert entry_rates(model.solve()) == [printed("0.068511"), printed("0.316528")]
    assert np.abs(np.subtract(entry_rates(plain.solve()), entry_rates(model.solve()))).max() > 0.05


def test_the_unknowns_are_prices_but_not_moments():
    economy = solved()
    assert [economy.prices["entry_a"], economy.prices["entry_b"]] == entry_rates(economy)
    assert not economy.moments.keys() & TwoSector.unknowns.keys()


def test_a_profit_tax_acts_as_dearer_research_and_entry():
    """Scaling profits by k is, to firms, the same as scaling both costs by 1/k."""

    class Taxed(TwoSector):
        def flows(self, prices):
            flows = super().flows(prices)
            return replace(flows, profits=0.8 * flows.profits)

    twin = solved(incumbent_cost=8.2362 / 0.8, entry_cost=0.913 / 0.8)
    assert Taxed().solve().table.rates == pytest.approx(twin.table.rates, abs=1e-9)


def test_countries_that_differ_are_refused():
    class HomeTaxed(TwoSector):
        def flows(self, prices):
            flows = super().flows(prices)
            return replace(flows, profits=flows.profits * [0.8, 1])

    class WithoutMirror(HomeTaxed):
        def mirror(self):
            return None

    with pytest.raises(InputError, match="declares a mirror, but"):
        HomeTaxed().solve()
    with pytest.raises(InputError, match="change both countries alike"):
        WithoutMirror().solve()


def test_the_labor_abundant_sector_can_have_the_higher_wage():
    economy = solved(foreign_weight=0.3)
    assert economy.moments["relative_wage"] == printed("1.007665")
    assert entry_rates(economy) == [printed("0.07808"), printed("0.03108")]


def test_swapping_the_sectors_labor_swaps_the_sectors():
    economy, swapped = solved(), solved(labor_ratio=1 / 1.6494)
    assert swapped.moments["relative_wage"] == pytest.approx(1 / economy.moments["relative_wage"])
    assert entry_rates(swapped) == pytest.approx(entry_rates(economy)[::-1])
    assert swapped.turnover() == pytest.approx(economy.turnover())


def test_constant_markups_match_the_closed_form_without_trade():
    economy, eta = solved(constant_markups=True), 14.5
    assert economy.diagnostics["export_threshold"] == pytest.approx(2 * eta * 0.068)
    assert economy.moments["exporter_share"] == 0
    assert economy.moments["relative_wage"] == pytest.approx(1 / 1.6494)
    odds = 1.0735**-eta * (eta / (eta - 1) / 1.3622**1.4515) ** (1 - eta)
    profit = odds / (1 + odds) / (2 * eta)
    assert entry_rates(economy) == pytest.approx([profit / 0.913 - 0.02] * 2)


@pytest.mark.parametrize(("as_printed", "income"), [(True, "0.9928"), (False, "1.0000000000")])
def test_wages_and_profits_exhaust_output_only_if_melted_goods_need_labor(as_printed, income):
    economy = solved(export_labor_as_printed=as_printed)
    firms, masses = economy.table.firms, 2 * economy.distribution
    cost = firms.domestic_sales / firms.domestic_markup + firms.export_sales / firms.export_markup
    profits = masses @ (firms.domestic_sales + firms.export_sales - cost)[:, 0]
    # Each sector's wage is what a leader that does not export pays per worker.
    wage_a, wage_b = (cost / firms.employment)[[state(economy, s, 0) for s in "AB"], 0]
    assert wage_a / wage_b == pytest.approx(economy.moments["relative_wage"])
    assert (1.6494 * wage_a + wage_b) / 2.6494 + profits == printed(income)
    assert economy.moments["exporter_share"] == printed("0.2270" if as_printed else "0.2213")


@pytest.mark.parametrize("preset", PRESETS)
def test_no_leader_gains_by_changing_its_quantity(preset):
    p = PRESETS[preset]
    market, power = solve_market(p, np.array([-1.5])), 1 - 1 / p.elasticity
    weights = np.array([p.domestic_weight, p.foreign_weight, p.fringe_weight])
    costs = np.array([1, np.exp(-1.5), (1 + p.step_size) ** p.fringe_gap])
    shares = np.concatenate([market.local.share, market.exporter.share, market.fringe_share])
    quantities = shares / (costs * [market.local.markup[0], market.exporter.markup[0], 1])
    utility = weights * quantities**power
    assert utility / utility.sum() == pytest.approx(shares)
    for i in (0, 1):

        def loss(scale, i=i):
            own = utility[i] * scale**power
            return scale * quantities[i] * costs[i] - own / (own + utility.sum() - utility[i])

        assert minimize_scalar(loss, bounds=(0.2, 5)).x == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("elasticity", [1.05, 2, 14.5, 100])
def test_shares_sum_to_one_at_extreme_costs(elasticity):
    market = solve_market(TwoSector(elasticity=elasticity), np.linspace(-60, 60, 241))
    total = market.local.share + market.exporter.share + market.fringe_share
    assert total == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("constant_markups", [False, True])
def test_the_marginal_exporter_just_covers_the_fixed_cost(constant_markups):
    p = TwoSector(constant_markups=constant_markups, export_cost=0.01)
    exporter = solve_market(p, np.array([highest_exporting_cost(p)])).exporter
    assert exporter.share == pytest.approx(export_threshold(p))
    assert exporter.profit == pytest.approx(0.01)


@pytest.mark.parametrize(("export_cost", "exporters"), [(0, 1), (0.5, 0), (9, 0)])
def test_all_or_none_export_at_extreme_fixed_costs(export_cost, exporters):
    assert solved(export_cost=export_cost).moments["exporter_share"] == pytest.approx(exporters)


def test_impossible_parameters_are_refused():
    with pytest.raises(InputError, match=r"(?s)2 mistakes.*elasticity.*labor_ratio"):
        TwoSector(elasticity=1, labor_ratio=0)


@pytest.mark.parametrize(("engine", "lines"), [("numba", 50_000), ("simpy", 3_000)])
@pytest.mark.parametrize(
    "changes", [{}, {"labor_ratio": 2.5}, {"entry_cost": 2.5}, {"constant_markups": True}], ids=str
)
def test_simulations_validate(changes, engine, lines):
    verdict = abm.simulate(solved(**changes), lines, 20, seed=1, engine=engine).validate()
    assert verdict, verdict


def test_simulated_growth_is_the_true_rate_and_not_lemma_1s():
    growth = abm.simulate(solved(), 100_000, 20, seed=1).validate().table.loc["growth"]
    assert abs(growth.simulated - 0.02001) < 4 * growth.standard_error
    assert growth.simulated - 0.01851 > 10 * growth.standard_error
