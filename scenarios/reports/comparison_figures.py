"""Moved to `tradeladder.reporting.kinds.comparison`."""

from typing import TYPE_CHECKING

import xarray as xr

from tradeladder.reporting.kinds.comparison import ComparisonRenderer
from tradeladder.reporting.kinds.comparison import effect_paths as effect_paths

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def comparison_figures(dataset: xr.Dataset) -> "dict[str, Figure]":
    """See `ComparisonRenderer.figures`."""
    return ComparisonRenderer(dataset).figures()
