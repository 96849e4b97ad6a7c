"""Moved to `empirics.panel.moments`."""

from empirics.panel.moments import survival_curve as survival_curve
