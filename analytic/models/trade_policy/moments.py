"""The trade policy model's entries in the catalogue of moments."""

from tradeladder.core.catalogue import (
    FRACTION,
    LADDER_MOMENTS,
    PER_YEAR,
    RATIO,
    Moment,
    prefixed,
    shared,
)

_BY_COUNTRY = (
    Moment(
        "incumbent_rd_share",
        "Incumbents' R&D share",
        FRACTION,
        "incumbents' R&D, before subsidy, over GDP: the paper's R&D/GDP",
    ),
    Moment(
        "exports_to_gdp", "Exports over GDP", FRACTION, "exports over GDP: the paper's export share"
    ),
    Moment(
        "imports_to_spending",
        "Imports over spending",
        FRACTION,
        "imports over all spending on intermediate goods",
    ),
    Moment(
        "wage_share",
        "Wage share",
        FRACTION,
        "income of the fixed factor, and of any labor, over GDP",
    ),
    Moment("gdp_growth", "GDP growth", PER_YEAR, "growth of GDP along a transition"),
)

MOMENTS = (
    *LADDER_MOMENTS,
    *shared("mean_gap"),
    Moment("relative_gdp", "Relative GDP", RATIO, "Home's GDP over Foreign's"),
    *_BY_COUNTRY,
    *prefixed("foreign_", *_BY_COUNTRY),
    *prefixed("foreign_", *shared("rd_share", "import_share", "export_share", "exporter_share")),
    *prefixed("foreign_", *shared("interest_rate", "consumption_share")),
)
