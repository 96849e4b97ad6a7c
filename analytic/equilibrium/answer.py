"""Moved to `tradeladder.reporting.effects`."""

from tradeladder.reporting.effects import EFFECTS_CAPTION as EFFECTS_CAPTION
from tradeladder.reporting.effects import EFFECTS_TABLE as EFFECTS_TABLE
from tradeladder.reporting.effects import INTERVAL_CAPTION as INTERVAL_CAPTION
from tradeladder.reporting.effects import Answer as Answer
from tradeladder.reporting.effects import effect_label as effect_label
from tradeladder.reporting.effects import level_label as level_label
from tradeladder.reporting.effects import year_heading as year_heading
