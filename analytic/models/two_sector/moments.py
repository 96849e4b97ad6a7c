"""The two-sector model's entries in the catalogue of moments."""

from tradeladder.core.catalogue import GROSS, LADDER_MOMENTS, MARKET_MOMENTS, RATIO, Moment, shared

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
