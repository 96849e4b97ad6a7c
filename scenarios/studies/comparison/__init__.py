"""Several scenarios, changes or saved results on one page."""

from scenarios.studies.comparison.comparing import compare

__all__ = ["compare"]
