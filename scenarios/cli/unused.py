"""Say so when part of a scenario file has no effect on a command."""

import warnings
from collections.abc import Iterable

from scenarios.cli import common


def warn_of_unused(settings: Iterable[str], reason: str) -> None:
    """Name the settings of a scenario's [simulation] that this command leaves aside."""
    if names := ", ".join(settings):
        warnings.warn(f"the scenario's [simulation] ({names}) is not used: {reason}", stacklevel=2)


def shown_warnings() -> list[str]:
    """The warnings that this command has printed, for its JSON."""
    return list(common._command.warnings)
