"""Say so when part of a scenario file has no effect on a command."""

import warnings
from collections.abc import Iterable


def warn_of_unused(settings: Iterable[str], reason: str) -> None:
    """Name the settings of a scenario's [simulation] that this command leaves aside."""
    if names := ", ".join(settings):
        warnings.warn(f"the scenario's [simulation] ({names}) is not used: {reason}", stacklevel=2)
