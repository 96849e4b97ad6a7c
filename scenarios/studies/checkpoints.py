"""Whether the work in a sweep's or a calibration's checkpoint came from today's model."""

import hashlib
import inspect
import json
import sysconfig
import warnings
import zipfile
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import islice
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from scenarios.studies.cautions import caught
from tradeladder.core.errors import InputError, SolveError
from tradeladder.core.parameters import Parameters
from tradeladder.core.user_imports import INSTALLED, OUR_PACKAGES
from tradeladder.core.version import __version__

_MOST_TRIES = 8

Finished = Iterable[tuple[int, dict[str, Any]]]
"""The tasks that a checkpoint holds, each with its index."""


class ModelRecord(NamedTuple):
    """What a checkpoint knows of its model. As JSON, this is the `model_digest` of its jobs.

    Attributes
    ----------
    moments : those at a few probes, which reflect changed data wherever it lives.
    code : a digest of the user's own code, which reflects an edit that acts only elsewhere.
    version, python : of the library and the interpreter, which may change those two by themselves.
    """

    moments: list[dict[str, float]]
    code: str
    version: str
    python: str


def model_record(
    model: type[Parameters], *probes: Iterable[Callable[[], Parameters]]
) -> ModelRecord:
    """Today's record. From each of `probes`, the first parameters that solve give their moments."""
    moments = [_first_moments(candidates) for candidates in probes]
    code = hashlib.sha256(json.dumps(_code_behind(model)).encode()).hexdigest()
    if loaded := getattr(inspect.getmodule(model), "__loaded_file__", None):
        code = loaded.file.code_digest  # A model file holds only the model, so all of it counts.
    return ModelRecord(moments, code, __version__, sysconfig.get_python_version())


def open_checkpoint(
    folder: Path,
    fingerprint: str,
    today: ModelRecord,
    is_stale: Callable[[Finished], bool],
    first_job: str = "",
    used: Collection[str] | None = None,
) -> tuple[Path, str]:
    """The folder in which work goes on, and the `model_digest` under which it is kept there.

    A model that the user has changed is refused. If the library has changed instead, or the model
    is not recorded, `is_stale` compares saved work with fresh. Nothing is overwritten: work that
    no longer holds stays, and new work goes to a folder inside. If the work rests only on the
    moments named in `used`, a release that corrects another one leaves it standing.
    """
    job = _job_in(folder / first_job)
    digest = json.dumps(today._asdict())
    if job.get("fingerprint") != fingerprint:  # There is none yet, or the workers will refuse it.
        return folder, digest
    saved = _parsed(job.get("model_digest"))
    if saved is not None and _user_changed(saved, today):
        raise InputError(
            f"{folder} is the checkpoint of a different job, since the model has changed; "
            "choose another folder"
        )
    if saved is not None and used is not None and saved.version != today.version:
        kept = [{name: probe[name] for name in used if name in probe} for probe in saved.moments]
        saved = saved._replace(moments=kept)
    if saved is not None and not (saved.code == today.code and _same_shared_moments(saved, today)):
        holds = False
    elif saved is not None and _same_library(saved, today):
        holds = True
    else:
        holds = not is_stale(_finished(folder / first_job, job))
    if holds:
        return folder, job.get("model_digest", digest)
    message = (
        f"{folder} holds results that the model no longer gives in that form, so they are not "
        f"used; new work is kept in {folder / 'recomputed'}"
    )
    warnings.warn(message, stacklevel=3)
    return open_checkpoint(folder / "recomputed", fingerprint, today, is_stale, first_job, used)


def _user_changed(saved: ModelRecord, today: ModelRecord) -> bool:
    """Whether the records differ in a way that no new library or interpreter explains."""
    edited = saved.python == today.python and saved.code != today.code
    moved = saved.version == today.version and not _same_shared_moments(saved, today)
    return edited or moved


def _same_shared_moments(saved: ModelRecord, today: ModelRecord) -> bool:
    """Whether the same probes solve, and the moments that both records have agree."""
    for old, new in zip(saved.moments, today.moments, strict=False):
        shared = [name for name in old if name in new]
        if bool(old) != bool(new):
            return False
        if not same_numbers([old[name] for name in shared], [new[name] for name in shared]):
            return False
    return True


def _same_library(saved: ModelRecord, today: ModelRecord) -> bool:
    old_names, new_names = ([set(probe) for probe in one.moments] for one in (saved, today))
    return saved.version == today.version and old_names == new_names


def _parsed(digest: Any) -> ModelRecord | None:
    try:
        found = json.loads(digest)
        return ModelRecord(*(found[name] for name in ModelRecord._fields))
    except (ValueError, TypeError, KeyError):
        return None


def _first_moments(candidates: Iterable[Callable[[], Parameters]]) -> dict[str, float]:
    for candidate in islice(candidates, _MOST_TRIES):
        with caught(), suppress(InputError, SolveError, np.linalg.LinAlgError):
            return {name: float(value) for name, value in candidate().solve().moments.items()}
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
    # A wrapper takes the `__module__` of what it wraps, but keeps the globals of its own.
    module = item.__globals__.get("__name__") if isinstance(item, FunctionType) else item.__module__
    if str(module).partition(".")[0] in (*OUR_PACKAGES, "builtins"):
        return False
    if isinstance(item, FunctionType):
        return not item.__code__.co_filename.startswith(INSTALLED)
    return not str(getattr(inspect.getmodule(item), "__file__", "")).startswith(INSTALLED)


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


def _job_in(folder: Path) -> dict[str, Any]:
    try:
        return dict(json.loads((folder / "job.json").read_text("utf-8")))
    except (OSError, ValueError, TypeError):
        return {}


def _finished(folder: Path, job: dict[str, Any]) -> Finished:
    for index in range(job.get("tasks", 0)):
        with (
            suppress(FileNotFoundError, ValueError, EOFError, zipfile.BadZipFile),
            (folder / f"task-{index}.npz").open("rb") as file,
        ):
            yield index, dict(np.load(file, allow_pickle=False))


def same_numbers(saved: ArrayLike, fresh: ArrayLike) -> bool:
    """Whether two computations agree, up to the solvers' tolerance."""
    return bool(np.allclose(saved, fresh, rtol=1e-6, atol=1e-9, equal_nan=True))
