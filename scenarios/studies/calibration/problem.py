"""What a calibration file says: free parameters, targets, the distance and the search."""

import itertools
import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
import pydantic
from pydantic import Field

from analytic.core.errors import InputError, ModelWarning, raise_together, unknown_name
from analytic.core.parameters import Parameters
from analytic.core.storage import FORMAT_VERSION, check_format_version, user_path
from analytic.ladders.ladder import Floats
from scenarios.inputs.model_files import find_model, is_model_file
from scenarios.inputs.scenario import read_toml
from scenarios.studies.calibration.panels import PanelFunction
from scenarios.studies.calibration.target_files import (
    targets_file_of,
    typed_errors,
    with_targets_file,
)
from scenarios.studies.calibration.targets import Target, target_faults, unit_doubt

_EXAMPLES = Path(__file__).parents[2] / "examples"
MARGIN = 1e-9  # Of the box. Positions stay so far inside, since a bound may be an open limit.


class _Section(pydantic.BaseModel):
    model_config = Target.model_config


class _Covariance(_Section):
    names: list[str]
    matrix: list[list[float]]


class _Search(_Section):
    seed: int = Field(default=1, ge=0)
    local: bool = False
    population: int = Field(default=5, ge=2, le=1000)
    generations: int = Field(default=40, ge=0, le=100_000)
    polish: int = Field(default=60, ge=0, le=10_000)
    starts: int | None = Field(default=None, ge=1, le=1000)

    @property
    def _evolves(self) -> bool:
        """Whether the file asks for differential evolution, by naming one of its settings."""
        named = self.model_fields_set & {"seed", "population", "generations"}
        return bool(named) and self.starts is None and not self.local


class Problem(_Section):
    """A checked calibration file. The manual's page on calibration describes each key."""

    format_version: int = FORMAT_VERSION
    title: str = "Calibration"
    model: str
    distance: Literal["symmetric", "relative", "squares", "relative_squares", "optimal"] = (
        "symmetric"
    )
    parameters: dict[str, Any] = {}
    free: dict[str, Annotated[list[float], Field(min_length=2, max_length=2)]] = Field(min_length=1)
    tied: dict[str, str] = {}
    targets: dict[str, Target] = Field(min_length=1)
    covariance: _Covariance | None = None
    simulation: dict[Literal["lines", "years", "seed", "replications"], int] = {}
    transition: dict[Literal["to", "announced", "phase_in", "start", "step"], Any] = {}
    search: _Search = _Search()
    # Targets whose standard error came from a targets file, and so yields to a covariance.
    _inherited_errors: frozenset[str] = frozenset()
    _own_covariance: bool = False  # Whether the matrix is typed in the calibration file itself.
    _found: Parameters | None = None  # A model file is read once, and then travels to the workers.

    @property
    def start(self) -> Parameters:
        """The model with the file's fixed changes."""
        if self._found is None:
            return find_model(self.model, self.parameters)
        return self._found.replace(**self.parameters)

    @property
    def bounds(self) -> Floats:
        """(2, P) lower and upper bounds."""
        return np.array(list(self.free.values()), float).T

    @property
    def data(self) -> Floats:
        """(M,) the targets' values."""
        return np.array([target.value for target in self.targets.values()])

    @property
    def is_noisy(self) -> bool:
        """Whether any target is matched by simulation."""
        return any(self._is_simulated(*item) for item in self.targets.items())

    def _is_simulated(self, name: str, target: Target) -> bool:
        model = self._found or self.start
        return model._is_simulated(asked=target.simulated) or target._needs_panel(name, type(model))

    def _only(self, chosen: Iterable[Any]) -> Self:
        """The problem with the targets for which `chosen` is true."""
        targets = dict(itertools.compress(self.targets.items(), chosen))
        return self.model_copy(update={"targets": targets})

    def _with_later_seed(self, later: int) -> Self:
        """The problem on other random numbers."""
        seed = (self.simulation.get("seed", 1) + later) % 2**63
        return self.model_copy(update={"simulation": self.simulation | {"seed": seed}})

    @property
    def _is_balanced(self) -> bool:
        """Whether every target is an exact moment of the balanced growth path."""
        return not (self.is_noisy or any(map(self._is_dated, self.targets.values())))

    def _is_dated(self, target: Target) -> bool:
        """Whether a target lies on the transition. On a balanced path, all windows are alike."""
        return bool(self.transition) and target._window is not None

    def at(self, position: Floats) -> Parameters:
        """The parameters at a position in the unit box that the bounds span."""
        low, high = self.bounds
        margin = MARGIN * (high - low)
        values = np.clip(low + position * (high - low), low + margin, high - margin)
        return self.start.replace(**self._with_tied(dict(zip(self.free, values, strict=True))))

    def _with_tied(self, free: dict[str, float]) -> dict[str, float]:
        """Values of free parameters, with those of the parameters that follow them."""
        return free | {name: free[like] for name, like in self.tied.items() if like in free}

    def target_covariance(self) -> Floats:
        """(M, M) from the standard errors and the covariance matrix; NaN if neither is given.

        A standard error beside the matrix sets its target's variance and keeps the correlations.
        """
        errors = np.array([target.standard_error for target in self.targets.values()], float)
        matrix = np.diag(errors**2)
        if self.covariance is not None:
            names = self.covariance.names
            ours = [i for i, name in enumerate(self.targets) if name in names]
            theirs = [names.index(name) for name in self.targets if name in names]
            matrix[np.ix_(ours, ours)] = np.array(self.covariance.matrix)[np.ix_(theirs, theirs)]
            for i in ours:
                typed = list(self.targets)[i] not in self._inherited_errors
                # An error that only repeats the matrix leaves its last digits alone.
                if typed and abs(errors[i] ** 2 - matrix[i, i]) > 1e-12 * matrix[i, i]:
                    factor = errors[i] / np.sqrt(matrix[i, i]) if matrix[i, i] > 0 else 0.0
                    matrix[i] *= factor
                    matrix[:, i] *= factor
                    matrix[i, i] = errors[i] ** 2
        return matrix


