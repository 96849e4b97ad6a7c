import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import abm
from analytic import (
    Event,
    InputError,
    Ladder,
    Markups,
    ModelWarning,
    ResearchCost,
    TradePolicy,
    TwoSector,
    solve_game,
    solve_transition,
)

GAP = np.arange(-2, 3)
PROFITS = np.column_stack([0.1 + 0.03 * GAP, 0.1 - 0.02 * GAP])
MASSES = np.array([0.4, 0.3, 0.2, 0.1, 0.0])


def ladder(gap=GAP, label=np.asarray):
    state = np.arange(len(gap))
    up, down = 1 * (gap < gap.max()), 1 * (gap > gap.min())
    events = [
        Event("home", label(state + up), "home", home_steps=label(up)),
        Event("rival", label(state - down), "foreign", foreign_steps=label(down)),
    ]
    return Ladder({"gap": gap}, events, 0.1)


def shuffled(order):
    def label(values):
        kind = pd.Series if np.ndim(values) == 1 else pd.DataFrame
        return kind(values, pd.Index(GAP, name="gap")).iloc[list(order)]

    return label


@given(st.permutations(range(5)))
def test_a_start_follows_its_labels_in_any_order(order):
    series = shuffled(order)(MASSES).rename("share")
    forms = [series, series.rename_axis(None), series.reset_index(), series.to_xarray()]
    for start in [*forms, series.to_frame(), series[series > 0], pd.Series(MASSES)]:
        assert ladder().distribution(start, np.ones(5)) == pytest.approx(MASSES)


def test_a_start_over_several_coordinates():
    economy = TwoSector().solve()
    states, exact = economy.ladder, economy.distribution
    series = pd.Series(exact, pd.MultiIndex.from_frame(pd.DataFrame(states.states))).sort_values()
    backwards = economy.to_xarray().distribution[::-1]
    for start in (series, series.swaplevel(), series.to_xarray(), backwards):
        assert states.distribution(start, np.ones(states.size)) == pytest.approx(exact)
    assert states.distribution(series.groupby("gap").sum()[::-1], exact) == pytest.approx(exact)


@pytest.mark.parametrize(
    ("start", "cause"),
    [
        (pd.Series(MASSES).sort_values(), "without a name"),
        (pd.Series(MASSES, pd.Index(GAP + 1, name="gap")), "3, which is no state"),
        (pd.Series(MASSES, pd.Index(GAP, name="gaps")), "did you mean 'gap'"),
        (pd.Series([1, 1], pd.Index([0, 0], name="gap")), "more than one row"),
        (pd.DataFrame({"gap": GAP, "a": 1, "b": 2}), "one column"),
        (pd.Series([1, np.nan], pd.Index([0, 1], name="gap")), "masses"),
    ],
)
def test_doubtful_labels_are_refused(start, cause):
    with pytest.raises(InputError, match=cause):
        ladder().distribution(start, np.ones(5))


@pytest.mark.filterwarnings("ignore::analytic.ModelWarning")
def test_a_game_follows_its_labels():
    def solved(label, profits):
        return solve_game(
            ladder(label=label),
            profits=profits,
            costs={"home": ResearchCost(1), "rival": ResearchCost(2)},
            fixed_rates={"home": label(0.1 * (GAP < 0))},
            firms={"domestic_sales": label(PROFITS * 4)},
            means={"ahead": label(GAP > 0)},
            discount_rate=0.05,
        ).moments

    label = shuffled([3, 0, 4, 2, 1])
    frame = label(PROFITS).set_axis(["Home", "Foreign"], axis=1)[["Foreign", "Home"]]
    array = xr.DataArray(frame.rename_axis(columns="country")).T
    for profits in (frame, array):
        expected = solved(np.asarray, PROFITS)
        assert solved(label, profits) == pytest.approx(expected, nan_ok=True)
    with pytest.raises(InputError, match="no row for"):
        solved(label, frame[:3])


def test_a_users_game_warns_of_mass_at_either_cap():
    def solved(gap, home):
        rates = {"home": home, "rival": 1.0}
        return solve_game(ladder(gap), profits=0, costs={}, fixed_rates=rates, discount_rate=0.05)

    with pytest.warns(ModelWarning, match="25.0% of lines"):  # A fair walk over eight states.
        solved(np.arange(-2, 6), 1.0)
    gap = np.arange(-8, 9)
    with warnings.catch_warnings(action="error"):
        solved(gap, np.where(gap < 0, 4.0, 0.25))


def test_a_path_that_only_passes_the_cap_warns():
    model = Markups(max_gap=8, leader_catch_up=2)
    with warnings.catch_warnings(action="error"):
        solve_transition(model.solve(), {"trade_cost": 1.25})
    with pytest.warns(ModelWarning, match="up to 100.0% of lines"):
        solve_transition(model, {"trade_cost": 1.25}, start={"home_lead": 8, "foreign_lead": 8})


def test_a_trade_policy_path_from_the_cap_warns():
    with pytest.warns(ModelWarning, match="up to 100.0% of lines"):
        solve_transition(TradePolicy(), {"subsidy": 0.1}, start={"gap": 16}, step=1)


def test_what_a_solved_model_hands_out_does_not_change_it():
    model = Markups(max_gap=8, leader_catch_up=2)
    path = solve_transition(model, {"trade_cost": 1.25})
    economy = path.final
    table = economy.table
    expected = model.replace(trade_cost=1.25).solve().moments
    assert type(economy.moments) is dict
    for shared in (economy.prices, table.quantities, economy.moments, economy.diagnostics):
        shared.clear()
    arrays = [economy.distribution, table.rates, table.firms.rd, economy.ladder.states["gap"]]
    for array in [*arrays, economy.ladder.target, table.outcome_rates, path.distributions]:
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0
    assert economy.moments == expected and "residual" in economy.diagnostics
    assert abm.simulate(economy, 100, 1).moments["growth"]["exact"] == expected["growth"]
