"""Moments of shares and markups that any table of firms' outcomes implies."""

from collections.abc import Mapping

import numpy as np

from analytic.ladders.event_table import Firms, FirmsInOneMarket
from analytic.ladders.ladder import HOME, Floats


def market_quantities(firms: Firms) -> dict[str, Floats]:
    """Per-state quantities for `market_moments`. Markups are by producer, fringe included.

    The producers are Home's, or in a closed economy both firms. The quantities enter means
    linearly, so a mixed equilibrium averages two of these mappings.
    """
    is_closed = isinstance(firms, FirmsInOneMarket)

    def of_producers(values: Floats) -> Floats:
        return values.sum(axis=1) if is_closed else values[:, HOME]

    def sales_times_markup(power: int) -> Floats:
        at_home = firms.domestic_sales * firms.domestic_markup**power
        abroad = firms.export_sales * firms.export_markup**power
        return of_producers(at_home + abroad + firms.fringe_sales)

    market = firms.market_size[:, HOME]
    market = np.where(market > 0, market, 1.0)
    own_share, rival_share = firms.sales_in_home_market.T / market
    import_share = firms.imports[:, HOME] / market
    exports = of_producers(firms.export_sales)
    return {
        "sales": sales_times_markup(0),
        "exports": exports,
        "fringe_sales": of_producers(firms.fringe_sales),
        "variable_cost": sales_times_markup(-1),
        "sales_times_markup": sales_times_markup(1),
        "sales_times_squared_markup": sales_times_markup(2),
        "import_share": import_share,
        "squared_import_share": import_share**2,
        "exporter": (exports > 0).astype(float),
        "leader_size": np.maximum(own_share, rival_share),
        "hhi": own_share**2 + rival_share**2,
    }


def market_moments(mean: Mapping[str, Floats]) -> dict[str, Floats]:
    """Moments from the means of `market_quantities` (Cavenaile et al. 2020, appendix B.2)."""
    markup = mean["sales_times_markup"] / mean["sales"]
    return {
        "import_share": mean["import_share"],
        "import_share_sd": _deviation(mean["squared_import_share"], mean["import_share"]),
        "export_share": mean["exports"] / mean["sales"],
        "exporter_share": mean["exporter"],
        "average_markup": markup,
        "markup_sd": _deviation(mean["sales_times_squared_markup"] / mean["sales"], markup),
        "aggregate_markup": mean["sales"] / mean["variable_cost"],
        "fringe_employment_share": mean["fringe_sales"] / mean["variable_cost"],
        "leader_size": mean["leader_size"],
        "hhi": mean["hhi"],
    }


def _deviation(mean_square: Floats, mean: Floats) -> Floats:
    variance = mean_square - mean**2
    # The square root would blow rounding error up from 1e-16 to 1e-8.
    return np.sqrt(np.where(variance > 1e-13 * mean_square, variance, 0.0))
