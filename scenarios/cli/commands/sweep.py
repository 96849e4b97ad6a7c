"""The `sweep` command."""

import warnings
from typing import Annotated, Any

import typer

from scenarios.cli import common
from scenarios.cli.unused import shown_warnings, warn_of_unused


def _values(name: str, text: str) -> list[Any]:
    import numpy as np

    from analytic.core.errors import InputError
    from analytic.core.limits import MAX_POINTS
    from scenarios.inputs.scenario import assignments

    separator = ":" if ":" in text else ","
    values = [assignments([f"{name}={part}"])[name] for part in text.split(separator)]
    if separator == ",":
        return values
    low, high, count = (*values, 11)[:3]
    numbers = all(isinstance(value, int | float) for value in values)
    if not (numbers and len(values) <= 3 and isinstance(count, int) and 2 <= count <= MAX_POINTS):
        raise InputError(f"{name}={text}: a range is LOW:HIGH:COUNT, with 2 points or more")
    return np.linspace(low, high, count).round(12).tolist()


def _axes(over: list[str], changes: list[str] | None, sampled: bool) -> dict[str, list[Any]]:
    """Each swept parameter's values."""
    from analytic.core.errors import InputError
    from scenarios.inputs.scenario import assignments

    fixed = assignments(changes)
    axes = {}
    for typed, _, text in (option.partition("=") for option in over):
        name = typed.strip()
        if name in axes:
            raise InputError(f"--over names {name} twice; give all its values at once")
        if name in fixed:
            raise InputError(f"{name} is in both --set and --over; drop one")
        axes[name] = _values(name, text)
        if sampled and text.count(":") + text.count(",") > 1:
            warnings.warn(f"--samples uses only the two ends of {name}={text}", stacklevel=2)
    return axes


def sweep(
    scenario: common.ScenarioName,
    over: Annotated[
        list[str],
        typer.Option(metavar="NAME=VALUES", help="A list 1,2,3 or LOW:HIGH:COUNT. Repeatable."),
    ],
    changes: common.Changes = None,
    samples: Annotated[int | None, typer.Option(help="Draw this many points instead.")] = None,
    lines: Annotated[int | None, typer.Option(help="Also simulate this many lines.")] = None,
    years: Annotated[int | None, typer.Option(help="Years to simulate; 50 by default.")] = None,
    seed: Annotated[int | None, typer.Option(help="By default the scenario's, or 1.")] = None,
    threads: common.Threads = None,
    scheduler: common.Scheduler = None,
    checkpoint: common.Checkpoint = None,
    out: common.Out = None,
    as_json: common.AsJson = False,
) -> None:
    """Solve, and simulate if asked, over a grid or a random sample of parameters."""
    from analytic.core.errors import SolveError
    from scenarios.studies import sweeps

    chosen = common.scenario_from(scenario, changes)
    axes = _axes(over, changes, samples is not None)
    given = {
        name: value for name, value in (("lines", lines), ("years", years)) if value is not None
    }
    simulated = given or chosen.parameters.needs_simulation
    simulation = None
    if simulated:
        simulation = {"seed": 1, **chosen.simulation, **given}
        simulation |= {} if seed is None else {"seed": seed}
        threads = simulation.get("threads") if threads is None else threads
    else:
        warn_of_unused(chosen.simulation, "give --lines or --years to simulate each point")
    with common.progress_bar("Sweeping") as progress:
        dataset = sweeps.sweep(
            chosen.parameters,
            axes,
            samples=samples,
            seed=1 if seed is None else seed,
            simulation=simulation,
            threads=threads,
            scheduler=scheduler,
            checkpoint=checkpoint,
            progress=progress,
        )
    errors = dataset.error.to_numpy().ravel()
    if (errors != "").all():
        raise SolveError(f"every point failed, the first because {errors[0]}")
    payload = {
        "points": dataset.to_dataframe().reset_index().to_dict("records"),
        "warnings": shown_warnings(),
    }
    report = sweeps.sweep_report(dataset, list(axes), chosen.title)
    common.finish(report, payload, as_json=as_json, out=out, name="sweep")


COMMANDS = [sweep]
