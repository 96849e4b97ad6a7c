"""The warnings of a study's many cases, as one sentence for each kind."""

import re
from collections.abc import Iterable, Sequence

from tradeladder.core.parameters import CARRIED

_NUMBER = re.compile(r"[-+]?\d[\d,]*(\.\d+)?(e[-+]?\d+)?")


def counted_warnings(by_case: Iterable[Sequence[str]], cases: str) -> list[str]:
    """A sentence for each kind of warning. Those that differ only in numbers are of one kind.

    Those that a model carries from its calibration are left out: they hold for the whole study.
    """
    by_case = [[text for text in texts if not text.startswith(CARRIED)] for texts in by_case]
    kinds: dict[str, list[str]] = {}
    for messages in by_case:
        for kind, message in {_NUMBER.sub("#", text): text for text in messages}.items():
            kinds.setdefault(kind, []).append(message)
    return [
        f"at {len(found):,} of {len(by_case):,} {cases}"
        f"{', for example' if len(set(found)) > 1 else ''}: {found[0]}"
        for found in kinds.values()
    ]
