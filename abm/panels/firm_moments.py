"""The moments of a firm panel, which `empirics.panel` measures, under their names in `abm`."""

from empirics.panel.moments import MomentEstimates as MomentEstimates
from empirics.panel.moments import bootstrap_moments as bootstrap_moments
from empirics.panel.moments import panel_moments as panel_moments
from empirics.panel.moments import panel_survival as panel_survival
