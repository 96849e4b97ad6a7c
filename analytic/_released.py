"""What stays only because released programs may use it. The manual does not mention it.

The released `markups_tariffs.py` invited users to copy it, so the modules that it imported keep
their old names.
"""

import importlib
import sys

_MOVED = {
    "analytic.core": "tradeladder.core",
    "analytic.core.catalogue": "tradeladder.core.catalogue",
    "analytic.core.parameters": "tradeladder.core.parameters",
    "analytic.declared.answers": "analytic.declared.blocks",
}

for old, new in _MOVED.items():
    sys.modules[old] = importlib.import_module(new)
