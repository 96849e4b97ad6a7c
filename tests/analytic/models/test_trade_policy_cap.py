import warnings

import numpy as np
import pytest

from analytic import TradePolicy, solve_transition
from scenarios.inputs.presets import PRESETS as ALL_PRESETS
from tradeladder.core.errors import ModelWarning

PRESETS = {name: one for name, one in ALL_PRESETS.items() if one.model_name == "trade_policy"}


@pytest.mark.parametrize("max_gap", [20, 24])
def test_a_crowded_cap_gets_a_warning(max_gap):
    with pytest.warns(ModelWarning, match="of lines sit at max_gap"):
        economy = TradePolicy(jump_curvature=4, max_gap=max_gap).solve()
    home = economy.distribution * economy.levels
    foreign = home * (1 + economy.parameters.step_size) ** -economy.ladder.gap
    at_cap = np.abs(economy.ladder.gap) == max_gap
    expected = max(mass[at_cap].sum() / mass.sum() for mass in (home, foreign))
    assert economy.diagnostics["quality_mass_at_cap"] == pytest.approx(expected)


def test_quality_alone_can_crowd_the_cap():
    with pytest.warns(ModelWarning, match="of a country's quality"):
        economy = TradePolicy(step_size=0.1, foreign_incumbent_cost=3).solve()
    assert economy.diagnostics["mass_at_cap"] < 0.05 < economy.diagnostics["quality_mass_at_cap"]


def test_a_transition_to_a_crowded_cap_warns_every_time():
    for _ in range(2):
        with pytest.warns(ModelWarning, match="max_gap"):
            solve_transition(TradePolicy(), {"subsidy": 0.75})


@pytest.mark.parametrize("parameters", [*PRESETS.values(), TradePolicy(subsidy=0.66)])
def test_the_papers_economies_do_not_warn(parameters):
    with warnings.catch_warnings(action="error"):
        parameters.solve()
