"""Digests of the values that a user's file holds once it has run, such as data that it read.

The same text can give another model: a data file has changed, a method was replaced by hand, or
only some of the edited files were reloaded. These digests tell.
"""

import hashlib
import inspect
import io
import pickle
from collections.abc import Iterator, Mapping
from contextlib import suppress
from types import CodeType, FunctionType, ModuleType
from typing import Any

from tradeladder.core.user_imports import INSTALLED, OUR_PACKAGES

UNKNOWN = "unknown"  # The value cannot be compared.
EMPTY = "empty"  # None or an empty container, which may be a memo that fills as the model is used.


def value_digests(modules: Mapping[str, ModuleType]) -> dict[str, str]:
    """A digest of each value, under a name like `mine.py: TAX`, given modules by file name."""
    return {
        f"{file}: {name}": _digest(value)
        for file, module in modules.items()
        for name, value in _values(vars(module), module.__name__)
    }


def _values(namespace: Mapping[str, Any], module: str) -> Iterator[tuple[str, Any]]:
    """Globals, the constants and defaults of what `module` defines, and its code as `name()`."""
    for name, value in list(namespace.items()):
        if name.startswith(("__", "_abc_")) or isinstance(value, ModuleType | io.IOBase):
            continue
        if code := _users_code(value):
            yield f"{name}()", _instructions(code)
        is_own = getattr(value, "__module__", None) == module
        if isinstance(value, type):
            if is_own and value.__qualname__.endswith(name):
                yield from ((f"{name}.{key}", one) for key, one in _values(vars(value), module))
                fields = getattr(value, "model_fields", {})
                yield name, [field.default for field in fields.values()]
        elif is_own and hasattr(value, "cache_info"):
            yield name, value.cache_info().currsize or None  # It may hold data that it has read.
        elif isinstance(value, FunctionType):
            if is_own:
                yield name, [value.__defaults__, value.__kwdefaults__, *_closure(value)]
        elif not hasattr(type(value), "__get__"):  # Properties and compiled functions are code.
            yield name, value


def _users_code(value: Any) -> CodeType | None:
    """The code of a function, a property or a decorated function, unless it is a library's."""
    for holder in ("fget", "func", "__wrapped__"):
        # Only descriptors are asked, since a user's object may answer to any name.
        if hasattr(type(value), "__get__") and hasattr(value, holder):
            value = getattr(value, holder)
    if not isinstance(value, FunctionType):
        return None
    function = inspect.unwrap(value)
    code: CodeType | None = getattr(function, "__code__", None)
    is_ours = str(function.__module__).partition(".")[0] in OUR_PACKAGES
    if code is None or is_ours or code.co_filename.startswith(INSTALLED):
        return None
    # pytest rewrites the assertions of a file that it imports, which a worker does not.
    return None if "@pytest_ar" in getattr(function, "__globals__", ()) else code


def _instructions(code: CodeType) -> list[Any]:
    """What a function does, without the place where it was written."""
    constants = [_instructions(one) if isinstance(one, CodeType) else one for one in code.co_consts]
    return [code.co_code, code.co_names, constants]


def _closure(function: FunctionType) -> Iterator[Any]:
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # The cell is empty.
            yield cell.cell_contents


class _CanonicalPickler(pickle.Pickler):
    """Its bytes are the same in every process: code goes by its name, and sets are sorted."""

    def persistent_id(self, value: Any) -> Any:
        if isinstance(value, type | FunctionType):
            return value.__qualname__
        if isinstance(value, set | frozenset):
            return repr(sorted(map(repr, value)))
        return None


def _digest(value: Any) -> str:
    if value is None or (isinstance(value, dict | list | set) and not value):
        return EMPTY
    stream = io.BytesIO()
    pickler = _CanonicalPickler(stream, 4)
    pickler.fast = True  # Otherwise the bytes depend on which equal objects are one object.
    try:
        pickler.dump(value)
    except Exception:  # A user's object can fail in any way.
        return UNKNOWN
    return hashlib.sha256(stream.getbuffer()).hexdigest()
