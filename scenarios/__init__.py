"""What a researcher runs: presets, sweeps, calibration, reports and the command line."""

import importlib
from typing import Any

# Imported on first use, so that `tradeladder --help` starts at once.
_HOMES = {
    "calibrate": "calibration.search",
    "load_run": "runs",
    "load_scenario": "scenario",
    "preset": "presets",
    "sweep": "sweeps",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'scenarios' has no attribute {name!r}")
    return getattr(importlib.import_module(f"scenarios.{_HOMES[name]}"), name)
