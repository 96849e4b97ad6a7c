"""The size of a change as something to estimate: `to.tariff` is the tariff after the change.

A change is `to` of `solve_transition`: new values by name, or a path of them by year.
"""

from collections import Counter
from collections.abc import Mapping
from typing import Any

from tradeladder.core.storage import Record, RecordLike
from tradeladder.core.vectors import as_elements, by_element, overlaid, whole_name

TO = "to."


def _is_path(to: Mapping[Any, Any]) -> bool:
    return bool(to) and all(isinstance(step, Mapping) for step in to.values())


def new_values(to: Mapping[Any, Any]) -> Record:
    """What a change sets, by element, under names like `to.tariff`.

    A parameter that a path sets in several years has no one new value, and is left out.
    """
    steps = [
        by_element({TO + str(name): as_elements(value) or value for name, value in step.items()})
        for step in (to.values() if _is_path(to) else [to])
    ]
    uses = Counter(name for step in steps for name in step)
    return {name: value for step in steps for name, value in step.items() if uses[name] == 1}


def is_settable(to: Mapping[Any, Any], name: str) -> bool:
    """Whether `with_new_values` can tell in which year the value `to.NAME` comes."""
    return not _is_path(to) or name in new_values(to)


def with_new_values(to: Mapping[Any, Any], values: RecordLike) -> dict[Any, Any]:
    """The change with those of the `values` whose names start with `to.`."""
    new = {name.removeprefix(TO): float(x) for name, x in values.items() if name.startswith(TO)}
    if not _is_path(to):
        return overlaid(to, new)
    return {
        year: overlaid(step, {n: x for n, x in new.items() if n in step or whole_name(n) in step})
        for year, step in to.items()
    }


def with_years_read(transition: RecordLike) -> Record:
    """A table [transition] in which a path's years are numbers. TOML and JSON keep them as text."""
    to = transition.get("to")
    if not (isinstance(to, Mapping) and _is_path(to)):
        return dict(transition)
    try:
        years = [float(year) if isinstance(year, str) else year for year in to]
    except ValueError:  # The transition will name what is no parameter.
        return dict(transition)
    return {**transition, "to": dict(zip(years, to.values(), strict=True))}
