"""Warnings from many solves: caught where they arise, and counted by kind."""

import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

_NUMBER = re.compile(r"[-+]?\d[\d,]*(\.\d+)?(e[-+]?\d+)?")


@contextmanager
def caught() -> Iterator[list[str]]:
    """Hold warnings back. When the block ends, the list has each one's text, once."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as records:
        warnings.simplefilter("always", UserWarning)
        warnings.simplefilter("always", RuntimeWarning)
        try:
            yield messages
        finally:
            messages += dict.fromkeys(" ".join(str(one.message).split()) for one in records)


def counted(by_case: Iterable[Sequence[str]], cases: str) -> list[str]:
    """A sentence for each kind of warning. Those that differ only in numbers are of one kind."""
    by_case = list(by_case)
    kinds: dict[str, list[str]] = {}
    for messages in by_case:
        for kind, message in {_NUMBER.sub("#", text): text for text in messages}.items():
            kinds.setdefault(kind, []).append(message)
    return [
        f"at {len(found):,} of {len(by_case):,} {cases}"
        f"{', for example' if len(set(found)) > 1 else ''}: {found[0]}"
        for found in kinds.values()
    ]
