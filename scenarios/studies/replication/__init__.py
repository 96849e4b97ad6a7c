"""Recompute what the papers print, and compare.

printed.toml has the printed numbers, and each model's file computes ours. `comparison` grades one
against the other, `margins` says how far they may differ, and `results` runs and reports it all.
"""

from scenarios.studies.replication.results import Replication, replicate

__all__ = ["Replication", "replicate"]
