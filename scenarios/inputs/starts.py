"""A transition's start, as a user types it or keeps it in a file."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from analytic.core.errors import InputError
from analytic.core.parameters import Parameters
from analytic.core.storage import user_path
from analytic.ladders.ladder import Floats
from analytic.models.trade_policy import Experiment, TradePolicy
from analytic.models.trade_policy.starts import YEARS_TO_1981
from empirics import read_table
from scenarios.inputs.scenario import assignments


def masses_from_file(path: Path, parameters: Parameters) -> Floats:
    """Masses by state from a table with `gap`, `share` and any of the model's other coordinates."""
    economy = parameters.solve()
    if not hasattr(economy, "ladder"):
        raise InputError(f"{parameters.model_name} has no gaps, so it cannot start from {path}")
    others = [name for name in economy.ladder.states if name != "gap"]
    labels = [name for name in others if economy.ladder.states[name].dtype.kind == "U"]
    numbers = ["gap", "share", *(name for name in others if name not in labels)]
    table = read_table(
        path, labels=labels, numbers=numbers, optional=others, unique=["gap", *others]
    ).frame
    if len(rows := table.index[~(table.share >= 0) | table.isna().any(axis=1)]):
        raise InputError(f"row {rows[0]} of {path} needs a state and a share of 0 or more")
    states = table.drop(columns="share").to_dict("records")
    spread = [economy.ladder.distribution(state, economy.distribution) for state in states]
    return table.share.to_numpy() @ np.array(spread)


def names_a_file(text: str) -> bool:
    """Whether a typed start is the name of a file."""
    return os.path.isfile(user_path(text))


def read_start(text: str, parameters: Parameters) -> Any:
    """The `start` of any model's transition, from a file, `gap=0` or a word of the model's."""
    if names_a_file(text):
        return parameters.observed_start(masses_from_file(Path(text), parameters))
    if "=" in text:
        return assignments(text.split(","))
    return parameters.named_start(text)


def experiment_from(
    text: str, parameters: TradePolicy, change_after: float | None = None
) -> Experiment:
    """The paper's experiment from this start. A file stands in for the distribution of 1975."""
    if names_a_file(text):
        years = YEARS_TO_1981 if change_after is None else change_after
        return Experiment(parameters, masses_from_file(Path(text), parameters), years)
    return Experiment(parameters, read_start(text, parameters), change_after)
