"""Files that are whole or absent, and results that say what made them."""

import json
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from analytic.errors import InputError
from analytic.parameters import Parameters
from analytic.version import __version__

FORMAT_VERSION = 1


def provenance(kind: str, parameters: Parameters | None, **records: Any) -> dict[str, Any]:
    """Attributes for a result. Records are JSON text, since netCDF has no booleans or None."""
    model = {} if parameters is None else {"model": parameters.model_name}
    if parameters is not None:
        records = {"parameters": parameters.to_dict(), **records}
    return {
        "kind": kind,
        "format_version": FORMAT_VERSION,
        "tradeladder_version": __version__,
        **model,
        **{name: json.dumps(record, default=_plain) for name, record in records.items()},
    }


def _plain(value: object) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError(f"cannot record a {type(value).__name__}")


def check_format_version(version: object, path: Path) -> None:
    """Refuse a file that is not ours, or that a later release wrote."""
    if not isinstance(version, int | np.integer) or isinstance(version, bool) or version < 1:
        raise InputError(f"{path} has no valid format_version, so tradeladder did not write it")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}; upgrade tradeladder"
        )


@contextmanager
def whole_file(path: str | Path, *, overwrite: bool = False) -> Iterator[Path]:
    """Yield a temporary name beside `path`, and rename it to `path` once it is fully written."""
    path = Path(path)
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists; choose another name or ask to overwrite it")
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.stem}.{uuid.uuid4().hex[:8]}.partial{path.suffix}")
    try:
        yield partial
        with partial.open("rb+") as written:
            os.fsync(written.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def save_dataset(dataset: xr.Dataset, path: str | Path, *, overwrite: bool = False) -> None:
    """Write a result as netCDF."""
    with whole_file(path, overwrite=overwrite) as partial:
        dataset.to_netcdf(partial, engine="h5netcdf")


def load_dataset(path: str | Path) -> xr.Dataset:
    """Read a result that `save_dataset` wrote."""
    path = Path(path)
    if not path.is_file():
        raise InputError(f"no such file: {path}")
    try:
        dataset = xr.load_dataset(path, engine="h5netcdf", decode_timedelta=False)
    except (OSError, ValueError, KeyError) as error:
        raise InputError(f"{path} is damaged or is not a netCDF file ({error})") from None
    check_format_version(dataset.attrs.get("format_version"), path)
    return dataset
