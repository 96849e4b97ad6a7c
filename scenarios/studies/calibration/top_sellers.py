"""The model's side of a leader in data, which is an industry's top seller.

In an open model, `leader_turnover` follows Home's own firm, whatever its rank. So targets from data
name the top seller of a line's Home market instead: `top_seller_turnover`, and likewise
`top_seller_turnover_5`, `top_seller_spell` and `top_seller_survival_3`.
"""

import numpy as np
import pandas as pd

from abm.dynamics import leaders
from abm.dynamics.exact import exact_top_sellers
from abm.dynamics.sums import moment_names
from abm.panels.firm_moments_inputs import is_closed
from analytic.equilibrium.economy import Economy
from analytic.ladders.event_table import TIE

OF_TOP_SELLER = {
    name: name.replace("leader", "top_seller") for name in moment_names(leaders.STATISTICS)
}
"""For each statistic of leaders in firm dynamics, its name as a statistic of top sellers."""
OF_LEADER = {name: leader for leader, name in OF_TOP_SELLER.items()}


def exact_values(economy: Economy) -> dict[str, float]:
    """On the balanced growth path, under the top sellers' names."""
    return {OF_TOP_SELLER[name]: value for name, value in exact_top_sellers(economy).items()}


def home_market(panel: pd.DataFrame) -> pd.DataFrame:
    """A simulated panel's sellers in the Home market, with what its buyers pay as `sales`."""
    is_home = panel["country"] == "Home"
    if "line" not in panel:
        return panel[is_home]
    if is_closed(panel):
        return panel
    # In an open model a tie goes to Home, so its sales get a lead that is just beyond a tie.
    own = np.maximum(panel["domestic_sales"] * (1 + 2 * TIE), np.finfo(float).tiny)
    return panel.assign(sales=np.where(is_home, own, panel["export_sales"] + panel.get("duty", 0)))
