"""A calibration from its problem to its result: which search runs, and what is measured after."""

import itertools
import warnings
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from analytic.ladders.ladder import Floats
from scenarios.studies.calibration import objective, several_starts
from scenarios.studies.calibration.cutoffs import across_cutoffs, has_cutoff
from scenarios.studies.calibration.descent import End
from scenarios.studies.calibration.evaluations import Evaluations
from scenarios.studies.calibration.noise import simulation_covariance
from scenarios.studies.calibration.panels import UncomputableError
from scenarios.studies.calibration.problem import Problem
from scenarios.studies.calibration.reading import load_problem
from scenarios.studies.calibration.results import Calibration
from scenarios.studies.calibration.several_starts import Tick
from scenarios.studies.calibration.slopes import measure_slopes
from scenarios.studies.cautions import caught
from tradeladder.core.errors import InputError, ModelWarning
from tradeladder.core.parameters import keeps_warnings
from tradeladder.core.storage import user_path
from tradeladder.core.workers.jobs import Progress, Workers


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

    `problem` is a calibration file's path, or a dict with the keys of one (docs/calibration.md).
    More than one of `threads` (None for all cores) spawns processes, so a script then needs
    the guard `if __name__ == "__main__":`.
    """
    if not isinstance(problem, Problem):
        problem = load_problem(problem)
    folder = user_path(checkpoint) if checkpoint else None
    # A checkpoint goes on with the search that began it.
    evolves = problem.search._evolves or (folder is not None and (folder / "batch-1").is_dir())
    tick = _ticks(problem, progress, evolves)

    with Workers(threads, processes=True, scheduler=scheduler) as workers:
        with caught() as at_first:
            at_start = _start_moments(problem)
        model = Evaluations(
            problem,
            workers,
            folder,
            prefix="batch" if evolves else "round",
            points_per_task=4 if evolves or problem._is_balanced else 1,
            starts_alone=not evolves and scheduler is None,
        )
        end, method, doubts = _evolved(model, tick) if evolves else _descended(model, tick)
        position = end.position
        run = partial(model.run, position)
        slopes = measure_slopes(problem, position, run)
        noise = None
        if np.isfinite(problem.target_covariance()).all():
            noise = simulation_covariance(problem, position, partial(run, "noise"))
    with caught() as at_best:
        moments = objective.model_moments(problem, problem.at(position))
    for message in at_best:
        warnings.warn(message, ModelWarning, stacklevel=2)
    cautions = (
        *doubts,
        *(f"At the estimate, {message}." for message in at_best),
        *(f"At the start, {message}." for message in at_first if message not in at_best),
    )
    jacobian = slopes.values * np.ptp(problem.bounds, axis=0)
    record = (model.count, dict(model.failures), end.settled)
    found = Calibration(
        problem, position, moments, at_start, jacobian, *record, slopes, cautions, method, noise
    )
    found._cap_check.warn()
    return found


def _evolved(model: Evaluations, tick: Tick) -> tuple[End, str, list[str]]:
    """The best point, how it was found, and any doubts about it."""
    from scenarios.studies.calibration import evolution  # It is slow to import.

    if not model.problem.search.local:
        end = evolution.polish(model, evolution.evolve(model, tick), tick)
        return end, "differential evolution and a polish", []
    first = several_starts.own_start(model)
    model.require_solved(model(first[None]))
    return evolution.polish(model, first, tick), "one local search", []


def _descended(model: Evaluations, tick: Tick) -> tuple[End, str, list[str]]:
    """As `_evolved`. Unless the file fixes their number, searches that disagree get help."""
    settings = model.problem.search
    if has_cutoff(model.problem):
        first = several_starts.own_start(model)
        if not settings.local:
            first = several_starts.from_several_starts(model, tick).end.position
        return across_cutoffs(model, first, tick), "local searches at neighboring cutoffs", []
    if settings.local:
        return several_starts.from_own_start(model, tick), "one local search", []
    best = several_starts.from_several_starts(model, tick)
    method = f"local searches, of which {best.agreeing} of {best.searches} ended at their best"
    if best.is_confirmed:
        return best.end, method, []
    if settings.starts is not None:
        doubt = "The searches do not confirm each other; raise or drop starts in [search]."
        return best.end, method, [doubt]
    evolved, other_method, _ = _evolved(model, tick)
    ends = [best.end, evolved]
    nearer = objective.distance(model.problem, np.array([end.moments for end in ends])).argmin()
    return ends[nearer], f"{method}, and then {other_method}", []


def _ticks(problem: Problem, progress: Progress | None, evolves: bool) -> Tick:
    """What reports each round. Nobody knows how many several starts take, so the total grows."""
    settings = problem.search
    planned = settings.polish + settings.generations * (evolves and not settings.local)
    rounds = itertools.count(1)

    def tick() -> None:
        if progress is not None:
            done = next(rounds)
            progress(done, planned if done <= planned else done + 1)

    return tick


def _start_moments(problem: Problem) -> Floats:
    """The moments at the file's own parameters. Targets that the model lacks are refused here."""
    moments, _ = objective.attempt(problem, lambda: objective.model_moments(problem, problem.start))
    if np.isnan(moments).all():  # The start may lie outside the bounds, so look within them.
        try:
            with caught():
                objective.model_moments(problem, problem.at(np.full(len(problem.free), 0.5)))
        except UncomputableError as error:
            raise InputError(str(error)) from None
        except objective.FAILURES:
            pass  # The search may still find parameters that solve.
    return moments
