"""The mistakes in a calibration file that show before any model is solved."""

import itertools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from analytic.ladders.ladder import Floats
from scenarios.studies.calibration.problem import Covariance, Problem
from scenarios.studies.calibration.targets import target_faults
from tradeladder.core.errors import InputError, unknown_name


def stray_names(problem: Problem) -> list[str]:
    """A matrix may cover more than the targets. If it also misses one, a name is misspelt."""
    names = [] if problem.covariance is None else problem.covariance.names
    missed = [name for name in problem.targets if name not in names]
    strays = [name for name in names if name not in problem.targets]
    return [unknown_name("target in [covariance]", name, missed) for name in strays if missed]


def faults_of_bounds(problem: Problem) -> list[str]:
    """Those of the free and the tied parameters."""
    start, faults = problem.start, []
    for name, like in problem.tied.items():
        if like not in problem.free or name in problem.free:
            faults.append(f"{name} can be tied only if it is not free and {like} is")
        elif name not in start.to_dict():
            faults.append(unknown_name("parameter", name, start.to_dict()))
    for name, (low, high) in problem.free.items():
        if low >= high:
            faults.append(f"{name}: the lower bound must be below the upper bound")
        if type(start.to_dict().get(name)) in (int, bool, str):
            faults.append(f"{name} is not continuous, so it cannot be free; sweep over it instead")
            continue
        for bound, other in ((low, high), (high, low)):
            try:
                start.replace(**{name: bound})
            except InputError as error:
                try:  # An open limit, such as leader_weight < 0.5, may serve as a bound.
                    start.replace(**{name: np.nextafter(bound, other)})
                except InputError:
                    faults.append(str(error))
    return list(dict.fromkeys(faults))


def _covariance_faults(given: Covariance) -> list[str]:
    faults = []
    if {len(given.matrix), *map(len, given.matrix)} != {len(given.names)}:
        return ["the covariance matrix needs one row and one column for each name"]
    if len(set(given.names)) < len(given.names):
        faults.append("the covariance's names must differ from each other")
    if given.names and (np.diag(given.matrix) < 0).any():
        return [*faults, "the covariance matrix cannot hold a negative variance"]
    if not np.allclose(given.matrix, np.transpose(given.matrix), atol=0):
        faults.append("the covariance matrix must be symmetric")
    return faults


def faults_of_targets(problem: Problem, file_of: Callable[[tuple], Path | None]) -> list[str]:
    """Each fault names the targets file, if `file_of` says that its key came from there."""

    def blamed(found: list[str], *place: str) -> list[str]:
        return [f"{file_of(place)}: {fault}" if file_of(place) else fault for fault in found]

    faults = []
    if not isinstance(problem.transition.get("to", {}), dict):
        faults.append("[transition] needs to = {name = value}")
    for name, target in problem.targets.items():
        if target.value == 0 and problem.distance not in ("squares", "optimal"):
            zero = f'{name} is 0, so it has no relative error; drop it, or use distance = "squares"'
            faults += blamed([zero], "targets", name, "value")
        own = target_faults(name, target, problem.start, bool(problem.transition))
        faults += blamed(own, "targets", name)
    if problem.covariance is not None and (wrong := _covariance_faults(problem.covariance)):
        return [*faults, *blamed(wrong, "covariance")]
    if problem.distance == "optimal":
        matrix = problem.target_covariance()
        if names := ", ".join(itertools.compress(problem.targets, ~(np.diag(matrix) > 0))):
            faults.append(
                "optimal weighting needs a positive standard error for every target, and that of "
                f"{names} is zero or missing; give it one, or leave the target out"
            )
        elif names := ", ".join(itertools.compress(problem.targets, _are_dependent(matrix))):
            faults.append(
                f"the covariance of {names} is singular; drop a target that the others imply"
            )
    return faults


def _are_dependent(covariance: Floats) -> Any:
    """(M,) whether a target is part of a combination that has no variance."""
    sizes = np.sqrt(np.diag(covariance))
    variances, directions = np.linalg.eigh(covariance / np.outer(sizes, sizes))
    return (np.abs(directions[:, variances < 1e-10]) > 1e-3).any(axis=1)
