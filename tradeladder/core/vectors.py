"""Vector parameters, and the names of their elements.

A parameter of the type `tuple[float, ...]` holds any number of elements, and one of the type
`tuple[float, float]` exactly two. `expiry` names the whole and `expiry[1]` one element, counted
from 0. Models, files and saved results always hold the whole. Everything here works on plain
values by name, so that it also serves a saved result whose model is not at hand.
"""

import re
from collections.abc import Mapping, Sequence
from types import NoneType, UnionType
from typing import Any, NamedTuple, Union, get_args, get_origin

import numpy as np

from tradeladder.core.errors import raise_together

_ELEMENT = re.compile(r"(\w+)\s*\[.*\]")


class VectorType(NamedTuple):
    """The elements' type, `float` or `int`, and their number, or None if any will do."""

    element: type
    length: int | None


def vector_type(annotation: Any) -> VectorType | None:
    """What a parameter's annotation says of a vector. None if it declares no vector of numbers."""
    if annotation in (tuple, list):
        return VectorType(float, None)
    container, arguments = get_origin(annotation), get_args(annotation)
    if container in (Union, UnionType) and arguments[1:] == (NoneType,):
        return vector_type(arguments[0])
    if container not in (tuple, list, Sequence) or not arguments:
        return None
    if arguments[0] not in (float, int) or any(one not in (arguments[0], ...) for one in arguments):
        return None
    is_fixed = container is tuple and ... not in arguments
    return VectorType(arguments[0], len(arguments) if is_fixed else None)


def is_vector(value: object) -> bool:
    """Whether a parameter's value is a vector. JSON and TOML give a list for a tuple."""
    return isinstance(value, tuple | list)


def as_elements(value: Any) -> list[Any] | None:
    """The unchecked elements of a list, an array or text like "[0.7, .1]". Else None."""
    if isinstance(value, str):
        if not re.fullmatch(r"\[.*\]|\(.*\)", text := value.strip()):
            return None
        try:
            return [float(part) for part in text[1:-1].strip().removesuffix(",").split(",")]
        except ValueError:
            return None
    if isinstance(value, Sequence) and not isinstance(value, bytes):
        return [one.item() if isinstance(one, np.generic) else one for one in value]
    return np.asarray(value).tolist() if getattr(value, "ndim", 0) else None


def vector_text(vector: Sequence[Any]) -> str:
    """A vector as it might be typed, to six significant digits."""
    return f"[{', '.join(f'{x:.6g}' if isinstance(x, float) else str(x) for x in vector)}]"


def whole_name(name: str) -> str:
    """`expiry` for `expiry[1]`. Any other name stays as it is."""
    found = _ELEMENT.fullmatch(str(name))
    return found[1] if found else name


def by_element(values: Mapping[str, Any]) -> dict[str, Any]:
    """Values by name, with each vector's elements in its place."""
    found: dict[str, Any] = {}
    for name, value in values.items():
        if is_vector(value):
            found |= {f"{name}[{index}]": one for index, one in enumerate(value)}
        else:
            found[name] = value
    return found


def element_names(name: str, values: Mapping[str, Any]) -> list[str]:
    """The names of a vector's elements. Any other name stands for itself."""
    return list(by_element({name: values.get(name)}))


def element_fault(name: str, values: Mapping[str, Any]) -> str | None:
    """What is wrong with a name in brackets, if the parameter before them is among `values`."""
    whole = whole_name(name)
    if whole == name or whole not in values:
        return None
    if not is_vector(values[whole]):
        return f"{whole} is not a vector, so there is no {name}; leave out the brackets"
    if name in element_names(whole, values):
        return None
    last = len(values[whole]) - 1
    return f"there is no {name}: elements count from 0, and run from {whole}[0] to {whole}[{last}]"


def given_twice(names: Sequence[str]) -> list[str]:
    """A sentence for each element that is named beside its whole vector."""
    return [
        f"{name} is given twice, by itself and within {whole}; give one or the other"
        for name in names
        if (whole := whole_name(name)) != name and whole in names
    ]


def overlaid(values: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Values by name with `changes` on top. Either may name whole vectors or elements.

    A changed element goes into its vector if `values` has that, and otherwise keeps its name.
    """
    if not any("[" in str(name) for name in (*values, *changes)):
        return {**values, **changes}
    found = {
        name: value
        for name, value in values.items()
        if name in changes or whole_name(name) not in changes
    }
    elements = [name for name in changes if whole_name(name) in found.keys() - {name}]
    for whole in map(whole_name, elements):
        found[whole] = as_elements(found[whole]) or found[whole]
    raise_together(given_twice(list(changes)) or (element_fault(name, found) for name in elements))
    for name, value in changes.items():
        if name in elements:
            whole = whole_name(name)
            found[whole][element_names(whole, found).index(name)] = value
        else:
            found[name] = value
    return found
