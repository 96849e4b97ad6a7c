"""Solved objects are cached and shared, so what they hand out must not lead back into them."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

_CONTAINERS = frozenset([dict, list])
_COMPUTED = "_computed_"


def read_only(array: Any) -> Any:
    """The same array, locked against writing."""
    array.setflags(write=False)
    return array


def _frozen(value: object) -> object:
    """The value with read-only views in place of its arrays. Their owner can still write."""
    if type(value) is np.ndarray and value.flags.writeable:
        return read_only(value.view())
    if type(value) is dict:
        return {key: _frozen(item) for key, item in value.items()}
    return value


def _copied(value: object) -> object:
    if type(value) is not dict:
        return list(value) if type(value) is list else value
    if _CONTAINERS.isdisjoint(map(type, value.values())):
        return value.copy()
    return {key: _copied(item) for key, item in value.items()}


class _GuardedProperty:
    """As `cached_property`, but what it keeps is locked once and handed out as a copy."""

    def __init__(self, name: str, compute: Callable[[Any], Any]) -> None:
        self.key = _COMPUTED + name
        self.compute = compute
        self.__doc__ = compute.__doc__

    def __get__(self, owner: Any, kind: type | None = None) -> Any:
        if owner is None:
            return self
        held = owner.__dict__
        if self.key not in held:
            held[self.key] = _frozen(self.compute(owner))
        return _copied(held[self.key])


class _HandsOutCopies:
    """A field whose dict or list is copied at each look-up."""

    def __init__(self, name: str) -> None:
        self.name = name

    def __get__(self, owner: Any, kind: type | None = None) -> Any:
        return self if owner is None else _copied(owner.__dict__[self.name])

    def __set__(self, owner: object, value: object) -> None:
        owner.__dict__[self.name] = value


class Guarded:
    """Base of a dataclass whose public arrays come out read-only, and dicts and lists as copies.

    Arrays are locked once, so looking one up costs nothing. A subclass with a `__post_init__` of
    its own must call this one.
    """

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        for name, member in list(vars(cls).items()):
            if isinstance(member, cached_property) and not name.startswith("_"):
                setattr(cls, name, _GuardedProperty(name, member.func))

    def __post_init__(self) -> None:
        held = self.__dict__
        for name, value in held.items():
            if name.startswith("_"):
                continue
            held[name] = _frozen(value)
            # Only a value shows which fields hold containers, so the class learns it here.
            if type(value) in _CONTAINERS and not self._is_copied(name):
                setattr(type(self), name, _HandsOutCopies(name))

    @classmethod
    def _is_copied(cls, name: str) -> bool:
        return isinstance(getattr(cls, name, None), _HandsOutCopies)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Pickling and copying unlock arrays, so lock them again."""
        for name, value in state.items():
            self.__dict__[name] = _frozen(value) if name.startswith(_COMPUTED) else value
        Guarded.__post_init__(self)
