"""What a researcher runs: presets, sweeps, calibration, reports and the command line."""

import importlib
from typing import Any

# Imported on first use, so that `tradeladder --help` starts at once.
_HOMES = {
    "calibrate": "calibration.search",
    "fan_chart": "fan_charts",
    "load_run": "runs",
    "load_scenario": "scenario",
    "optimal_policy": "policy",
    "policy_war": "policy",
    "preset": "presets",
    "replicate": "replication",
    "sweep": "sweeps",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'scenarios' has no attribute {name!r}")
    return getattr(importlib.import_module(f"scenarios.{_HOMES[name]}"), name)
