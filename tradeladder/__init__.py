"""Every public name, as in `import tradeladder as tl`. Each is imported on first use."""

import importlib
from typing import Any

from tradeladder._packages import PACKAGES, require_our_own


def _names_of(package: str) -> list[str]:
    require_our_own()
    return list(importlib.import_module(package).__all__)


def __getattr__(name: str) -> Any:
    if name == "__all__":
        return [public for package in PACKAGES for public in _names_of(package)]
    if name == "__version__" or not name.startswith("_"):
        for package in PACKAGES:
            if name in _names_of(package):
                # Kept, since a model's methods look names up at every date of a transition.
                globals()[name] = getattr(importlib.import_module(package), name)
                return globals()[name]
    raise AttributeError(f"module 'tradeladder' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__getattr__("__all__"))
