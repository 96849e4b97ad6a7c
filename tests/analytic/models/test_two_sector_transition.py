from functools import cache

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from analytic import TwoSector, solve_transition
from analytic.ladders.chain import generator

CONSISTENT = TwoSector(export_labor_as_printed=False)
CASES = {
    "opening": (CONSISTENT, {"trade_cost": 1.05}, {}),
    "mixing": (CONSISTENT, {"labor_ratio": 2.5}, {}),
    "corner": (CONSISTENT, {"entry_cost": 2.5}, {}),
    "announced": (
        CONSISTENT.replace(incumbent_curvature=3),
        {"trade_cost": 1.25},
        {"announced": 5},
    ),
}


@cache
def solved(case, step=None):
    before, to, options = CASES[case]
    return solve_transition(before, to, **options, step=step)


def test_no_shock_gives_a_flat_path():
    path, economy = solve_transition(TwoSector(), {}), TwoSector().solve()
    assert path.welfare_gain() == pytest.approx(0, abs=1e-9)
    assert np.abs(path.distributions - economy.distribution).max() < 1e-9
    # From an independent solve.
    assert path.moments_at(30)["relative_wage"] == pytest.approx(0.851712, abs=1e-6)
    assert path.table_at(30).rates[[0, -1], 2] == pytest.approx([0.060058, 0.033857], abs=1e-6)


@pytest.mark.parametrize("case", CASES)
def test_a_path_ends_on_the_new_balanced_growth_path(case):
    path = solved(case)
    end = path.moments_at(path.times[-1])
    for name in ("growth", "entry_rate", "rd_share", "relative_wage", "aggregate_markup"):
        assert end[name] == pytest.approx(path.final.moments[name], rel=1e-3)


def test_a_slow_path_lengthens_its_own_horizon():
    quick, slow = (solved(case).diagnostics for case in ("opening", "corner"))
    assert slow["years_solved"] > 2 * quick["years_solved"] and slow["distance_at_end"] < 1e-4


def test_halving_the_step_barely_moves_welfare():
    finer = solved("opening", 0.0625).welfare_gain()
    assert finer == pytest.approx(solved("opening").welfare_gain(), abs=1e-4)


@pytest.mark.parametrize("case", ["opening", "corner", "announced"])
def test_entrants_break_even_by_an_ode_solver_and_accounts_add_up(case):
    """Values come from the reported profits, rates and consumption, and nothing else."""
    path, final = solved(case), solved(case).final
    ladder, share = final.ladder, path.series["consumption_share"]
    last = np.searchsorted(path.times, 600)
    times, flows = path.times[:last], []
    for node in range(last):
        before_a_jump = path.times[node + 1] == times[node]
        table = path.table_at(times[node] - 1e-9 * before_a_jump)
        firms, lines = table.firms, 2 * path.distributions[node]
        sales = np.array([firms.domestic_sales[:, 0], firms.export_sales[:, 0]])
        markups = np.array([firms.domestic_markup[:, 0], firms.export_markup[:, 0]])
        fees = final.parameters.export_cost * (sales[1] > 0)
        assert lines @ table.quantities["sales"] == pytest.approx(1, abs=1e-9)
        if table.mixing is None:
            assert share[node] + lines @ (table.quantities["rd"] + fees) == pytest.approx(1)
        flows.append(
            ((sales * (1 - 1 / markups)).sum(axis=0) - fees - firms.rd[:, 0]) / share[node]
        )
    lives = np.array([generator(ladder, rates, ends=0).toarray() for rates in path.rates[:last]])
    flows = np.array(flows)

    def slope(time, u):
        node = min(np.searchsorted(times, time, side="right") - 1, last - 2)
        weights = np.array([times[node + 1] - time, time - times[node]]) / np.diff(times)[node]
        return 0.02 * u - weights @ (flows[node : node + 2] + lives[node : node + 2] @ u)

    u = final.values[:, 0] / share[-1]
    values = solve_ivp(slope, (times[-1], 0), u, dense_output=True, rtol=1e-7, atol=1e-9).sol
    landing = ladder.target[:, 2, 0]
    for year in (0, 2, 10, 40):
        worth = (
            2
            * path.distribution_at(year)
            * values(year)[landing]
            * np.interp(year, path.times, share)
        )
        ratios = worth.reshape(2, -1).sum(axis=1) / final.parameters.entry_cost
        entering = path.table_at(year).rates[[0, -1], 2] > 0
        assert ratios[entering] == pytest.approx(1, abs=2e-3)
        assert (ratios[~entering] < 1).all() and entering.all() == (case != "corner")


def test_output_is_the_ces_aggregate_of_what_workers_make():
    def log_output(table, p):
        """Less mean log quality, from quantities by (9) and (10). Foreign mirrors Home."""
        firms, weights = table.firms, [p.domestic_weight, p.fringe_weight, p.foreign_weight]
        costs = (
            firms.domestic_sales / firms.domestic_markup + firms.export_sales / firms.export_markup
        )
        wages = costs / firms.employment
        step = 1 + p.step_size
        quantities = [
            firms.domestic_sales[:, 0] / firms.domestic_markup[:, 0] / wages[:, 0],
            firms.fringe_sales[:, 0] / wages[:, 0] / step**p.fringe_gap,
            firms.export_sales[:, 1]
            / firms.export_markup[:, 1]
            / wages[:, 1]
            / (p.trade_cost * step**table.ladder.gap),
        ]
        power = 1 - 1 / p.elasticity
        return np.log(weights @ np.array(quantities) ** power) / power

    path = solved("opening")
    outputs = [
        one.distributions[0] @ log_output(one.table_at(0), one.schedule[0][1])
        + np.log(one.series["consumption_share"][0])
        for one in (path, path.baseline)
    ]
    jump = path.log_consumption[0, 0] - path.baseline.log_consumption[0, 0]
    assert jump == pytest.approx(outputs[0] - outputs[1], abs=1e-9)


def test_a_path_with_hardly_any_entry_arrives_after_millennia():
    path = solve_transition(TwoSector(), {"entry_cost": 3.3}, step=0.5)
    assert path.diagnostics["years_solved"] > 10_000
    assert path.rates[-8:, 0, 2] == pytest.approx(path.final.prices["entry_a"], rel=1e-3)


def test_a_phased_change_clears_labor_markets_as_gaps_start_to_export():
    path = solve_transition(TwoSector(), {"trade_cost": 1.05}, phase_in=10)
    for year in (0, 3, 6, 9, 12):
        table = path.table_at(year)
        # Each wage is what a leader that does not export pays per worker.
        firms, first = table.firms, [0, table.ladder.size // 2]
        wages = (firms.domestic_sales / firms.domestic_markup / firms.employment)[first, 0]
        assert wages[0] / wages[1] == pytest.approx(path.moments_at(year)["relative_wage"], 1e-5)


def test_entry_that_races_ahead_of_rising_costs_needs_no_shorter_step():
    before = TwoSector()
    to = {name: getattr(before, name) / 0.8 for name in ("incumbent_cost", "entry_cost")}
    path = solve_transition(before, to, phase_in=3)
    assert path.times[1] == 0.125
    assert path.diagnostics["welfare_change_at_double_step"] < 5e-5
