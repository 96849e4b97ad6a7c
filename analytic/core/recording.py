"""Recording the warnings that some work raises, while they show as they otherwise would."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_KEPT = (UserWarning, RuntimeWarning)  # Not libraries' deprecations, which say nothing of a result.


@contextmanager
def recorded_warnings() -> Iterator[list[str]]:
    """Yield a list that gathers each warning's text, once, even if the caller's filters hide it.

    Python's filters are shared by all threads, so only the main thread records.
    """
    texts: list[str] = []
    if threading.current_thread() is not threading.main_thread():
        yield texts
        return
    callers_filters = list(warnings.filters)
    callers_display = warnings.showwarning

    def hear(message: Any, category: type[Warning], filename: str, lineno: int, *_: Any) -> None:
        text = " ".join(str(message).split())
        if text in texts:
            return
        if issubclass(category, _KEPT):
            texts.append(text)
        with warnings.catch_warnings():
            warnings.filters = callers_filters
            warnings.showwarning = callers_display
            warnings.warn_explicit(message, category, filename, lineno)

    with warnings.catch_warnings():
        for category in _KEPT:
            warnings.simplefilter("always", category)
        warnings.showwarning = hear  # type: ignore[assignment]
        yield texts