def load_problem(
    source: str | Path | Mapping[str, Any], changes: Mapping[str, Any] | None = None
) -> Problem:
    """Read a file, an example by its model's name, or a mapping, and change fixed parameters."""
    if isinstance(source, Mapping):
        path, content = Path("calibration"), dict(source)
    elif is_model_file(source):
        raise InputError(
            f'a calibration needs targets: write a TOML file with model = "{source}", [free] and '
            "[targets], and name that"
        )
    elif isinstance(source, str | PathLike):
        path = _file(user_path(source))
        content = read_toml(path)
    else:
        raise InputError(
            "a calibration is a file, an example's name or a mapping of free parameters and "
            f"targets, not a {type(source).__name__}"
        )
    check_format_version(content.get("format_version", FORMAT_VERSION), path)
    given = content.get("model")
    if isinstance(given, Parameters):  # From Python, the model itself may stand for its name.
        content["model"] = given.model_name
        content["parameters"] = given.to_dict() | dict(content.get("parameters", {}))
    own_covariance = "covariance" in content
    typed = typed_errors(content)
    file_of = partial(targets_file_of, dict(content), path.parent)
    content = with_targets_file(content, path.parent)
    if isinstance(content.get("targets"), dict):
        content["targets"] = {
            name: _as_table(name, target, path.parent)
            for name, target in content["targets"].items()
        }
    try:
        problem = Problem(**content)
    except pydantic.ValidationError as error:
        raise_together(f"{file_of(f['loc']) or path}: {_worded(f)}" for f in error.errors())
        raise
    problem = problem.model_copy(update={"parameters": problem.parameters | dict(changes or {})})
    if not isinstance(given, Parameters):
        given = find_model(problem.model, problem.parameters, path.parent)
    problem._found = given
    if own_covariance:
        problem._own_covariance = True
        problem._inherited_errors = frozenset(problem.targets) - typed
    raise_together(
        [
            *(
                f"{name} is tied, so it cannot be set"
                for name in changes or ()
                if name in problem.tied
            ),
            *_bound_faults(problem),
            *_target_faults(problem, file_of),
            *(_stray_names(problem) if own_covariance else ()),
        ]
    )
    for name, target in problem.targets.items():
        if doubt := unit_doubt(name, target, problem.start):
            where = file_of(("targets", name, "value")) or path
            warnings.warn(f"{where}: {doubt}", ModelWarning, stacklevel=2)
    return problem


def _as_table(name: str, target: Any, folder: Path) -> dict[str, Any]:
    """A target's keys, with its function found."""
    if not isinstance(target, dict):
        return {"value": target}
    if target.get("function") is None:
        return target
    try:
        return target | {"function": PanelFunction.found(target["function"], folder)}
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def unused_settings(problem: Problem) -> list[str]:
    """A sentence for each part of the file that has no effect on the estimates."""
    found = []
    if problem.simulation and not problem.is_noisy:
        found.append(
            "No target has simulated = true, so [simulation] only passes to scenario.toml."
        )
    if problem.transition and not any(map(problem._is_dated, problem.targets.values())):
        found.append("No target has a year, so [transition] is not used.")
    search = problem.search
    unused = {"population", "generations"} | ({"seed", "starts"} if search.local else set())
    names = ", ".join(sorted(search.model_fields_set & unused))
    if names and not search._evolves:
        found.append(f"A local search does not use {names} in [search].")
    found += [
        f"{name} follows {like}, so its value in [parameters] holds only in the column `start`."
        for name, like in problem.tied.items()
        if name in problem.parameters
    ]
    if problem.covariance is not None and problem._own_covariance:
        spare = [name for name in problem.covariance.names if name not in problem.targets]
        if spare:
            found.append(f"These names in [covariance] are not targets: {', '.join(spare)}.")
    return found


def _stray_names(problem: Problem) -> list[str]:
    """A matrix may cover more than the targets. If it also misses one, a name is misspelt."""
    names = [] if problem.covariance is None else problem.covariance.names
    missed = [name for name in problem.targets if name not in names]
    strays = [name for name in names if name not in problem.targets]
    return [unknown_name("target in [covariance]", name, missed) for name in strays if missed]


def _file(source: Path) -> Path:
    if source.is_file() or source.suffix:
        return source
    examples = {
        path.stem.removeprefix("calibrate_"): path for path in sorted(_EXAMPLES.glob("*.toml"))
    }
    if str(source) not in examples:
        raise InputError(f"no such file: {source}; the examples are {', '.join(examples)}")
    return examples[str(source)]


def _worded(fault: Mapping[str, Any]) -> str:
    place = fault["loc"]
    if fault["type"] == "extra_forbidden":
        sections: dict[str, Any] = {"targets": Target, "search": _Search, "covariance": _Covariance}
        return unknown_name("key", place[-1], sections.get(place[0], Problem).model_fields)
    return f"{'.'.join(map(str, place))}: {fault['msg'].lower()}"


def _bound_faults(problem: Problem) -> list[str]:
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


def _covariance_faults(given: _Covariance) -> list[str]:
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


def _target_faults(problem: Problem, file_of: Callable[[tuple], Path | None]) -> list[str]:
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
