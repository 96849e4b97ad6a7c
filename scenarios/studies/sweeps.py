"""Moments over a grid or a random sample of parameters."""

import hashlib
import inspect
import itertools
import json
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import qmc

import abm
from abm.workers.jobs import Progress, run_jobs
from analytic.core.errors import (
    InputError,
    ModelWarning,
    SolveError,
    raise_together,
    range_fault,
    unknown_name,
)
from analytic.core.limits import MAX_POINTS
from analytic.core.parameters import Parameters
from analytic.core.storage import provenance, user_path
from analytic.reporting.report import Report, heading
from analytic.reporting.tables import cell_text, write_csv
from scenarios.studies.cautions import caught, counted
from scenarios.studies.checkpoints import model_digest, same_numbers, set_aside, undigested_results

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ROWS_SHOWN, _MOST_CURVES = 40, 5
_USUAL = ("growth", "import_share", "export_share", "aggregate_markup", "entry_rate", "rd_share")

Points = Sequence[Mapping[str, Any]]
Batch = dict[str, np.ndarray]


def sweep(
    parameters: Parameters,
    over: Mapping[str, Sequence[Any]],
    *,
    samples: int | None = None,
    seed: int = 1,
    simulation: Mapping[str, Any] | None = None,
    threads: int | None = 1,
    scheduler: str | None = None,
    checkpoint: str | Path | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """One variable per moment, with parameters as coordinates, and `error` where a point failed.

    `over` gives each parameter's values on a grid or, with `samples`, a range that a Latin
    hypercube fills. `simulation` holds arguments of `abm.simulate`. More than one of `threads`
    spawns processes, so a script then needs its `if __name__ == "__main__":`.

    `warning` holds what each point warned of. These are also counted by kind, raised once each,
    and kept as JSON in the attribute `warnings`.
    """
    parameters = _parameters_of(parameters)
    _check_containers(over, simulation)
    axes = {name: np.ravel(values).tolist() for name, values in over.items()}
    defaults = parameters.to_dict()
    if simulation is None and parameters.needs_simulation:
        simulation = {"seed": seed}
    if simulation is not None and samples is None and seed != 1:  # It has nothing else to seed.
        simulation = {"seed": seed, **simulation}
        if simulation["seed"] != seed:
            raise InputError(f"seed is {seed}, and simulation has {simulation['seed']}; give one")
    size = math.prod(map(len, axes.values())) if samples is None else samples
    raise_together(
        [
            None if axes else "a sweep needs a parameter to vary",
            *(unknown_name("parameter", name, defaults) for name in axes if name not in defaults),
            range_fault("the number of points", size, 1, MAX_POINTS, whole=True),
            range_fault("seed", seed, 0, 2**63 - 1, whole=True),
            *(
                f"sampling needs two different numbers for {name}, not {values}"
                for name, values in axes.items()
                if samples is not None
                and not (len(set(values)) > 1 and all(isinstance(v, Real) for v in values))
            ),
        ]
    )
    coordinates: dict[str, Any] = dict(axes)
    if samples is None:
        points = [dict(zip(axes, row, strict=True)) for row in itertools.product(*axes.values())]
        dimensions, shape = tuple(axes), tuple(map(len, axes.values()))
    else:
        low, high = ([edge(values) for values in axes.values()] for edge in (min, max))
        draws = qmc.LatinHypercube(len(axes), rng=seed).random(samples)
        table = pd.DataFrame(qmc.scale(draws, low, high), columns=list(axes))
        whole = [name for name in axes if isinstance(defaults[name], int)]
        table[whole] = table[whole].round().astype(int)
        points, dimensions, shape = table.to_dict("records"), ("point",), (samples,)
        coordinates = {name: ("point", table[name].to_numpy()) for name in axes}

    if seed != 1 and samples is None and simulation is None:
        warnings.warn("the seed has no effect, since nothing is sampled or simulated", stacklevel=2)
    settings = {"over": axes, "samples": samples, "seed": seed, "simulation": simulation}
    try:
        attributes = provenance("sweep", parameters, sweep=settings)
    except TypeError as error:
        raise InputError(f"a sweep's settings must be plain values or arrays: {error}") from None

    job = json.dumps([parameters.model_name, defaults, simulation, points], default=repr)
    per_task = min(max(len(points) // 32, 1), 16)
    tasks = [points[first : first + per_task] for first in range(0, len(points), per_task)]
    measure = partial(_measure, parameters, simulation)
    fingerprint = hashlib.sha256(job.encode()).hexdigest()
    digest = ""
    if checkpoint is not None:
        checkpoint = user_path(checkpoint)
        if _is_stale(checkpoint, fingerprint, measure, tasks):
            checkpoint = set_aside(checkpoint)
        digest = _digest(parameters, points)
    batches = run_jobs(
        measure,
        tasks,
        threads=threads,
        processes=True,
        scheduler=scheduler,
        checkpoint=checkpoint,
        fingerprint=fingerprint,
        progress=progress,
        model_digest=digest,
    )
    outcomes = [outcome for batch in batches for outcome in _decoded(batch["json"])]
    warned = [messages for batch in batches for messages in _warnings_of(batch)]
    results = pd.DataFrame(outcomes)
    units = {"units": "rates per year, shares as fractions, markups gross"}
    variables: dict[str, Any] = {
        str(name): (dimensions, values.to_numpy().reshape(shape), units)
        for name, values in results.drop(columns="error", errors="ignore").items()
    }
    variables["error"] = (dimensions, np.reshape([one.get("error", "") for one in outcomes], shape))
    variables["warning"] = (dimensions, np.reshape([" | ".join(one) for one in warned], shape))
    kinds = counted(warned, "points")
    for kind in kinds:
        warnings.warn(kind, ModelWarning, stacklevel=2)
    return xr.Dataset(variables, coordinates, attributes | {"warnings": json.dumps(kinds)})


def _parameters_of(model: Any) -> Parameters:
    """A solved model stands for its parameters."""
    parameters = getattr(model, "parameters", model) if hasattr(model, "moments") else model
    if not isinstance(parameters, Parameters):
        given = f"the class {model.__name__}" if isinstance(model, type) else type(model).__name__
        raise InputError(f"sweep needs a model's parameters, such as Markups(), not {given}")
    return parameters


def _check_containers(over: object, simulation: object) -> None:
    if not isinstance(over, Mapping | pd.DataFrame):
        raise InputError("over must give values by name, like {'trade_cost': [1.1, 1.3]}")
    if not isinstance(simulation, Mapping | None):
        raise InputError("simulation must give arguments by name, like {'lines': 5000}")
    known = list(inspect.signature(abm.simulate).parameters)[1:]
    unknown = (name for name in simulation or () if name not in known)
    raise_together(unknown_name("setting of simulation", name, known) for name in unknown)


def _digest(parameters: Parameters, points: Points) -> str:
    """The model's digest, from the first and the last point that solve."""
    forward = (partial(parameters.replace, **point) for point in points)
    backward = (partial(parameters.replace, **point) for point in reversed(points))
    return model_digest(type(parameters), forward, backward)


def _is_stale(
    checkpoint: Path, fingerprint: str, measure: Callable[[Points], Batch], tasks: Sequence[Points]
) -> bool:
    """Whether a checkpoint that records no model disagrees with a fresh computation."""
    for index, saved in undigested_results(checkpoint, fingerprint):
        fresh = _decoded(measure(tasks[index])["json"])
        for old, new in zip(_decoded(saved["json"]), fresh, strict=True):
            names = [name for name in new if name != "error"]
            if old.keys() != new.keys():
                return True
            if not same_numbers([old[name] for name in names], [new[name] for name in names]):
                return True
        if any("error" not in outcome for outcome in fresh):
            break
    return False


def _warnings_of(batch: Batch) -> list[list[str]]:
    if "warnings" in batch:
        return _decoded(batch["warnings"])
    return [["the checkpoint did not record warnings"] for _ in _decoded(batch["json"])]


def _encoded(values: list[Any]) -> np.ndarray:
    """JSON bytes, which a checkpoint can hold."""
    return np.frombuffer(json.dumps(values).encode(), np.uint8)


def _decoded(array: np.ndarray) -> list[Any]:
    return list(json.loads(array.tobytes()))


def _measure(parameters: Parameters, simulation: Mapping[str, Any] | None, points: Points) -> Batch:
    """Each point's moments, or the reason it has none, and its warnings."""
    outcomes: list[dict[str, Any]] = []
    warned = []
    for point in points:
        with caught() as messages:
            try:
                economy = parameters.replace(**point).solve()
                found = dict(economy.moments)
                if "mass_at_cap" in economy.diagnostics:
                    found["mass_at_cap"] = economy.diagnostics["mass_at_cap"]
                if simulation is not None:
                    run = abm.simulate(economy, **{**simulation, "threads": 1})
                    for name, estimate in run.moments.items():
                        found[f"simulated_{name}"] = estimate["simulated"]
                        found[f"standard_error_{name}"] = estimate["standard_error"]
                outcomes.append(found)
            except (InputError, SolveError) as error:
                outcomes.append({"error": str(error)})
        warned.append(messages)
    return {"json": _encoded(outcomes), "warnings": _encoded(warned)}


def sweep_report(dataset: xr.Dataset, names: Sequence[str], title: str) -> Report:
    """The main moments against each parameter, every point, and why any failed."""
    table = dataset.to_dataframe().reset_index()
    shown = [m if m in table else f"simulated_{m}" for m in _USUAL]
    shown = [moment for moment in shown if moment in table][:4]
    failed = table[table.error != ""]
    report = Report(
        f"Sweep: {title}",
        notes=[f"{len(table) - len(failed):,} of {len(table):,} points solved; see points.csv."],
        tables={"main_moments": table[[*names, *shown]].head(_ROWS_SHOWN)},
        datasets={"sweep": dataset},
        files={"points.csv": lambda path: write_csv(table, path)},
    )
    if len(failed):
        report.tables["first_failures"] = failed[[*names, "error"]].head(_ROWS_SHOWN)
    if "warning" in table and len(warned := table[table.warning != ""]):
        report.appendix["first_warnings"] = warned[[*names, "warning"]].head(_ROWS_SHOWN)
    for name in names if shown else ():
        others = [other for other in names if other != name]
        report.figures[f"over_{name}"] = _curves(table, name, others, shown)
    return report


def _curves(table: pd.DataFrame, name: str, others: list[str], moments: list[str]) -> "Figure":
    """A curve for each setting of the other parameters if they are few, and otherwise dots."""
    from analytic.reporting.figures import new_figure

    labels = (
        f"{heading(m)} ({'per year' if 'growth' in m or 'rate' in m else 'ratio'})" for m in moments
    )
    figure, all_axes = new_figure(*((name, label) for label in labels))
    ordered = table.sort_values(name)
    groups = list(ordered.groupby(others)) if others else [((), ordered)]
    for axes, moment in zip(all_axes, moments, strict=True):
        if len(groups) > _MOST_CURVES:
            axes.plot(ordered[name], ordered[moment], "o", markersize=3.5)
            continue
        for values, rows in groups:
            label = ", ".join(f"{n} = {cell_text(v)}" for n, v in zip(others, values, strict=True))
            axes.plot(rows[name], rows[moment], marker="o", markersize=3.5, label=label)
    if 1 < len(groups) <= _MOST_CURVES:
        figure.legend(*all_axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure
