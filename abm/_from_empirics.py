"""The public names that this package passes on from `empirics.panel`."""

from empirics.panel.moments import bootstrap_moments as bootstrap_moments
from empirics.panel.moments import panel_moments as panel_moments
from empirics.panel.moments import panel_survival as panel_survival
