"""Run independent tasks on threads, processes or a cluster, and resume them from a checkpoint."""

import json
import multiprocessing
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent import futures
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from analytic.errors import InputError
from analytic.storage import FORMAT_VERSION, check_format_version, whole_file


def run_jobs(
    function: Callable[[Any], Any],
    tasks: Sequence[Any],
    *,
    threads: int | None = None,
    processes: bool = False,
    scheduler: str | None = None,
    checkpoint: str | Path | None = None,
    fingerprint: str = "",
    progress: Callable[[int, int], None] | None = None,
) -> list[Any]:
    """`function` of each task, in the tasks' order.

    With a `checkpoint` folder, results must be dicts of arrays. Each is kept there, and a later
    call with the same `fingerprint` computes only the rest.
    """
    folder = None if checkpoint is None else Path(checkpoint)
    results = {} if folder is None else _resume(folder, fingerprint, len(tasks))
    pending = {index: task for index, task in enumerate(tasks) if index not in results}
    finishing = (
        _on_cores(function, pending, threads or os.cpu_count() or 1, processes)
        if scheduler is None
        else _on_cluster(function, pending, scheduler)
    )
    with closing(finishing):  # type: ignore[type-var]
        for index, result in finishing:
            results[index] = result
            if folder is not None:
                with whole_file(folder / f"task-{index}.npz", overwrite=True) as partial:
                    np.savez(partial, **result)
            if progress is not None:
                progress(len(results), len(tasks))
    return [results[index] for index in range(len(tasks))]


def _resume(folder: Path, fingerprint: str, count: int) -> dict[int, Any]:
    job = {"format_version": FORMAT_VERSION, "fingerprint": fingerprint, "tasks": count}
    label = folder / "job.json"
    if not label.exists():
        with whole_file(label) as partial:
            partial.write_text(json.dumps(job))
    found = json.loads(label.read_text())
    check_format_version(found.get("format_version"), label)
    if found != job:
        raise InputError(f"{folder} is the checkpoint of a different job; choose another folder")
    files = {index: folder / f"task-{index}.npz" for index in range(count)}
    return {index: dict(np.load(file)) for index, file in files.items() if file.exists()}


def _on_cores(
    function: Callable[[Any], Any], tasks: Mapping[int, Any], cores: int, processes: bool
) -> Iterator[tuple[int, Any]]:
    if cores == 1:
        yield from ((index, function(task)) for index, task in tasks.items())
        return
    pool = (
        futures.ProcessPoolExecutor(cores, multiprocessing.get_context("spawn"))
        if processes
        else futures.ThreadPoolExecutor(cores)
    )
    try:
        indices = {pool.submit(function, task): index for index, task in tasks.items()}
        yield from ((indices[done], done.result()) for done in futures.as_completed(indices))
    finally:
        pool.shutdown(cancel_futures=True)


def _on_cluster(
    function: Callable[[Any], Any], tasks: Mapping[int, Any], scheduler: str
) -> Iterator[tuple[int, Any]]:
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise InputError('a scheduler needs the cluster extra: pip install ".[cluster]"') from None
    with Client(scheduler, set_as_default=False) as client:
        indices = {client.submit(function, task, pure=False): i for i, task in tasks.items()}
        yield from (
            (indices[done], done.result()) for done in as_completed(indices, loop=client.loop)
        )
