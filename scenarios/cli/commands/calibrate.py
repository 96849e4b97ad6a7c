"""The command `calibrate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from scenarios.cli import common

if TYPE_CHECKING:
    from tradeladder.core.storage import Record


def _saved_problem(folder: Path) -> "Record | None":
    """The calibration that wrote a folder, as the keys of its file. None if this is no folder."""
    from scenarios.inputs.presets import PRESETS
    from tradeladder.core.errors import InputError
    from tradeladder.core.storage import load_dataset, read_provenance

    if not (folder / "calibration.nc").is_file():
        if folder.is_dir() and str(folder) not in PRESETS:
            raise InputError(f"{folder} holds no calibration; name a file of targets")
        return None
    origin = read_provenance(load_dataset(folder / "calibration.nc").attrs)
    problem: Record = origin["problem"]
    if "model_file" in origin:
        problem["model"] = str(folder / origin["model_file"])
    for target in problem["targets"].values():
        if "function" in target:  # It is recorded as `file.py:name (digest)`.
            target["function"] = str(folder / target["function"].rsplit(" (", 1)[0])
    if covariance := problem.get("covariance"):  # A targets file's may cover other moments too.
        kept = [i for i, name in enumerate(covariance["names"]) if name in problem["targets"]]
        covariance["names"] = [covariance["names"][i] for i in kept]
        covariance["matrix"] = [[covariance["matrix"][i][j] for j in kept] for i in kept]
    if origin["search"].get("method", "").startswith("differential evolution"):
        # Naming a seed asks for that search, but a default value is not recorded.
        problem["search"] = {"seed": 1, **problem.get("search", {})}
    return problem


def calibrate(
    file: Annotated[
        Path,
        typer.Argument(
            help="A TOML file of free parameters and targets, a model's name for its example, or "
            "the folder of a calibration to repeat."
        ),
    ],
    changes: common.Changes = None,
    threads: common.Threads = None,
    scheduler: common.Scheduler = None,
    checkpoint: common.Checkpoint = None,
    out: common.Out = None,
    as_json: common.AsJson = False,
) -> None:
    """Find the parameters whose moments come nearest to targets."""
    from scenarios.inputs.scenario import assignments
    from scenarios.studies import calibration
    from tradeladder.core.caught_warnings import recorded_warnings
    from tradeladder.core.errors import raise_together
    from tradeladder.core.vectors import element_names

    fixed = assignments(changes)
    problem = calibration.load_problem(_saved_problem(file) or file, fixed)
    raise_together(
        f"{name} is free, so it cannot be set"
        for name in fixed
        if problem.free.keys() >= set(element_names(name, problem.start.to_dict()))
    )
    # The result repeats the model's warnings among its own.
    with recorded_warnings(show=False), common.progress_bar("Calibrating") as progress:
        result = calibration.calibrate(
            problem, threads=threads, scheduler=scheduler, checkpoint=checkpoint, progress=progress
        )
    test = result.overidentification()
    payload = {
        "model": result.parameters.model_name,
        "parameters": result.parameters.to_dict(),
        "distance": result.distance,
        "start_distance": result.start_distance,
        "estimates": result.estimates().to_dict("index"),
        "fit": result.fit().to_dict("index"),
        "sensitivity": result.sensitivity().to_dict("index"),
        "covariance": result.covariance().to_dict("index"),
        "overidentification": test and test._asdict(),
        "evaluations": result.evaluations,
        "failed_evaluations": sum(result.failures.values()),
    }
    report = result.report()
    for target in problem.targets.values():
        if target.function is not None:
            report.files |= target.function.source.copies()
    common.finish(report, payload, as_json=as_json, out=out, name="calibration")


COMMANDS = [calibrate]
