"""Solved objects are cached and shared, so what they hand out must not lead back into them."""

from typing import TYPE_CHECKING, Any

import numpy as np


def read_only(array: Any) -> Any:
    """The same array, locked against writing."""
    array.setflags(write=False)
    return array


def _harmless(value: Any) -> Any:
    """A read-only view of an array, a copy of a dict or a list, and anything else as it is."""
    kind = type(value)
    if kind is np.ndarray and value.flags.writeable:
        value = read_only(value.view())
    elif kind is dict:
        value = {key: _harmless(item) for key, item in value.items()}
    elif kind is list:
        value = list(value)
    return value


class Guarded:
    """Public arrays come out read-only, and dicts and lists as copies."""

    if not TYPE_CHECKING:  # A type checker that saw this would accept any attribute's name.

        def __getattribute__(self, name: str) -> Any:
            value = object.__getattribute__(self, name)
            return value if name[0] == "_" else _harmless(value)
