"""Opening a saved result, from its file or from the folder that a command wrote."""

from pathlib import Path

import xarray as xr

from abm.panels.files import Panel
from abm.panels.records import Records
from abm.runs.results import Run
from tradeladder.core.caught_warnings import with_warnings
from tradeladder.core.corrections import corrections_of_result, warn_of_corrections
from tradeladder.core.errors import InputError
from tradeladder.core.storage import load_with_report, main_result_file, user_path
from tradeladder.reporting.saved import SavedResult


def load_result(path: str | Path) -> Run | SavedResult:
    """Open what `save` or a command wrote. No code is run, not even that of the result's model.

    It warns if a later release has corrected the definition of something that the file holds.

    Parameters
    ----------
    path : a result's netCDF file, or a folder that a command wrote.

    Returns
    -------
    A run comes back as a `Run`. Anything else has `moments`, `moment_table()`, `parameters`,
    `warnings()`, `tables`, `provenance`, `to_xarray()`, `report()` and `save()`, but cannot be
    simulated, and answers nothing that was not saved. Most kinds can still be drawn.
    """
    path = user_path(path)
    return _opened(load_with_report(main_result_file(path) if path.is_dir() else path), path)


def load_run(path: str | Path) -> Run:
    """Open a saved simulation.

    Parameters
    ----------
    path : a run's folder, or its netCDF file.

    Returns
    -------
    The `Run`. From a folder it also has the panel and the event log, if they were written.
    """
    path = user_path(path)
    result = _opened(load_with_report(path / "run.nc" if path.is_dir() else path), path)
    if not isinstance(result, Run):
        raise InputError(f"{path} holds a result of kind {result.kind}, not a run")
    return result


def _opened(dataset: xr.Dataset, path: Path) -> Run | SavedResult:
    try:
        kind = dataset.attrs["kind"]
        if kind == "world":
            raise InputError(f"{path} holds a world; resume it with abm.World.load")
        result = _with_records(dataset, path) if kind == "run" else SavedResult(dataset)
        # Read every record now, so that a damaged one is refused here and not on first use.
        repr(result)
        result.moment_table()
        corrections = corrections_of_result(dataset)
    except InputError:
        raise
    except (KeyError, ValueError, TypeError, AttributeError) as error:
        raise InputError(f"{path} is damaged: cannot read its records ({error})") from None
    warn_of_corrections(corrections, path)
    kept = result.warnings()  # A comparison repeats those of its cases, under their names.
    new = [text for text in corrections if not any(text in one for one in kept)]
    return with_warnings(result, new)


def _with_records(dataset: xr.Dataset, path: Path) -> Run:
    def saved(name: str, products: Records | None = None) -> Records | None:
        if not (file := path / f"{name}.parquet").is_file():
            return None
        table = Panel(file)
        return Records(len(table), table.chunks, products)

    return Run(dataset, saved("panel", saved("products")), saved("events"))
