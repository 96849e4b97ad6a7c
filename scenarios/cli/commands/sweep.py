"""The `sweep` command."""

import warnings
from dataclasses import replace
from typing import Annotated, Any

import typer

from scenarios.cli import common


def _axes(over: list[str], changes: list[str] | None, sampled: bool) -> dict[str, list[Any]]:
    """Each swept parameter's values."""
    from scenarios.inputs.ranges import read_values, split_over
    from scenarios.inputs.scenario import assignments
    from tradeladder.core.errors import InputError
    from tradeladder.core.limits import MAX_POINTS
    from tradeladder.core.vectors import whole_name

    axes = {}
    for name, text in split_over(over).items():
        if any(name in (fixed, whole_name(fixed)) for fixed in assignments(changes)):
            raise InputError(f"{name} is in both --set and --over; drop one")
        axes[name] = read_values(name, text, "LOW:HIGH:COUNT", MAX_POINTS, ends_suffice=sampled)
        if sampled and len(axes[name]) > 2 and text.count(":") != 1:
            warnings.warn(f"--samples uses only the two ends of {name}={text}", stacklevel=2)
    return axes


def sweep(
    scenario: common.ScenarioName,
    over: Annotated[
        list[str],
        typer.Option(
            metavar="NAME=VALUES",
            help="As 1,2,3 or 1..3by0.5 or 1..3in5 (or LOW:HIGH:COUNT). Repeatable.",
        ),
    ],
    changes: common.Changes = None,
    samples: Annotated[int | None, typer.Option(help="Draw this many points instead.")] = None,
    lines: common.Lines = None,
    years: common.Years = None,
    seed: Annotated[int | None, typer.Option(help="By default the scenario's, or 1.")] = None,
    threads: common.Threads = None,
    scheduler: common.Scheduler = None,
    checkpoint: common.Checkpoint = None,
    out: common.Out = None,
    as_json: common.AsJson = False,
) -> None:
    """Solve, and simulate if asked, over a grid or a random sample of parameters."""
    from analytic.equilibrium.tariffs import warn_of_percent
    from scenarios.inputs.scenario import scenario_files
    from scenarios.studies import sweeps
    from tradeladder.core.errors import SolveError

    chosen = common.scenario_from(scenario, changes)
    axes = _axes(over, changes, samples is not None)
    for name, values in axes.items():
        warn_of_percent({name: values[-1]})
    given = {
        name: value for name, value in (("lines", lines), ("years", years)) if value is not None
    }
    simulation = None
    if given or chosen.parameters.needs_simulation:
        simulation = {"seed": 1, **chosen.simulation, **given}
        simulation |= {} if seed is None else {"seed": seed}
        threads = simulation.get("threads") if threads is None else threads
    else:
        common.warn_of_unused(chosen.simulation, "give --lines or --years to simulate each point")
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
    payload = {"points": dataset.to_dataframe().reset_index().to_dict("records")}
    report = dataset.report(chosen.title)
    report.files |= scenario_files(replace(chosen, simulation=simulation or {}))
    common.finish(report, payload, as_json=as_json, out=out, name="sweep")


COMMANDS = [sweep]
