"""Run independent tasks on threads, processes or a cluster, and resume them from a checkpoint."""

import io
import json
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import warnings
import zipfile
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from concurrent import futures
from contextlib import closing, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np

from tradeladder.core.errors import InputError, raise_together, range_fault
from tradeladder.core.limits import MAX_THREADS
from tradeladder.core.storage import (
    FORMAT_VERSION,
    check_format_version,
    require_writable,
    user_path,
    whole_file,
)
from tradeladder.core.workers.cluster import Cluster
from tradeladder.core.workers.parcels import run_pickled
from tradeladder.core.workers.threads import on_threads

Progress = Callable[[int, int], None]
_MAX_WINDOWS_PROCESSES = 61  # Python's pools refuse more there.


def run_jobs(
    function: Callable[[Any], Any],
    tasks: Sequence[Any],
    *,
    threads: int | None = None,
    processes: bool = False,
    scheduler: str | None = None,
    checkpoint: str | Path | None = None,
    fingerprint: str = "",
    progress: Progress | None = None,
    model_digest: str = "",
) -> list[Any]:
    """`function` of each task, in the tasks' order.

    With a `checkpoint` folder, results must be dicts of arrays. Each is kept there, and a later
    call with the same `fingerprint` and `model_digest` computes only the rest. The first describes
    the request and the second the model's behaviour. A folder that records no digest is judged by
    its fingerprint alone.
    """
    with Workers(threads, processes, scheduler) as workers:
        return workers.run(function, tasks, checkpoint, fingerprint, progress, model_digest)


class Workers:
    """Threads, spawned processes or a cluster, started on first use and kept between batches."""

    def __init__(
        self, threads: int | None = None, processes: bool = False, scheduler: str | None = None
    ) -> None:
        if threads is not None:
            raise_together([range_fault("threads", threads, 1, MAX_THREADS, whole=True)])
        self._cores = threads or usable_cores()
        if processes and sys.platform == "win32":
            self._cores = min(self._cores, _MAX_WINDOWS_PROCESSES)
        self._processes = processes
        self._pool: futures.ProcessPoolExecutor | None = None
        self._cluster = None if scheduler is None else Cluster(scheduler)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        if self._pool is not None:
            if failure is not None:  # Nobody will read the results of tasks that have begun.
                for process in list(self._pool._processes.values()):
                    process.kill()
            self._pool.shutdown()
        if self._cluster is not None:
            self._cluster.close()

    def run(
        self,
        function: Callable[[Any], Any],
        tasks: Sequence[Any],
        checkpoint: str | Path | None = None,
        fingerprint: str = "",
        progress: Progress | None = None,
        model_digest: str = "",
    ) -> list[Any]:
        """As `run_jobs`."""
        folder = None if checkpoint is None else user_path(checkpoint)
        results = {} if folder is None else _resume(folder, fingerprint, model_digest, len(tasks))
        pending = {index: task for index, task in enumerate(tasks) if index not in results}
        if folder is not None and pending:
            require_writable(folder)
        place = self._on_cores if self._cluster is None or not pending else self._cluster.run
        with closing(place(function, pending)) as finishing:
            for index, result in finishing:
                results[index] = result
                if folder is not None:
                    _keep(result, folder / f"task-{index}.npz")
                if progress is not None:
                    progress(len(results), len(tasks))
        return [results[index] for index in range(len(tasks))]

    def _on_cores(
        self, function: Callable[[Any], Any], tasks: Mapping[int, Any]
    ) -> Generator[tuple[int, Any], None, None]:
        if self._cores == 1 or len(tasks) <= 1:
            yield from ((index, function(task)) for index, task in tasks.items())
        elif self._processes and not _reaches_processes(function):
            message = (
                "one core does all the work, since other processes cannot import a model or a "
                "function from a notebook or from inside a function; move it to a file"
            )
            warnings.warn(message, stacklevel=1)
            yield from ((index, function(task)) for index, task in tasks.items())
        elif self._processes:
            yield from self._on_processes(function, tasks)
        else:
            yield from on_threads(function, tasks, self._cores)

    def _on_processes(
        self, function: Callable[[Any], Any], tasks: Mapping[int, Any]
    ) -> Iterator[tuple[int, Any]]:
        if self._pool is None:
            context = multiprocessing.get_context("spawn")
            self._pool = futures.ProcessPoolExecutor(self._cores, context, _follow_parent)
        work = partial(run_pickled, pickle.dumps(function))
        with _ctrl_c_held():
            indices = {self._pool.submit(work, pickle.dumps(one)): i for i, one in tasks.items()}
        for done in futures.as_completed(indices):
            yield indices[done], done.result().opened()


def _reaches_processes(function: Callable[[Any], Any]) -> bool:
    """Whether a spawned process can rebuild a function and all that it holds."""
    try:
        pickled = pickle.dumps(function)
    except (pickle.PicklingError, AttributeError, TypeError):
        return False
    main_file = getattr(sys.modules["__main__"], "__file__", "")
    return os.path.isfile(main_file or "") or b"__main__" not in pickled


def usable_cores() -> int:
    """The cores that this process may use, which in a cluster's job are not all the machine's."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return getattr(os, "process_cpu_count", os.cpu_count)() or 1


@contextmanager
def _ctrl_c_held() -> Iterator[None]:
    """Processes that start in here do not hear Ctrl-C, even while they import their modules."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    earlier = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, earlier)


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end when it does, so that a kill leaves no orphans."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with suppress(OSError):  # Standard output is the parent's, and may be holding its JSON.
        os.dup2(2, 1)

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _keep(result: Mapping[str, Any], path: Path) -> None:
    archive = io.BytesIO()  # A zip file that meets a full disk fails again as it is collected.
    np.savez(archive, **result)
    with whole_file(path, overwrite=True) as draft:
        draft.write_bytes(archive.getbuffer())


def _resume(folder: Path, fingerprint: str, model_digest: str, count: int) -> dict[int, Any]:
    job = {"format_version": FORMAT_VERSION, "fingerprint": fingerprint, "tasks": count}
    label = folder / "job.json"
    if not label.exists():
        if any(folder.glob("task-*.npz")):
            raise InputError(f"{folder} holds results of an unknown job; choose another folder")
        require_writable(folder)
        # If another job labels the folder first, its label is judged below.
        with suppress(InputError), whole_file(label) as draft:
            draft.write_text(json.dumps(job | {"model_digest": model_digest}), "utf-8")
    try:
        found = dict(json.loads(label.read_text("utf-8")))
    except (ValueError, TypeError):
        raise InputError(f"{label} is damaged; choose another folder") from None
    check_format_version(found.get("format_version"), label)
    if found.pop("model_digest", model_digest) != model_digest or found != job:
        raise InputError(f"{folder} is the checkpoint of a different job; choose another folder")
    results = {}
    for index in range(count):
        # A missing or damaged result is computed again.
        with (
            suppress(FileNotFoundError, ValueError, EOFError, zipfile.BadZipFile),
            (folder / f"task-{index}.npz").open("rb") as file,
        ):
            results[index] = dict(np.load(file, allow_pickle=False))
    return results
