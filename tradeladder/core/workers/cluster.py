"""Tasks on a dask.distributed scheduler, whose troubles each become one `InputError`."""

import logging
import time
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any

from tradeladder.core.caught_warnings import recorded_warnings
from tradeladder.core.errors import InputError, SolveError
from tradeladder.core.version import __version__
from tradeladder.core.workers.threads import Done, Task

CONNECT_SECONDS = 10
NO_WORKER_SECONDS = 20  # Long enough for a worker to start, or to be started again.
_ANSWER_SECONDS = 60
_POLL_SECONDS = 0.005
_ROLL_CALL_SECONDS = 1


class Cluster:
    """A connection to a scheduler, made on first use."""

    def __init__(self, address: str) -> None:
        self._address = address
        self._client: Any = None
        self._open = ExitStack()

    def close(self) -> None:
        """Disconnect, which makes the scheduler drop our unfinished tasks."""
        self._open.close()

    def run(
        self, function: Callable[[Task], Done], tasks: Mapping[int, Task]
    ) -> Generator[tuple[int, Done], None, None]:
        """Each task's index and result, as they finish."""
        if self._client is None:
            self._connect()
        try:
            yield from self._results(function, tasks)
        except (InputError, SolveError):
            raise
        except Exception as error:
            raise InputError(self._explain(error)) from error

    def _connect(self) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError('a scheduler needs an extra: pip install ".[cluster]"') from None
        if not str(self._address).strip():
            raise InputError("the scheduler's address is empty")

        class Client(distributed.Client):
            def __del__(self) -> None:
                """Dask's own hangs after a failed greeting, and `close` does its job."""

        self._open.enter_context(_without_dask_logs())
        try:
            # Versions are judged below.
            with recorded_warnings(show=False, category=Warning, matching="Mismatched versions"):
                self._client = Client(self._address, timeout=CONNECT_SECONDS, set_as_default=False)
            self._open.callback(self._disconnect)
            versions = self._client.get_versions()
        except Exception as error:
            raise InputError(
                f"cannot reach a scheduler at {self._address}: {_first_line(error)}. Check that "
                f"it is running, with dask {distributed.__version__}"
            ) from None
        _require_same_dask(versions)

    def _disconnect(self) -> None:
        with suppress(Exception):  # The scheduler may be gone.
            self._client.close(timeout=1)

    def _results(
        self, function: Callable[[Task], Done], tasks: Mapping[int, Task]
    ) -> Iterator[tuple[int, Done]]:
        from distributed import as_completed
        from distributed.protocol.pickle import dumps

        client = self._client
        submit = partial(client.submit, _task_runner(__version__), dumps(function), pure=False)
        indices = {submit(dumps(task)): index for index, task in tasks.items()}
        finishing = as_completed(indices, loop=client.loop)
        while indices:
            self._wait_for(finishing.has_ready)
            done = next(finishing)
            yield indices.pop(done), done.result().opened()

    def _wait_for(self, ready: Callable[[], bool]) -> None:
        """Wait for as long as the scheduler answers and has a worker."""
        asked = staffed = time.monotonic()
        while not ready():
            time.sleep(_POLL_SECONDS)
            if time.monotonic() - asked < _ROLL_CALL_SECONDS:
                continue
            asked = time.monotonic()
            if self._client.nthreads(callback_timeout=_ANSWER_SECONDS):
                staffed = asked
            elif asked - staffed > NO_WORKER_SECONDS:
                raise InputError(
                    f"the scheduler at {self._address} has had no workers for "
                    f"{NO_WORKER_SECONDS} seconds; start some and repeat the command"
                )

    def _explain(self, error: Exception) -> str:
        if self._client.status != "running" or isinstance(error, CancelledError | TimeoutError):
            return (
                f"lost the scheduler at {self._address}; with a checkpoint, the same command "
                "resumes from the finished work"
            )
        return (
            f"a task failed on the cluster at {self._address} ({_first_line(error)}); check that "
            "every machine has enough memory and the same tradeladder"
        )


def _task_runner(version: str) -> Callable[[bytes, bytes], Any]:
    """What a worker runs. Dask sends a nested function whole, so it works under any release."""

    def tradeladder_task(function: bytes, task: bytes) -> Any:
        import tradeladder

        if (own := tradeladder.__version__) != version:
            raise tradeladder.InputError(
                f"a worker has tradeladder {own} and this machine has {version}; "
                "install one version on all, and start the workers again"
            )
        from tradeladder.core.workers.remote import run_pickled

        return run_pickled(function, task)

    return tradeladder_task


def _require_same_dask(versions: Mapping[str, Any]) -> None:
    """Dask's versions do not speak one protocol, and some pairs hang without a word."""
    ours = versions["client"]["packages"]["distributed"]
    workers = {f"worker {name}": found for name, found in versions["workers"].items()}
    for name, found in {"the scheduler": versions["scheduler"], **workers}.items():
        theirs = found.get("packages", {}).get("distributed", ours)
        if theirs != ours:
            raise InputError(
                f"{name} has dask {theirs} and this machine has {ours}; install one version on all"
            )


def _first_line(error: Exception) -> str:
    return (str(error).strip() or type(error).__name__).splitlines()[0].rstrip(".")


@contextmanager
def _without_dask_logs() -> Iterator[None]:
    """Dask logs a traceback for each failure that it also raises."""
    loggers = [logging.getLogger(name) for name in ("distributed", "distributed.client")]
    levels = [logger.level for logger in loggers]
    try:
        for logger in loggers:
            logger.setLevel(logging.CRITICAL + 1)
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
