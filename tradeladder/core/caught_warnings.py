"""Recording the warnings that some work raises, separately on each thread.

`warnings.catch_warnings` swaps settings that all threads share, so threads that use it get each
other's warnings. Here one filter stays at the head of Python's list. It is asked about every
warning, on the thread that raises it, and notes the text for that thread's recordings. It matches
only a warning that is to be held back, so the caller's own filters decide about all others.
"""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

_KEPT = (UserWarning, RuntimeWarning)  # Not libraries' deprecations, which say nothing of a result.
_warnings: Any = warnings  # Its stubs call the filters immutable, and omit `_filters_mutated`.


class _Recording(NamedTuple):
    texts: list[str]
    show: bool
    earlier_filters: tuple[Any, ...]


_open_recordings: ContextVar[tuple[_Recording, ...]] = ContextVar("recordings", default=())
_being_raised = threading.local()


@contextmanager
def recorded_warnings(*, show: bool = True) -> Iterator[list[str]]:
    """Yield a list that gathers each warning's text, once, even if the caller's filters hide it.

    Blocks may be nested, and each hears only its own thread. A warning that is ignored by a filter
    set inside the block counts as dealt with, and is left out.

    Parameters
    ----------
    show : if False, warnings are held back, from the user and from enclosing blocks alike.
    """
    filters = _warnings.filters
    if not filters or filters[0] is not _FILTER:
        filters[:] = [_FILTER, *(one for one in filters if one is not _FILTER)]
    _warnings._filters_mutated()  # Python forgets which warnings it has shown, and asks again.
    recording = _Recording([], show, tuple(filters))
    token = _open_recordings.set((recording, *_open_recordings.get()))
    try:
        yield recording.texts
    finally:
        _open_recordings.reset(token)


def _record(message: str, category: type) -> bool:
    """Add a warning to this thread's recordings, innermost first. True if it is not to be shown."""
    recordings = _open_recordings.get()
    if not (recordings and issubclass(category, _KEPT)):
        return False
    _warnings._filters_mutated()  # Another thread may be about to raise the same warning.
    text = " ".join(message.split())
    for recording in recordings:
        if _is_ignored_inside(recording, message, category):
            return False
        if text in recording.texts:
            return True
        recording.texts.append(text)
        if not recording.show:
            return True
    return False


def _is_ignored_inside(recording: _Recording, message: str, category: type) -> bool:
    """Whether a filter that was set after the recording began ignores this warning."""
    for entry in tuple(_warnings.filters):
        if entry is _FILTER or any(entry is one for one in recording.earlier_filters):
            continue
        action, pattern, kind, module, _ = entry
        fits = pattern is None or pattern.match(message)
        if fits and module is None and issubclass(category, kind):
            return bool(action == "ignore")
    return False


class _Listening(type):
    """Python asks a filter's pattern to `match` the text, and then tests the warning's category."""

    pattern = "(?!)"  # Libraries that copy filters to other processes read this. It fits no text.

    def match(cls, message: object) -> bool:
        _being_raised.message = str(message)
        return True

    def __subclasscheck__(cls, category: type) -> bool:
        message = vars(_being_raised).pop("message", None)
        return message is not None and _record(message, category)


class _HeldBack(Warning, metaclass=_Listening):
    """Both the pattern and the category of the filter."""


_FILTER = ("ignore", _HeldBack, _HeldBack, None, 0)
