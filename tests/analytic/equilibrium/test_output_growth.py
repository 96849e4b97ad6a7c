import numpy as np
import pytest
from scipy.integrate import trapezoid

import analytic
from scenarios.examples.akcigit_ates import AkcigitAtes

pytestmark = pytest.mark.filterwarnings("ignore::analytic.ModelWarning")
CHANGES = [
    (analytic.Markups(max_gap=5), {"trade_cost": 1.15}),
    (analytic.TwoSector(), {"incumbent_cost": 6}),
    (analytic.TradePolicy(max_gap=10), {"tariff": 0.02}),
    (AkcigitAtes(), {"discount_rate": 0.04}),
]


@pytest.mark.parametrize(("model", "change"), CHANGES, ids=lambda x: getattr(x, "model_name", ""))
def test_output_growth_adds_up_to_output_and_ends_at_the_growth_rate(model, change):
    path = analytic.solve_transition(model, change, announced=2)
    dates = np.linspace(2, 12, 41)
    moments = [path.moments_at(date) for date in dates]
    shares = [moments[end].get("consumption_share", 1) for end in (0, -1)]
    logs = path._log_consumption_at(dates[[0, -1]])[:, 0] - np.log(shares)
    grown = trapezoid([one["output_growth"] for one in moments], dates)
    assert grown == pytest.approx(logs[1] - logs[0], rel=2e-3)
    # The level jumps in year 2, and that is no part of the rate on either side.
    assert all(abs(path.moments_at(date)["output_growth"]) < 0.04 for date in (1.99, 2))
    final = path.decomposition().long_run["output_growth"]
    assert final == pytest.approx(path.final.moments["growth"], rel=2e-3)


def test_simulated_output_grows_as_consumption_does_at_fixed_arrival_rates():
    model = analytic.CreativeDestruction()
    path = analytic.solve_transition(model, {"tariff": 0.3}, lines=500, years=3, replications=2)
    growth = [path.moments_at(year)["output_growth"] for year in (1, 2, 3)]
    assert growth == pytest.approx(np.diff(path.log_consumption[:, 0]))
