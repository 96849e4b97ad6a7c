"""Threads that Ctrl-C does not wait for, unlike those of `concurrent.futures`."""

import contextvars
import ctypes
import os
import queue
import threading
from collections import deque
from collections.abc import Callable, Generator, Mapping
from contextlib import suppress
from typing import Any, TypeVar

Task = TypeVar("Task")
Done = TypeVar("Done")  # What the function returns for one task.

_WAKE_SECONDS = 0.1  # On Windows, Ctrl-C does not end a wait that has no time limit.


def usable_cores() -> int:
    """The cores that this process may use, which in a cluster's job are not all the machine's."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return getattr(os, "process_cpu_count", os.cpu_count)() or 1


def on_threads(
    function: Callable[[Task], Done], tasks: Mapping[int, Task], count: int
) -> Generator[tuple[int, Done], None, None]:
    """Each task's index and result, as `count` threads finish them."""
    waiting = deque(tasks.items())
    finished: queue.SimpleQueue[tuple[int, Any, BaseException | None]] = queue.SimpleQueue()

    def work() -> None:
        with suppress(IndexError):  # No task is left.
            while True:
                index, task = waiting.popleft()
                try:
                    finished.put((index, function(task), None))
                except BaseException as error:
                    waiting.clear()
                    finished.put((index, None, error))

    # With the caller's context, a task's warnings reach the caller's `recorded_warnings`.
    contexts = [contextvars.copy_context() for _ in range(min(count, len(tasks)))]
    threads = [threading.Thread(target=one.run, args=[work], daemon=True) for one in contexts]
    failure = None
    try:
        for thread in threads:
            thread.start()
        for _ in tasks:
            index, result, failure = _next(finished)
            if failure is not None:
                break
            yield index, result
        for thread in threads:
            thread.join()
    finally:
        waiting.clear()
        for thread in threads:
            _interrupt(thread)
    if failure is not None:
        raise failure


def _next(finished: queue.SimpleQueue[Done]) -> Done:
    while True:
        with suppress(queue.Empty):
            return finished.get(timeout=_WAKE_SECONDS)


def _interrupt(thread: threading.Thread) -> None:
    """End a thread's task at its next line of Python, as Ctrl-C does in the main thread."""
    if thread.ident is not None and thread.is_alive():
        ctypes.pythonapi.PyThreadState_SetAsyncExc(
            ctypes.c_ulong(thread.ident), ctypes.py_object(SystemExit)
        )
