"""The four packages behind the front door, whose plain names a user's own files can take."""

import importlib.util
import sys
from pathlib import Path

PACKAGES = ("analytic", "abm", "scenarios", "empirics")


def require_our_own() -> None:
    """Raise ImportError if Python would find something else under one of the packages' names."""
    ours = Path(__file__).resolve().parents[1]
    for package in PACKAGES:
        loaded = sys.modules.get(package)
        spec = getattr(loaded, "__spec__", None) or importlib.util.find_spec(package)
        if spec is None:
            raise ImportError(f"tradeladder's package {package} is missing; install it again")
        # A folder without an __init__.py has no origin.
        found = Path(spec.origin or next(iter(spec.submodule_search_locations or ()), package))
        if found.resolve() != ours / package / "__init__.py":
            raise ImportError(
                f"{found} shadows tradeladder's own package {package}; rename it, and remove any "
                "__pycache__ beside it"
            )
