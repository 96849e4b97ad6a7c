"""Batches of work on a problem: shared among workers, counted, and kept in a checkpoint."""

import hashlib
import time
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from analytic.ladders.ladder import Floats
from scenarios.studies.calibration import objective
from scenarios.studies.calibration.problem import Problem
from tradeladder.core.caught_warnings import recorded_warnings
from tradeladder.core.checkpoints import (
    Finished,
    ModelRecord,
    model_record,
    open_checkpoint,
    same_numbers,
)
from tradeladder.core.errors import InputError, SolveError
from tradeladder.core.workers.jobs import Workers

# Starting processes takes seconds, so a quick model does without them for a while.
_QUICK_POINT, _QUICK_SEARCH = 0.04, 5.0  # Seconds.


class Evaluations:
    """Called with (N, P) positions, it returns the model's (N, M) moments.

    A search is deterministic, so it resumes by running again from its start and finding its earlier
    batches in the checkpoint. Each is recognized by its number and by the bytes of its positions.

    Parameters
    ----------
    problem, workers : what to compute, and who does.
    checkpoint : the folder, if there is one.
    prefix : batches in it are called `prefix`-1, `prefix`-2, and so on.
    points_per_task : how many positions a worker takes at once.
    starts_alone : work in this process for as long as the model proves quick.

    Attributes
    ----------
    count, failures : the evaluations so far, and how many of them failed for each reason.
    """

    def __init__(
        self,
        problem: Problem,
        workers: Workers,
        checkpoint: Path | None,
        *,
        prefix: str,
        points_per_task: int,
        starts_alone: bool,
    ) -> None:
        self.problem = problem
        self.count = 0
        self.failures: Counter[str] = Counter()
        self._workers = workers
        self._checkpoint = checkpoint
        self._prefix = prefix
        self._points_per_task = points_per_task
        self._starts_alone = starts_alone
        self._seconds = 0.0
        self._digest = ""
        self._batches = 0
        self._last: tuple[bytes, Floats] = (b"", np.empty(0))
        self._identity = problem.model_dump_json(exclude_defaults=True).encode()

    def __call__(self, positions: Floats) -> Floats:
        """(N, M) NaN where the model fails."""
        if self._last[0] == (key := positions.tobytes()):
            return self._last[1]
        size = self._points_per_task
        tasks = np.split(positions, range(size, len(positions), size))
        if self._batches == 0 and self._checkpoint:
            self._checkpoint, self._digest = open_checkpoint(
                self._checkpoint,
                self._fingerprint(positions),
                _model_record(self.problem),
                partial(self._is_stale, tasks),
                first_job=f"{self._prefix}-1",
                used=list(self.problem.targets),
            )
        results = self.batch(positions, partial(objective.evaluate, self.problem), tasks)
        self._last = (key, np.concatenate([result["moments"] for result in results]))
        return self._last[1]

    def batch(
        self, positions: Floats, function: Callable[[Any], Any], tasks: Iterable[Any]
    ) -> list[Any]:
        """The search's next tasks. Each result's `reasons` has an entry for each evaluation."""
        self._batches += 1
        results = self.run(positions, f"{self._prefix}-{self._batches}", function, list(tasks))
        reasons = [str(reason) for result in results for reason in result["reasons"]]
        self.count += len(reasons)
        self.failures.update(filter(None, reasons))
        return results

    def run(
        self, positions: Floats, name: str, function: Callable[[Any], Any], tasks: Sequence[Any]
    ) -> list[Any]:
        """Tasks that concern these positions, kept under `name` in the checkpoint."""
        folder = self._checkpoint / name if self._checkpoint else None
        fingerprint = self._fingerprint(positions)
        is_quick = self._seconds <= min(_QUICK_POINT * (self.count + 2), _QUICK_SEARCH)
        self._starts_alone &= is_quick
        workers = Workers(1) if self._starts_alone else self._workers
        began = time.process_time()
        results = workers.run(function, tasks, folder, fingerprint, model_digest=self._digest)
        self._seconds += time.process_time() - began
        return results

    def _fingerprint(self, positions: Floats) -> str:
        return hashlib.sha256(self._identity + positions.tobytes()).hexdigest()

    def _is_stale(self, tasks: Sequence[Floats], finished: Finished) -> bool:
        """Whether the saved results of the first batch disagree with a fresh computation."""
        for index, saved in finished:
            with recorded_warnings(show=False):
                fresh = [objective.moments_at(self.problem, one)[0] for one in tasks[index]]
            if not same_numbers(saved["moments"], fresh):
                return True
            if np.isfinite(fresh).any():
                break
        return False

    def require_solved(self, moments: Floats) -> None:
        """Refuse to go on if the model has failed at all of a search's first positions."""
        if np.isfinite(moments).all(axis=1).any():
            return
        kind, _, reason = self.failures.most_common(1)[0][0].partition(": ")
        if kind == InputError.__name__:
            raise InputError(reason)
        raise SolveError(f"the model fails wherever the search would start: {reason or kind}")


def _model_record(problem: Problem) -> ModelRecord:
    """What a checkpoint knows of the model, from a point near each end of the box's diagonal."""
    diagonal = [partial(problem.at, np.full(len(problem.free), x / 10)) for x in range(2, 9)]
    record = model_record(type(problem.start), diagonal, reversed(diagonal))
    if any(target.function for target in problem.targets.values()):
        with recorded_warnings(show=False):  # A changed function is a changed model.
            moments, _ = objective.moments_at(problem, np.full(len(problem.free), 0.5))
        record.moments.append(dict(zip(problem.targets, moments.tolist(), strict=True)))
    return record
