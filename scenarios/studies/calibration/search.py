"""Differential evolution, then a local polish, in the unit box that the bounds span."""

import hashlib
import warnings
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import optimize
from scipy.stats import qmc

from abm.workers.jobs import Progress, Workers
from analytic.core.errors import InputError, ModelWarning, SolveError
from analytic.core.parameters import Parameters
from analytic.core.storage import user_path
from analytic.ladders.ladder import Floats
from analytic.reporting.results import keeps_warnings
from scenarios.studies.calibration import objective
from scenarios.studies.calibration.problem import Problem, load_problem
from scenarios.studies.calibration.results import Calibration
from scenarios.studies.calibration.slopes import measure_slopes
from scenarios.studies.cautions import caught
from scenarios.studies.checkpoints import (
    Finished,
    ModelRecord,
    model_record,
    open_checkpoint,
    same_numbers,
)

_POINTS_PER_TASK = 4
_EXACT_STEP = 1e-4
_SIMULATED_STEP = 2e-2  # Simulated moments jump, so a small step would measure only the jumps.
_EXACT_RADIUS, _SIMULATED_RADIUS = 1e-7, 2e-3  # At which the polish ends.


@keeps_warnings
def calibrate(
    problem: Problem | str | Path | Mapping[str, Any],
    *,
    threads: int | None = 1,
    scheduler: str | None = None,
    checkpoint: str | Path | None = None,
    progress: Progress | None = None,
) -> Calibration:
    """Minimize the distance to the targets. The result does not depend on who computes it.

    More than one of `threads` (None for all cores) spawns processes, so a script then needs
    the guard `if __name__ == "__main__":`.
    """
    if not isinstance(problem, Problem):
        problem = load_problem(problem)
    settings = problem.search
    total = settings.polish + (0 if settings.local else settings.generations)
    rounds = iter(range(1, total + 1))

    def tick() -> None:
        if progress is not None:
            progress(next(rounds), total)

    with Workers(threads, processes=True, scheduler=scheduler) as workers:
        with caught() as at_first:
            at_start = _start_moments(problem)
        model = _Model(problem, workers, checkpoint)
        first = _at_start(model) if settings.local else _evolve(model, tick)
        position, settled = _polish(model, first, tick)
        jacobian = model.jacobian(position)[1]
        slopes = measure_slopes(problem, position, partial(model.run, "slopes", position))
    with caught() as at_best:
        moments = objective.model_moments(problem, problem.at(position))
    for message in at_best:
        warnings.warn(message, ModelWarning, stacklevel=2)
    cautions = (
        *(f"At the estimate, {message}." for message in at_best),
        *(f"At the start, {message}." for message in at_first if message not in at_best),
    )
    record = (model.count, dict(model.failures), settled)
    return Calibration(problem, position, moments, at_start, jacobian, *record, slopes, cautions)


def _start_moments(problem: Problem) -> Floats:
    """The moments at the file's own parameters. Targets that the model lacks are refused here."""
    moments = _moments_or_nan(problem, lambda: problem.start)
    if np.isnan(moments).all():  # The start may lie outside the bounds, so look within them.
        try:
            with caught():
                objective.model_moments(problem, problem.at(np.full(len(problem.free), 0.5)))
        except objective.UnknownMomentsError as error:
            raise InputError(str(error)) from None
        except (InputError, SolveError, np.linalg.LinAlgError):
            pass  # The search may still find parameters that solve.
    return moments


def _moments_or_nan(problem: Problem, parameters: Callable[[], Parameters]) -> Floats:
    try:
        return objective.model_moments(problem, parameters())
    except (InputError, SolveError, np.linalg.LinAlgError):
        return np.full(len(problem.targets), np.nan)


