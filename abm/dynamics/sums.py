"""Moved to `tradeladder.core.panel_statistics`."""

from tradeladder.core.panel_statistics import moment_names as moment_names
