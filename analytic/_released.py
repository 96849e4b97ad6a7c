"""What stays only because released programs may use it. The manual does not mention it.

The released `markups_tariffs.py` invited users to copy it, so the modules that it imported keep
their old names.
"""

import importlib
import sys
from types import ModuleType

_MOVED = {
    "analytic.core.catalogue": "tradeladder.core.catalogue",
    "analytic.core.parameters": "tradeladder.core.parameters",
    "analytic.declared.answers": "analytic.declared.blocks",
}


def _keep_name(old: str, module: ModuleType) -> None:
    """Make both `from old import ...` and the dotted name `old` find the module."""
    parent, _, name = old.rpartition(".")
    sys.modules[old] = module
    setattr(sys.modules[parent], name, module)


# An empty stand-in. Were it `tradeladder.core` itself, importing `analytic.core.errors` would run
# that file a second time, and give an `InputError` that the library never raises.
_keep_name("analytic.core", ModuleType("analytic.core"))
for old, new in _MOVED.items():
    _keep_name(old, importlib.import_module(new))
