"""Monte Carlo: finite economies, their panels and their validation."""

import importlib
from types import ModuleType

from abm.dynamics.measuring import firm_dynamics
from abm.engines.simpy_engine import LineEvent
from abm.panels.files import Panel
from abm.panels.firm_moments import bootstrap_moments, panel_moments, panel_survival
from abm.runs.dispatch import simulate
from abm.runs.results import Run
from abm.runs.transitions import simulate_transition
from abm.runs.validation import Validation
from abm.world.world import World

__all__ = [
    "LineEvent",
    "Panel",
    "Run",
    "Validation",
    "World",
    "bootstrap_moments",
    "creative_destruction",
    "firm_dynamics",
    "panel_moments",
    "panel_survival",
    "simulate",
    "simulate_transition",
]


def __getattr__(name: str) -> ModuleType:
    """One model's own simulation code, which is loaded only when it is asked for."""
    if name == "creative_destruction":
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