class _Model:
    """Moments at batches of positions. The search is repeatable, so resuming replays batches."""

    def __init__(self, problem: Problem, workers: Workers, checkpoint: str | Path | None) -> None:
        self.problem, self._workers = problem, workers
        self._checkpoint = user_path(checkpoint) if checkpoint else None
        self._digest = ""
        self.count, self._batches = 0, 0
        self.failures: Counter[str] = Counter()
        self._last: tuple[bytes, Floats] = (b"", np.empty(0))
        self._identity = problem.model_dump_json(exclude_defaults=True).encode()

    def __call__(self, positions: Floats) -> Floats:
        if self._last[0] == (key := positions.tobytes()):
            return self._last[1]
        self._batches += 1
        tasks = np.split(positions, range(_POINTS_PER_TASK, len(positions), _POINTS_PER_TASK))
        if self._batches == 1 and self._checkpoint:
            self._checkpoint, self._digest = open_checkpoint(
                self._checkpoint,
                self._fingerprint(positions),
                _model_record(self.problem),
                partial(self._is_stale, tasks),
                first_job="batch-1",
            )
        evaluate = partial(objective.evaluate, self.problem)
        results = self.run(f"batch-{self._batches}", positions, evaluate, tasks)
        self.count += len(positions)
        self.failures.update(str(why) for result in results for why in result["reasons"] if why)
        self._last = (key, np.concatenate([result["moments"] for result in results]))
        return self._last[1]

    def run(
        self, name: str, positions: Floats, function: Callable[[Any], Any], tasks: Sequence[Any]
    ) -> list[Any]:
        """Tasks that concern these positions, kept under `name` in the checkpoint."""
        folder = self._checkpoint / name if self._checkpoint else None
        fingerprint = self._fingerprint(positions)
        return self._workers.run(function, tasks, folder, fingerprint, model_digest=self._digest)

    def _fingerprint(self, positions: Floats) -> str:
        return hashlib.sha256(self._identity + positions.tobytes()).hexdigest()

    def _is_stale(self, tasks: Sequence[Floats], finished: Finished) -> bool:
        """Whether the saved results of the first batch disagree with a fresh computation."""
        problem = self.problem
        for index, saved in finished:
            with caught():
                fresh = [_moments_or_nan(problem, partial(problem.at, x)) for x in tasks[index]]
            if not same_numbers(saved["moments"], fresh):
                return True
            if np.isfinite(fresh).any():
                break
        return False

    def solvable(self, positions: Floats) -> Floats:
        """A search's first positions, refused if the model fails at all of them."""
        if not np.isfinite(self(positions)).all(axis=1).any():
            kind, _, reason = self.failures.most_common(1)[0][0].partition(": ")
            if kind == InputError.__name__:
                raise InputError(reason)
            raise SolveError(f"the model fails wherever the search would start: {reason or kind}")
        return positions

    def jacobian(self, position: Floats) -> tuple[Floats, Floats]:
        """Moments (M,) and their slopes (M, P), one-sided at a bound or beside a failure."""
        steps = np.eye(len(position)) * (_SIMULATED_STEP if self.problem.is_noisy else _EXACT_STEP)
        points = np.clip(np.vstack([position, position + steps, position - steps]), 0, 1)
        moments = self(points).copy()
        failed = ~np.isfinite(moments).all(axis=1)
        moments[failed], points[failed] = moments[0], position
        (above, below), (right, left) = np.split(moments[1:], 2), np.split(points[1:], 2)
        widths = np.diag(right - left)
        return moments[0], (above - below).T / np.where(widths > 0, widths, np.inf)


def _model_record(problem: Problem) -> ModelRecord:
    """What a checkpoint knows of the model, from a point near each end of the box's diagonal."""
    diagonal = [partial(problem.at, np.full(len(problem.free), x / 10)) for x in range(2, 9)]
    return model_record(type(problem.start), diagonal, reversed(diagonal))


def _at_start(model: _Model) -> Floats:
    """The position of the file's own parameters, or the nearest one within the bounds."""
    (low, high), values = model.problem.bounds, model.problem.start.to_dict()
    position = ([values[name] for name in model.problem.free] - low) / (high - low)
    return model.solvable(position.clip(0, 1)[None])[0]


def _evolve(model: _Model, tick: Callable[[], None]) -> Floats:
    """The best position that differential evolution finds from a Latin hypercube."""
    size, settings = len(model.problem.free), model.problem.search
    points = qmc.LatinHypercube(size, rng=settings.seed).random(max(5, settings.population * size))
    return optimize.differential_evolution(
        lambda columns: objective.distance(model.problem, model(columns.T)),
        [(0, 1)] * size,
        maxiter=settings.generations,
        rng=settings.seed,
        # On a binary grid, positions pass through the optimizer's scaling unchanged.
        init=model.solvable(np.round(points * 2**30) / 2**30),
        tol=1e-8,
        polish=False,
        vectorized=True,
        updating="deferred",
        callback=lambda intermediate_result: tick(),
    ).x


def _polish(model: _Model, position: Floats, tick: Callable[[], None]) -> tuple[Floats, bool]:
    """Minimize the linearized distance in a trust region, which copes with its kinks.

    Also returns whether the region shrank to nothing before the rounds ran out.
    """
    problem, radius = model.problem, 0.1
    shrink = 0.25 ** np.arange(4)
    for _ in range(problem.search.polish):
        moments, jacobian = model.jacobian(position)
        errors = objective.residuals(problem, moments)
        nudge = 1e-7
        slopes = (objective.residuals(problem, moments + nudge * jacobian.T) - errors).T / nudge
        steps = [
            _step(problem, errors, slopes, np.maximum(-position, -r), np.minimum(1 - position, r))
            for r in radius * shrink
        ]
        trials = np.clip(position + np.array(steps), 0, 1)
        distances = objective.distance(problem, model(trials))
        best = int(distances.argmin())
        if distances[best] < objective.distance(problem, moments) * (1 - 1e-8):
            position, radius = trials[best], min(1.0, 3 * radius * shrink[best])
        else:
            radius *= shrink[-1] / 4
        tick()
        if radius < (_SIMULATED_RADIUS if problem.is_noisy else _EXACT_RADIUS):
            return position, True
    return position, False


def _step(problem: Problem, errors: Floats, slopes: Floats, low: Floats, high: Floats) -> Floats:
    if not objective.is_absolute(problem):
        return optimize.lsq_linear(slopes, -errors, (low, high), method="bvls", tol=1e-14).x
    count, size = slopes.shape
    program = optimize.linprog(
        np.r_[np.zeros(size), np.ones(count)],
        A_ub=np.block([[slopes, -np.eye(count)], [-slopes, -np.eye(count)]]),
        b_ub=np.r_[-errors, errors],
        bounds=[*zip(low, high, strict=True), *[(0, None)] * count],
    )
    return program.x[:size] if program.success else np.zeros(size)
