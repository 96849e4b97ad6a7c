"""Moved to `empirics.panel.columns`."""

from empirics.panel.columns import is_closed as is_closed
