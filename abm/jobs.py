"""Run independent tasks on threads, processes or a cluster, and resume them from a checkpoint."""

import json
import multiprocessing
import os
import signal
import threading
import zipfile
from collections.abc import Callable, Generator, Mapping, Sequence
from concurrent import futures
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, Self

import numpy as np

from analytic.errors import InputError, raise_together, range_fault
from analytic.storage import FORMAT_VERSION, check_format_version, whole_file

Progress = Callable[[int, int], None]
MAX_THREADS = 1024
_CONNECT_SECONDS = 10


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
        self._cores = threads or os.cpu_count() or 1
        self._processes, self._scheduler = processes, scheduler
        self._pool: futures.Executor | None = None
        self._client: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)  # Waits only for tasks that have begun.
        if self._client is not None:
            self._client.close()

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
        folder = None if checkpoint is None else Path(checkpoint)
        results = {} if folder is None else _resume(folder, fingerprint, model_digest, len(tasks))
        pending = {index: task for index, task in enumerate(tasks) if index not in results}
        place = self._on_cores if self._scheduler is None or not pending else self._on_cluster
        with closing(place(function, pending)) as finishing:
            for index, result in finishing:
                results[index] = result
                if folder is not None:
                    with whole_file(folder / f"task-{index}.npz", overwrite=True) as partial:
                        np.savez(partial, **result)
                if progress is not None:
                    progress(len(results), len(tasks))
        return [results[index] for index in range(len(tasks))]

    def _on_cores(
        self, function: Callable[[Any], Any], tasks: Mapping[int, Any]
    ) -> Generator[tuple[int, Any], None, None]:
        if self._cores == 1 or len(tasks) <= 1:
            yield from ((index, function(task)) for index, task in tasks.items())
            return
        if self._pool is None:
            context = multiprocessing.get_context("spawn")
            self._pool = (
                futures.ProcessPoolExecutor(self._cores, context, initializer=_follow_parent)
                if self._processes
                else futures.ThreadPoolExecutor(self._cores)
            )
        indices = {self._pool.submit(function, task): index for index, task in tasks.items()}
        yield from ((indices[done], done.result()) for done in futures.as_completed(indices))

    def _on_cluster(
        self, function: Callable[[Any], Any], tasks: Mapping[int, Any]
    ) -> Generator[tuple[int, Any], None, None]:
        try:
            from distributed import Client, as_completed
        except ImportError:
            raise InputError('a scheduler needs an extra: pip install ".[cluster]"') from None
        if self._client is None:
            try:
                self._client = Client(
                    self._scheduler, timeout=_CONNECT_SECONDS, set_as_default=False
                )
            except (OSError, ValueError) as error:
                raise InputError(
                    f"cannot reach a scheduler at {self._scheduler}: {error}"
                ) from None
        client = self._client
        indices = {client.submit(function, task, pure=False): i for i, task in tasks.items()}
        for done in as_completed(indices, loop=client.loop):
            yield indices.pop(done), done.result()


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end when it does, so that a kill leaves no orphans."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _resume(folder: Path, fingerprint: str, model_digest: str, count: int) -> dict[int, Any]:
    job = {"format_version": FORMAT_VERSION, "fingerprint": fingerprint, "tasks": count}
    label = folder / "job.json"
    if not label.exists():
        if any(folder.glob("task-*.npz")):
            raise InputError(f"{folder} holds results of an unknown job; choose another folder")
        with whole_file(label) as partial:
            partial.write_text(json.dumps(job | {"model_digest": model_digest}))
    try:
        found = dict(json.loads(label.read_text()))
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
