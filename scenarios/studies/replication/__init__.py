"""Recompute what the papers print, and compare."""

from scenarios.studies.replication.results import Replication, replicate

__all__ = ["Replication", "replicate"]
