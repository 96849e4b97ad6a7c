"""Monte Carlo: finite economies, their panels and their validation."""

from abm import creative_destruction
from abm.dispatch import simulate
from abm.firm_moments import bootstrap_moments, panel_moments, panel_survival
from abm.panel_files import Panel
from abm.results import Run
from abm.simpy_engine import LineEvent
from abm.transitions import simulate_transition
from abm.validation import Validation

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
