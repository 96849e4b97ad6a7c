"""Stop a command promptly and tidily on Ctrl-C, or when the system asks it to end."""

import os
import signal
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_GRACE_SECONDS = 1.2
_SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]


@contextmanager
def stopping_on_signals(*, own_process: bool) -> Iterator[None]:
    """Unwind on the first signal, ignore later ones, and exit with 128 plus its number.

    With `own_process` the exit skips Python's shutdown, which can take seconds.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received: list[int] = []

    def stop(number: int, _: object) -> None:
        received.append(number)
        if len(received) == 1:
            raise KeyboardInterrupt

    # A signal that the caller handles or ignores, as nohup does, stays theirs.
    usual = (signal.SIG_DFL, signal.default_int_handler)
    ours = [number for number in _SIGNALS if signal.getsignal(number) in usual]
    earlier = {number: signal.signal(number, stop) for number in ours}
    try:
        with _watchdog(ours):
            yield
    except BaseException:
        if not received:
            raise
        if own_process:
            _exit_now(128 + received[0])
        _say_stopped()
        raise SystemExit(128 + received[0]) from None
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)


@contextmanager
def _watchdog(signals: list[int]) -> Iterator[None]:
    """End the process if it is slow to unwind: Python runs no handler during compiled code."""
    listener, bell = socket.socketpair()
    bell.setblocking(False)
    unwound = threading.Event()

    def watch() -> None:
        with listener:
            while heard := listener.recv(1):
                if heard[0] in signals and not unwound.wait(_GRACE_SECONDS):
                    _exit_now(128 + heard[0])

    earlier = signal.set_wakeup_fd(bell.fileno())
    try:
        threading.Thread(target=watch, daemon=True).start()
        yield
    finally:
        unwound.set()
        signal.set_wakeup_fd(earlier)
        bell.close()


def _exit_now(status: int) -> None:
    try:
        # Not imported here: the main thread may be stuck in an import, and then wrote nothing.
        if storage := sys.modules.get("tradeladder.core.storage"):
            storage.discard_drafts()
        _say_stopped()
    finally:
        os._exit(status)


def _say_stopped() -> None:
    with suppress(OSError):  # The terminal may have closed.
        print("Stopped.", file=sys.stderr, flush=True)
