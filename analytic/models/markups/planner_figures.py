"""Moved to `tradeladder.reporting.kinds.plan`."""

from tradeladder.reporting.kinds.plan import misallocation_figure as misallocation_figure
