"""What a researcher runs: presets, sweeps, calibration, reports and the command line."""

import importlib
from typing import Any

# Imported on first use, so that `tradeladder --help` starts at once.
_HOMES = {
    "calibrate": "studies.calibration.search",
    "fan_chart": "reports.fan_charts",
    "load_result": "inputs.saved_results",
    "load_run": "reports.runs",
    "load_scenario": "inputs.scenario",
    "optimal_policy": "studies.policy",
    "policy_war": "studies.policy",
    "preset": "inputs.presets",
    "replicate": "studies.replication",
    "sweep": "studies.sweeps",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'scenarios' has no attribute {name!r}")
    return getattr(importlib.import_module(f"scenarios.{_HOMES[name]}"), name)
