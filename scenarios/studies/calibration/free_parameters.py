"""The tables [free] and [tied]: parameters, elements of vectors, and the sizes of changes."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from scenarios.inputs.estimated_changes import TO, is_settable, new_values, with_new_values
from scenarios.studies.calibration.problem import Problem, estimates_change, has_dated_targets
from tradeladder.core.errors import InputError, raise_together
from tradeladder.core.parameters import name_fault, named_values
from tradeladder.core.vectors import element_names, is_vector


def undotted(table: Any) -> Any:
    """TOML reads `to.tariff = ...` as a table `to`. Here its keys get their full names again."""
    if not (isinstance(table, dict) and isinstance(table.get("to"), dict)):
        return table
    sizes = {TO + name: value for name, value in table["to"].items()}
    raise_together(f"{name} is given twice" for name in sizes if name in table)
    return {name: value for name, value in table.items() if name != "to"} | sizes


def spelled_out(problem: Problem) -> Problem:
    """The problem with each free or tied vector replaced by its elements.

    A vector that is tied to another follows it element by element. One that is tied to a number,
    which may be an element of its own, has that value throughout.
    """
    values = problem.start.to_dict()
    values |= {TO + name: value for name, value in values.items()}
    to = problem.transition.get("to")
    if isinstance(to, dict):  # The change may give a vector another length.
        values |= {TO + str(name): x for name, x in to.items() if is_vector(x)}
    free = [(one, x) for name, x in problem.free.items() for one in element_names(name, values)]
    tied = []
    for name, like in problem.tied.items():
        followers, leaders = element_names(name, values), element_names(like, values)
        if leaders == [like]:
            tied += [(one, like) for one in followers if one != like or one == name]
        elif len(leaders) == len(followers):
            tied += zip(followers, leaders, strict=True)
        else:
            raise InputError(f"{name} cannot follow {like}, which has {len(leaders)} elements")
    raise_together(
        f"{name} is given twice, by itself and within its vector; give one or the other"
        for names in ([name for name, _ in pairs] for pairs in (free, tied))
        for name in dict.fromkeys(names)
        if names.count(name) > 1
    )
    return problem.model_copy(update={"free": dict(free), "tied": dict(tied)})


def with_starting_sizes(problem: Problem) -> Problem:
    """The problem whose `to` holds every estimated change, by default midway between its bounds."""
    if not estimates_change(problem):
        return problem
    to = problem.transition.get("to", {})
    if not isinstance(to, dict):
        raise InputError("[transition] needs to = {name = value}")
    names = [name for name in [*problem.free, *problem.tied] if name.startswith(TO)]
    raise_together(
        f"{name} needs exactly one year of the path in [transition] that sets it"
        for name in names
        if not is_settable(to, name)
    )
    starts = {name: (low + high) / 2 for name, (low, high) in problem.free.items()}
    starts |= {name: starts.get(like, 0) for name, like in problem.tied.items()}
    missing = {name: starts[name] for name in names if name not in new_values(to)}
    transition = problem.transition | {"to": with_new_values(to, missing)}
    return problem.model_copy(update={"transition": transition})


def faults_of_free(problem: Problem) -> list[str]:
    """Those of the free and the tied parameters."""
    faults = []
    for name, like in problem.tied.items():
        if like not in problem.free or name in problem.free:
            faults.append(f"{name} can be tied only if it is not free and {like} is")
        elif fault := _name_fault(problem, name):
            faults.append(fault)
    for name, (low, high) in problem.free.items():
        if low >= high:
            faults.append(f"{name}: the lower bound must be below the upper bound")
        faults += _range_faults(problem, name, low, high)
    if estimates_change(problem) and not has_dated_targets(problem):
        faults.append(
            "the size of a change shows only along its path, so some target needs a year or years"
        )
    return list(dict.fromkeys(faults))


def _name_fault(problem: Problem, name: str) -> str | None:
    return name_fault(problem.start, name.removeprefix(TO), "parameter", problem.start.to_dict())


def _range_faults(problem: Problem, name: str, low: float, high: float) -> Iterator[str]:
    """Why a free parameter cannot move between its bounds."""
    start, parameter = problem.start, name.removeprefix(TO)
    if type(named_values(start).get(parameter)) in (int, bool, str):
        yield f"{name} is not continuous, so it cannot be free; sweep over it instead"
        return
    for bound, other in ((low, high), (high, low)):
        try:
            start.replace(**{parameter: bound})
        except InputError as error:
            try:  # An open limit, such as leader_weight < 0.5, may serve as a bound.
                start.replace(**{parameter: np.nextafter(bound, other)})
            except InputError:
                yield str(error) if name == parameter else f"{name}: {error}"
