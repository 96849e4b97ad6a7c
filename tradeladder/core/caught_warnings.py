"""The one way to catch warnings: `recorded_warnings`, which works separately on each thread.

`warnings.catch_warnings` swaps settings that all threads share, so threads that use it get each
other's warnings. We swap nothing. Instead:

1. One filter, `_FILTER`, stays at the head of `warnings.filters`, so Python tries it on every
   warning, on the thread that raises it.
2. Trying it calls `_record`, which adds the text to the recordings that are open on that thread.
3. The filter's action is "ignore", and it matches only if a recording holds the warning back.
   The user's own filters decide about all other warnings.
"""

import re
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple, Protocol, TypeVar, cast, runtime_checkable

_Categories = type[Warning] | tuple[type[Warning], ...]
# An entry of `warnings.filters`: the action, then the text, category, module and line to match.
_Filter = tuple[str, re.Pattern[str] | None, type[Warning], re.Pattern[str] | None, int]


class _Recording(NamedTuple):
    """An open block of `recorded_warnings`, with the filters that were set before it began."""

    texts: list[str]
    show: bool
    category: _Categories
    matching: str
    earlier_filters: tuple[_Filter, ...]


# Innermost first. Each thread has its own value, unless it was given a copy of its caller's.
_open_recordings: ContextVar[tuple[_Recording, ...]] = ContextVar("recordings", default=())


@contextmanager
def recorded_warnings(
    *, show: bool = True, category: _Categories = (UserWarning, RuntimeWarning), matching: str = ""
) -> Iterator[list[str]]:
    """Gather the warnings that this thread raises in a block, even those that filters hide.

    Blocks may be nested. A warning that is ignored by a filter set inside the block counts as
    dealt with, and is left out.

    Parameters
    ----------
    show : if False, the gathered warnings reach neither the user nor any enclosing block.
    category : the kinds to gather. The default leaves out libraries' deprecations, which say
        nothing about a result.
    matching : a regular expression. Only warnings whose text starts with it are gathered.

    Yields
    ------
    A list that fills with each distinct warning's text, on one line.
    """
    filters = cast(list[_Filter], warnings.filters)
    if not filters or filters[0] is not _FILTER:
        filters[:] = [_FILTER, *(one for one in filters if one is not _FILTER)]
    _forget_shown_warnings()
    recording = _Recording([], show, category, matching, tuple(filters))
    token = _open_recordings.set((recording, *_open_recordings.get()))
    try:
        yield recording.texts
    finally:
        _open_recordings.reset(token)


def _record(message: str, category: type) -> bool:
    """Add a warning to this thread's recordings, innermost first. True if it is not to be shown."""
    text = " ".join(message.split())
    for recording in _open_recordings.get():
        if not (issubclass(category, recording.category) and re.match(recording.matching, text)):
            continue
        _forget_shown_warnings()  # Another thread may be about to raise the same warning.
        if _is_ignored_inside(recording, message, category):
            return False
        if text in recording.texts:  # A repeat is not shown again.
            return True
        recording.texts.append(text)
        if not recording.show:
            return True
    return False


def _is_ignored_inside(recording: _Recording, message: str, category: type) -> bool:
    """Whether a filter that was set after the recording began ignores this warning."""
    for entry in tuple(warnings.filters):
        if entry is _FILTER or any(entry is one for one in recording.earlier_filters):
            continue
        action, pattern, kind, module, _ = entry
        fits = pattern is None or pattern.match(message)
        if fits and module is None and issubclass(category, kind):
            return action == "ignore"
    return False


class _NeverRaised(Warning):
    """The category of a filter that matches nothing."""


def _forget_shown_warnings() -> None:
    """Make Python try the filters on a warning that it has already shown once.

    It skips such a warning until a filter is set, so we set one that has no other effect.
    """
    warnings.simplefilter("ignore", _NeverRaised, append=True)


_being_raised = threading.local()


class _Listener(type):
    """Lets a class stand in a filter as both its pattern and its category.

    Python tries a filter by calling `pattern.match(text)` and then `issubclass(category, ...)`.
    The first call gives us the text, and the second gives the category and decides the match.
    """

    pattern = "(?!)"  # Libraries that copy filters to other processes read this. It fits no text.

    def match(cls, message: object) -> bool:
        _being_raised.message = str(message)
        return True

    def __subclasscheck__(cls, category: type) -> bool:
        message = vars(_being_raised).pop("message", None)
        return message is not None and _record(message, category)


class _HeldBack(Warning, metaclass=_Listener):
    """Any warning that a recording on this thread holds back."""


_FILTER = cast(_Filter, ("ignore", _HeldBack, _HeldBack, None, 0))


@runtime_checkable
class KeepsWarnings(Protocol):
    """A result, which remembers the warnings that were raised while it was computed."""

    _warnings: tuple[str, ...]


_Keeper = TypeVar("_Keeper", bound=KeepsWarnings)


def kept_warnings(result: KeepsWarnings) -> tuple[str, ...]:
    """The warnings from a result's computation. Unlike `warnings()`, this solves nothing more."""
    return result._warnings


def with_warnings(result: _Keeper, texts: Iterable[str]) -> _Keeper:
    """The same result, which from now on keeps these warnings too, even if it is frozen."""
    object.__setattr__(result, "_warnings", tuple(dict.fromkeys([*result._warnings, *texts])))
    return result
