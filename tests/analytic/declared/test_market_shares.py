"""Who sells most, and what share, when flows are scaled or buyers pay duty."""

import numpy as np
import pytest
from duopolies import Traders, TradersScaled, Unequal, UnequalScaled

import tradeladder as tl
from tradeladder.core.catalogue import describe_moment


def test_scaled_sellers_are_ranked_in_a_common_unit():
    """Buyers pay 1.1 per unit of Foreign's productivity, so it ties when it is one step behind."""
    economy = TradersScaled().solve()
    assert (economy.table.rankings["top_seller_turnover"] == (economy.ladder.gap >= 1)).all()


@pytest.mark.parametrize("kind", [Traders, TradersScaled, Unequal, UnequalScaled])
def test_a_run_and_its_panel_agree(kind):
    run = tl.simulate(kind().solve(), lines=400, years=5)
    measured = tl.panel_moments(run.panel())
    entries = [describe_moment(name) for name in run.moments]
    shared = {one.name: one.panel_name for one in entries if one.panel_name in measured}
    assert {"leader_turnover", "top_seller_turnover", "hhi", "aggregate_markup"} <= shared.keys()
    for name, key in shared.items():
        # A panel averages each year's job flows, where a run at constant rates pools the years.
        tolerance = 1e-3 if name.startswith("job_") else 1e-9
        assert run.moments[name]["simulated"] == pytest.approx(measured[key], rel=tolerance), name


@pytest.mark.parametrize("kind", [Traders, TradersScaled, Unequal, UnequalScaled])
def test_concentration_is_the_leaders_share_in_the_panel(kind):
    economy = kind().solve()
    table = tl.markups_by_concentration(economy, economy)
    panel = tl.simulate(economy, lines=400, years=1).panel()
    shares = (panel.domestic_sales / panel.market_size).to_numpy().reshape(-1, 2, 2)
    leader = shares.max(axis=1) if kind.closed else shares[:, 0]
    gaps = panel.gap[panel.country == "Home"]
    assert np.allclose(table.concentration[gaps], leader.ravel())
