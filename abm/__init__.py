"""Monte Carlo: finite economies, their panels and their validation."""

from abm import creative_destruction
from abm.engines.simpy_engine import LineEvent
from abm.panels.files import Panel
from abm.panels.firm_moments import bootstrap_moments, panel_moments, panel_survival
from abm.runs.dispatch import simulate
from abm.runs.results import Run
from abm.runs.transitions import simulate_transition
from abm.runs.validation import Validation

__all__ = [
    "LineEvent",
    "Panel",
    "Run",
    "Validation",
    "bootstrap_moments",
    "creative_destruction",
    "panel_moments",
    "panel_survival",
    "simulate",
    "simulate_transition",
]
