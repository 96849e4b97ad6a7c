"""Users' own firm data: reading, markups, trade shocks, regressions and patent gaps."""

from empirics.errors import DataError, DataWarning
from empirics.jobs import job_flows
from empirics.markups.estimates import estimate_markups
from empirics.patents import gap_distribution, patenting_by_gap
from empirics.reading.tables import read_table
from empirics.regressions import long_difference_regression, panel_regression
from empirics.trade import balassa_index, comparative_advantage, trade_shocks

__all__ = [
    "DataError",
    "DataWarning",
    "balassa_index",
    "comparative_advantage",
    "estimate_markups",
    "gap_distribution",
    "job_flows",
    "long_difference_regression",
    "panel_regression",
    "patenting_by_gap",
    "read_table",
    "trade_shocks",
]
