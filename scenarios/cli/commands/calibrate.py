"""The command `calibrate`."""

from pathlib import Path
from typing import Annotated

import typer

from scenarios.cli import common


def calibrate(
    file: Annotated[
        Path,
        typer.Argument(
            help="A TOML file of free parameters and targets, or a model's name for its example."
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
    from analytic.core.errors import raise_together
    from analytic.core.recording import recorded_warnings
    from scenarios.inputs.scenario import assignments
    from scenarios.studies import calibration

    fixed = assignments(changes)
    problem = calibration.load_problem(file, fixed)
    raise_together(f"{name} is free, so it cannot be set" for name in fixed if name in problem.free)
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
    common.finish(result.report(), payload, as_json=as_json, out=out, name="calibration")


COMMANDS = [calibrate]
