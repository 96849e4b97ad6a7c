"""Whether the work in a sweep's or a calibration's checkpoint came from today's model."""

import hashlib
import inspect
import json
import sysconfig
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import islice
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from analytic.core.errors import InputError, SolveError
from analytic.core.parameters import Parameters
from scenarios.studies.cautions import caught

_MOST_TRIES = 8
_OUR_PACKAGES = ("analytic", "abm", "scenarios", "empirics")
_INSTALLED = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))


def model_digest(model: type[Parameters], *probes: Iterable[Callable[[], Parameters]]) -> str:
    """A digest of what the model does, and of a user's code behind it.

    From each of `probes`, the first parameters that solve give their moments. These reflect
    changed data wherever it lives, and the code reflects an edit that acts only elsewhere.
    """
    described = [[_first_moments(candidates) for candidates in probes], _code_behind(model)]
    return hashlib.sha256(json.dumps(described).encode()).hexdigest()


def _first_moments(candidates: Iterable[Callable[[], Parameters]]) -> dict[str, str]:
    for candidate in islice(candidates, _MOST_TRIES):
        with caught(), suppress(InputError, SolveError, np.linalg.LinAlgError):
            moments = candidate().solve().moments
            # Rounded, since another processor may give other last digits.
            return {name: f"{round(moments[name], 9) + 0.0:.7g}" for name in sorted(moments)}
    return {}


def _code_behind(model: type[Parameters]) -> list[str]:
    """The instructions of every function of the user's that the model's class leads to."""
    waiting: list[Any] = [model]
    seen: dict[int, Any] = {}
    found = set()
    while waiting:
        item = waiting.pop()
        if id(item) in seen:
            continue
        seen[id(item)] = item
        if isinstance(item, FunctionType) and _is_users(item):
            found.add(_instructions(item.__code__))
            waiting += _used_by(item)
        elif isinstance(item, type) and _is_users(item):
            waiting += [*vars(item).values(), *item.__bases__]
        elif isinstance(item, property | partial | staticmethod | classmethod | FunctionType):
            waiting += [getattr(item, name, None) for name in ("fget", "func", "__wrapped__")]
    return sorted(found)


def _is_users(item: Any) -> bool:
    if str(item.__module__).partition(".")[0] in (*_OUR_PACKAGES, "builtins"):
        return False
    if isinstance(item, FunctionType):
        return not item.__code__.co_filename.startswith(_INSTALLED)
    return not str(getattr(inspect.getmodule(item), "__file__", "")).startswith(_INSTALLED)


def _used_by(function: FunctionType) -> Iterator[Any]:
    """What a function names: globals, members of modules, and the contents of its closure."""
    names = {name for code in _nested(function.__code__) for name in code.co_names}
    for value in (function.__globals__.get(name) for name in names):
        yield value
        if isinstance(value, ModuleType):
            yield from (vars(value).get(name) for name in names)
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # The cell is empty.
            yield cell.cell_contents


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _instructions(code: CodeType) -> str:
    """Operations, names and numbers, without file names, line numbers or text."""
    numbers = int | float
    return repr(
        [
            (part.co_code, part.co_names, [c for c in part.co_consts if isinstance(c, numbers)])
            for part in _nested(code)
        ]
    )


def undigested_results(folder: Path, fingerprint: str) -> Iterator[tuple[int, dict[str, Any]]]:
    """The finished tasks of this job, if its checkpoint says nothing of the model behind them."""
    try:
        job = dict(json.loads((folder / "job.json").read_text()))
    except (OSError, ValueError, TypeError):
        return
    if "model_digest" in job or job.get("fingerprint") != fingerprint:
        return
    for index in range(job.get("tasks", 0)):
        with (
            suppress(FileNotFoundError, ValueError, EOFError, zipfile.BadZipFile),
            (folder / f"task-{index}.npz").open("rb") as file,
        ):
            yield index, dict(np.load(file, allow_pickle=False))


def same_numbers(saved: ArrayLike, fresh: ArrayLike) -> bool:
    """Whether two computations agree, up to the solvers' tolerance."""
    return bool(np.allclose(saved, fresh, rtol=1e-6, atol=1e-9, equal_nan=True))


def set_aside(checkpoint: Path) -> Path:
    """Where work goes if that in `checkpoint` no longer holds. Nothing there is overwritten."""
    folder = checkpoint / "recomputed"
    message = (
        f"{checkpoint} holds numbers that the model no longer gives, so they are not used; "
        f"new work is kept in {folder}"
    )
    warnings.warn(message, stacklevel=4)
    return folder
