"""Moved to `empirics.panel.columns`."""

from empirics.panel.columns import as_frame as as_frame
from empirics.panel.columns import of_country as of_country
