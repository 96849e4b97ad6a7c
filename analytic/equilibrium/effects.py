"""Moved to `tradeladder.reporting.effects`."""

from tradeladder.reporting.effects import DEFAULT_HORIZONS as DEFAULT_HORIZONS
from tradeladder.reporting.effects import GAINS as GAINS
from tradeladder.reporting.effects import TOPICS as TOPICS
from tradeladder.reporting.effects import effects_table as effects_table
from tradeladder.reporting.effects import horizon_key as horizon_key
