"""Child processes: how each follows its parent, and a forked one that works beside the command."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection

from tradeladder.core.caught_warnings import recorded_warnings
from tradeladder.core.own_process import can_fork
from tradeladder.core.workers.remote import Reply
from tradeladder.core.workers.threads import Done, usable_cores

_IDLE_THREADS = 2  # The main one, and the one that waits for signals.


@contextmanager
def in_background(function: Callable[[], Done]) -> Iterator[Callable[[], Done]]:
    """Start `function` in a forked process, and yield a function that waits for its result.

    Where a fork is unsafe or the copy fails, the work is done here when the result is asked for,
    so errors are raised as usual. `function` must therefore change nothing, and its result pickle.
    """
    # A copy has only the thread that forked it, and would wait for ever for another's locks.
    if not can_fork() or threading.active_count() > _IDLE_THREADS or usable_cores() < 2:
        yield function
        return
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_reply, args=(function, sender))

    def result() -> Done:
        try:
            reply = receiver.recv()
        except (EOFError, OSError):
            return function()
        done: Done = reply.opened()
        return done

    with receiver:
        try:
            with sender, ctrl_c_held(), suppress(OSError):  # The system may refuse a process.
                process.start()
            yield result
        finally:
            if process.pid is not None:
                process.kill()
                process.join()


def _reply(function: Callable[[], object], sender: Connection) -> None:
    follow_parent()
    with suppress(Exception):  # The parent then tries for itself.
        with recorded_warnings(show=False) as texts:
            result = function()
        sender.send(Reply(result, texts))


@contextmanager
def ctrl_c_held() -> Iterator[None]:
    """Processes that start in here do not hear Ctrl-C, even while they import their modules."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    earlier = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, earlier)


def follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end when it does, so that a kill leaves no orphans."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if can_fork():  # A copy of the command has its handlers, and its progress bar's streams.
        signal.set_wakeup_fd(-1)
        for number in (signal.SIGTERM, signal.SIGHUP):
            if callable(signal.getsignal(number)):
                signal.signal(number, signal.SIG_DFL)
        sys.stdout = sys.stderr = open(2, "w", buffering=1, closefd=False)  # noqa: SIM115
    with suppress(OSError):  # Standard output is the parent's, and may be holding its JSON.
        os.dup2(2, 1)

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
