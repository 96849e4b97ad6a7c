"""The moments of the paper's Table 9, and the event table that gives them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analytic.declared.now import Now, game_of, rates_of
from analytic.declared.tables import FIRM_DEFAULTS
from analytic.ladders.event_table import EventTable, Firms
from analytic.ladders.ladder import FOREIGN, HOME, Floats
from analytic.models.two_sector._released import with_released_zeros
from analytic.models.two_sector.parameters import TwoSectorParameters
from analytic.moments.markets import market_moments, market_quantities
from tradeladder.core.catalogue import GROSS, LADDER_MOMENTS, MARKET_MOMENTS, RATIO, Moment, shared

SECTORS = 2  # Each has a unit mass of lines, so a country's total is twice the mean over lines.

MOMENTS = (
    *LADDER_MOMENTS,
    *MARKET_MOMENTS,
    *shared("growth_as_printed", "relative_wage"),
    *(
        Moment(
            f"average_markup_{sector.lower()}",
            f"Average markup in sector {sector}",
            GROSS,
            f"the average markup of Home's producers in sector {sector}, exports included",
        )
        for sector in "AB"
    ),
    Moment(
        "import_export_ratio_a",
        "Imports over exports in sector A",
        RATIO,
        "Home's imports over its exports in sector A; left out if it exports nothing there",
    ),
)


def event_table(
    parameters: TwoSectorParameters, now: Now, given: Mapping[str, Floats]
) -> EventTable:
    """The table at one date, with the firms' (S, 2) outcomes `given` by name."""
    game, rates = game_of(now), rates_of(now)
    ladder = game.ladder
    columns: dict[str, Any] = {
        name: np.full(now.values.shape, given.get(name, default))
        for name, default in FIRM_DEFAULTS.items()
    }
    firms = Firms(**columns, rd=game.spending(rates))
    in_a = ladder.states["sector"] == "A"
    quantities = _market_quantities(firms, in_a) if firms.market_size.any() else {}
    quantities |= {
        "rd": now.research[:, HOME],
        "printed_growth": parameters.step_size * rates[:, ladder.country == HOME].sum(axis=1),
    }
    # A tie goes to the country with more labor in the sector.
    leads = (ladder.gap > 0) | ((ladder.gap == 0) & (in_a == (parameters.labor_ratio >= 1)))
    rates = with_released_zeros(parameters, ladder, rates)
    return EventTable(ladder, rates, firms, quantities, _formulas, home_leads=leads)


def _market_quantities(firms: Firms, in_a: NDArray[np.bool_]) -> dict[str, Floats]:
    quantities = market_quantities(firms)
    for sector, inside in (("a", in_a), ("b", ~in_a)):
        for name in ("sales", "sales_times_markup"):
            quantities[f"{name}_{sector}"] = inside * quantities[name]
    quantities["exports_a"] = in_a * firms.export_sales[:, HOME]
    quantities["imports_a"] = in_a * firms.export_sales[:, FOREIGN]
    return quantities


def _formulas(mean: Mapping[str, Floats]) -> dict[str, Floats]:
    moments = {"growth_as_printed": mean["printed_growth"], "rd_share": SECTORS * mean["rd"]}
    if "sales" not in mean:  # A subclass's `outcomes` left them out.
        return moments
    moments |= market_moments(mean)
    # Wages differ by sector, so shares of cost are not shares of employment.
    del moments["fringe_employment_share"]
    return moments | {
        "average_markup_a": mean["sales_times_markup_a"] / mean["sales_a"],
        "average_markup_b": mean["sales_times_markup_b"] / mean["sales_b"],
        # The inverse of Table 9's ratio, which is infinite at Table 8.
        "import_export_ratio_a": mean["imports_a"] / mean["exports_a"],
    }
