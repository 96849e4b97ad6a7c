"""What a researcher runs: presets, sweeps, calibration, reports and the command line."""

import importlib
from typing import Any

# Imported on first use, so that `tradeladder --help` starts at once.
_HOMES = {
    "calibrate": "scenarios.studies.calibration.search",
    "compare": "scenarios.studies.comparison",
    "fan_chart": "abm.runs.fan_charts",
    "intervals": "scenarios.studies.uncertainty.delta_method",
    "load_result": "scenarios.studies.saved_results",
    "load_run": "scenarios.studies.saved_results",
    "load_scenario": "scenarios.inputs.scenario",
    "optimal_policy": "scenarios.studies.policy",
    "policy_war": "scenarios.studies.policy",
    "preset": "scenarios.inputs.presets",
    "replicate": "scenarios.studies.replication",
    "sweep": "scenarios.studies.sweeps",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'scenarios' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)
