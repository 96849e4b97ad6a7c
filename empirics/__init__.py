"""Users' own firm data: reading, markups, trade shocks, regressions and patent gaps."""

from empirics.errors import DataError, DataWarning
from empirics.markups.estimates import estimate_markups
from empirics.patents import gap_distribution
from empirics.reading.tables import read_table
from empirics.regressions import long_difference_regression
from empirics.trade import balassa_index, trade_shocks

__all__ = [
    "DataError",
    "DataWarning",
    "balassa_index",
    "estimate_markups",
    "gap_distribution",
    "long_difference_regression",
    "read_table",
    "trade_shocks",
]
