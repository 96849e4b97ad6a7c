import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from analytic import InputError, Markups, ModelWarning, SolveError
from analytic.ladders import game
from scenarios.inputs.presets import PRESETS as ALL_PRESETS

PRESETS = {name: one for name, one in ALL_PRESETS.items() if one.model_name == "markups"}

# Table C.2's five columns in percent, from an independent solve.
TABLE_C2 = {
    "growth_as_printed": (1.612, 1.589, 1.608, 1.608, 1.593),
    "rd_share": (8.252, 6.308, 9.655, 7.607, 10.762),
    "import_share": (23.945, 23.350, 27.049, 21.481, 23.262),
    "import_share_sd": (18.087, 17.194, 14.604, 21.218, 21.146),
    "average_markup": (133.000, 120.342, 139.843, 130.451, 141.557),
    "markup_sd": (49.448, 26.348, 46.956, 51.235, 43.187),
    "entry_rate": (5.231, 6.355, 5.180, 5.167, 5.891),
    "entrant_growth_share": (27.037, 24.168, 28.064, 25.919, 26.637),
    "fringe_employment_share": (17.508, 17.577, 20.509, 16.227, 17.789),
    "exporter_share": (100, 100, 100, 100, 63.365),
    "leader_turnover": (5.061, 6.108, 5.025, 4.989, 5.684),
    "top_seller_turnover": (7.383, 8.865, 6.498, 7.425, 7.779),
}


@pytest.mark.parametrize(("column", "name"), list(enumerate(PRESETS)))
def test_table_c2(column, name):
    moments = PRESETS[name].solve().moments
    for moment, row in TABLE_C2.items():
        assert 100 * moments[moment] == pytest.approx(row[column], abs=0.00051), moment


def test_neck_and_neck_state(markups_economy):
    state = markups_economy.to_xarray().isel(state=0)
    found = [
        state.value.sel(country="Home"),
        *state.rate.sel(event=["home_incumbent", "home_entrant"]),
        state.distribution,
        state.domestic_sales.sel(country="Home"),
        state.export_sales.sel(country="Foreign"),
    ]
    assert np.array(found) == pytest.approx(
        [2.085376, 0.058424, 0.048437, 0.384404, 0.625188, 0.179573], abs=5.1e-7
    )
    assert markups_economy.moments["growth"] == pytest.approx(0.016129, abs=5.1e-7)


def test_paying_the_export_cost():
    moments = PRESETS["markups_export_cost"].replace(deduct_export_cost=True).solve().moments
    found = [moments[name] for name in ("growth_as_printed", "rd_share", "exporter_share")]
    assert found == pytest.approx([0.0153, 0.0965, 0.6265], abs=5.1e-5)


@pytest.mark.parametrize("changes", [{}, {"incumbent_curvature": 2.6, "entrant_curvature": 1.7}])
def test_newton_agrees_with_value_iteration(changes):
    parameters = Markups(**changes)
    slow = parameters.solve("value_iteration")
    np.testing.assert_allclose(parameters.solve().values, slow.values, atol=1e-8)


@given(
    step_size=st.floats(0.02, 0.2),
    elasticity=st.floats(1.5, 40),
    trade_cost=st.floats(1, 3),
    leader_weight=st.floats(0.1, 0.499),
    leader_catch_up=st.floats(0.05, 1),
    export_cost=st.sampled_from([0, 0.03]),
    incumbent_curvature=st.floats(1.5, 3),
    entrant_curvature=st.floats(1.5, 3),
    max_gap=st.integers(1, 12),
)
def test_accounts_add_up_and_countries_mirror(**values):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ModelWarning)
        economy = Markups(**values).solve()
    mass, firms, moments = economy.distribution, economy.table.firms, economy.moments
    assert mass.min() >= 0
    assert mass.sum() == pytest.approx(1)
    np.testing.assert_allclose(firms.market_size, 1, atol=1e-12)
    square = mass.reshape(values["max_gap"] + 1, -1)
    np.testing.assert_allclose(square, square.T, atol=1e-10)
    assert moments["export_share"] == pytest.approx(moments["import_share"])
    assert mass @ firms.employment[:, 0] + moments["fringe_employment_share"] == pytest.approx(1)
    assert moments["job_creation"] == pytest.approx(moments["job_destruction"])


def test_mass_at_the_cap_is_reported():
    with pytest.warns(ModelWarning, match="max_gap"):
        economy = Markups(leader_catch_up=0.05).solve()
    assert economy.diagnostics["mass_at_cap"] == pytest.approx(0.75, abs=0.005)
    with pytest.warns(ModelWarning, match="max_gap"):
        assert Markups(leader_catch_up=0).solve().distribution.min() >= 0


def test_stopping_at_the_iteration_cap_is_an_error(monkeypatch):
    monkeypatch.setattr(game, "_MAX_STEPS", 2)
    with pytest.raises(SolveError, match=r"HJB.*residual.*try"):
        Markups().solve()


def test_all_mistakes_come_in_one_message():
    with pytest.raises(InputError) as error:
        Markups(elasticty=7, trade_cost=float("nan"), leader_weight=0.7, max_gap=True)
    for part in ("did you mean 'elasticity'", "trade_cost must", "< 0.5", "max_gap must"):
        assert part in str(error.value)


def test_parameters_are_frozen_and_copies_are_checked():
    with pytest.raises(ValueError, match="frozen"):
        Markups().trade_cost = 2
    with pytest.raises(InputError, match="elasticity"):
        Markups().model_copy(update={"elasticity": 0.9})
