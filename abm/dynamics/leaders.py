"""Moved to `empirics.panel.leaders`."""

from tradeladder.core.panel_statistics import LEADER_STATISTICS

STATISTICS = LEADER_STATISTICS
