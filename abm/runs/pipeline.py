"""The one way from a request to a run: tasks, workers, checkpoint, estimates and dataset."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from abm.panels.records import Records
from abm.runs.estimates import BlockSums
from abm.runs.request import Request
from abm.runs.results import Details, Run, run_dataset
from analytic.ladders.labels import with_states
from analytic.ladders.ladder import Floats
from tradeladder.core.checkpoints import ModelRecord, open_checkpoint
from tradeladder.core.parameters import Parameters
from tradeladder.core.storage import Record
from tradeladder.core.workers.jobs import run_jobs

Tally = dict[str, np.ndarray]
"""What one task found. A checkpoint keeps it as it is."""

# A variable holds many moments, so the dataset lists each one's unit from the catalogue.
MOMENT_UNITS = {"units": "see moment_labels"}


class Estimates(NamedTuple):
    """Moments by name: pooled, their standard errors and each replication's own."""

    pooled: dict[str, Floats]
    errors: dict[str, Floats]
    by_replication: dict[str, Floats]
    degrees_of_freedom: int


class Plan(ABC):
    """What differs between kinds of run. Making one checks it, and simulates nothing.

    Attributes
    ----------
    settings : the arguments that decide the result.
    tasks : independent pieces of work. Checkpoints number them, so their layout must stay.
    states : a ladder's coordinates, if the details are by `state`.
    work : from a task to its `Tally`. A cluster's workers get it, so it must pickle.
    """

    parameters: Parameters
    settings: Record
    tasks: Sequence[Any]
    states: Mapping[str, Any] = {}
    work: Callable[[Any], Tally]

    @abstractmethod
    def block_sums(self, tallies: Sequence[Tally]) -> BlockSums:
        """The tasks' statistics by block."""

    @abstractmethod
    def moments(self, mean: Mapping[str, Floats]) -> dict[str, Floats]:
        """Moments from means of those statistics, elementwise along a leading axis."""

    @abstractmethod
    def exact(self, sums: BlockSums) -> Mapping[str, float]:
        """What the moments should be, where that is known."""

    def estimates(self, tallies: Sequence[Tally], sums: BlockSums) -> Estimates:
        """The moments, by default from independent blocks of lines."""
        return Estimates(
            *sums.estimate(self.moments), sums.by_replication(self.moments), len(sums.sizes) - 1
        )

    def reported(self, pooled: Mapping[str, Floats]) -> list[str]:
        """The moments that the run reports: those that are defined."""
        return [name for name, value in pooled.items() if np.isfinite(value)]

    def details(
        self, tallies: Sequence[Tally], sums: BlockSums, names: list[str]
    ) -> Details | xr.Dataset:
        """The dataset's further variables, given the moments that are reported."""
        return xr.Dataset()

    def records(self, tallies: Sequence[Tally]) -> tuple[Records | None, Records | None]:
        """The panel and the event log."""
        return None, None

    def identity(self) -> tuple[str, str]:
        """The fingerprint of the request and the digest of the model, for a checkpoint."""
        raise NotImplementedError


def carry_out(plan: Plan, request: Request) -> Run:
    """Do a plan's tasks where the request says, and estimate its moments."""
    checkpoint, fingerprint, digest = None, "", ""
    if request.checkpoint is not None:
        fingerprint, table = plan.identity()
        model = ModelRecord(table=table)
        checkpoint, digest = open_checkpoint(request.checkpoint, fingerprint, model)
    tallies = run_jobs(
        plan.work,
        plan.tasks,
        # SimPy is plain Python, which gains nothing from threads, and callbacks need an order.
        threads=1 if request.engine == "simpy" else request.threads,
        scheduler=request.scheduler,
        checkpoint=checkpoint,
        fingerprint=fingerprint,
        progress=request.progress,
        model_digest=digest,
    )
    return Run(_dataset(plan, tallies), *plan.records(tallies))


def _dataset(plan: Plan, tallies: Sequence[Tally]) -> xr.Dataset:
    sums = plan.block_sums(tallies)
    pooled, errors, each, degrees_of_freedom = plan.estimates(tallies, sums)
    names = plan.reported(pooled)
    by_replication = np.array([each[name] for name in names])
    dataset = run_dataset(
        plan.parameters,
        plan.settings,
        {name: float(pooled[name]) for name in names},
        {name: float(errors[name]) for name in names},
        plan.exact(sums),
        degrees_of_freedom,
        plan.details(tallies, sums, names),
        by_replication,
    )
    return with_states(dataset, plan.states)


def cross_section(tallies: Sequence[Tally], exact: Floats) -> dict[str, xr.Variable]:
    """The lines by state at the last date and their exact shares, which validation compares."""
    counts = np.sum([tally["last_states"] for tally in tallies], axis=0)
    shares = {"units": "share of lines at the last date"}
    return {
        "simulated_lines": xr.Variable("state", counts, {"units": "lines at the last date"}),
        "exact_distribution": xr.Variable("state", exact, shares),
    }
