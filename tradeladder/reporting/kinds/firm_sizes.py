"""The figure of firms by their number of products."""

from typing import TYPE_CHECKING

import xarray as xr

from tradeladder.reporting.figures import new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_Z = 1.96
_CAPTION = (
    "Firms by their number of products, over all dates, beside the exact shares if they are known. "
    "With two countries they are Home's. Larger firms are not shown. Whiskers are 95% intervals."
)


def firm_sizes_figure(dataset: xr.Dataset) -> "Figure":
    """A run's `size_distribution` on a log scale, on which its tail can be read."""
    shown = dataset.size_distribution.to_numpy() > 0
    products, shares = dataset.products[shown], dataset.size_distribution[shown]
    margins = _Z * dataset.size_distribution_standard_error[shown]
    figure, [axes] = new_figure(("Products", "Share of firms (log scale)"), caption=_CAPTION)
    if "exact_size_distribution" in dataset:
        axes.plot(products, dataset.exact_size_distribution[shown], label="Exact")
    axes.errorbar(products, shares, margins, fmt="o", markersize=3.5, label="Simulated")
    axes.set_yscale("log")
    axes.locator_params(axis="x", integer=True)
    axes.legend(frameon=False)
    return figure
