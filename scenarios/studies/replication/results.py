"""Run the comparison and report it."""

import itertools
import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from analytic.core.errors import InputError, ModelWarning, unknown_name
from analytic.core.storage import provenance
from analytic.reporting.report import Report
from analytic.reporting.results import Result, keeps_warnings
from scenarios.studies.replication import creative_destruction, markups, trade_policy, two_sector
from scenarios.studies.replication.comparison import DIFFERS, MATCH, NOT_TESTABLE, printed_values

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MODELS = {
    "markups": markups.COMPUTATIONS,
    "two_sector": two_sector.COMPUTATIONS,
    "trade_policy": trade_policy.COMPUTATIONS,
    "creative_destruction": creative_destruction.COMPUTATIONS,
}
_CLOSED_FORMS = (
    "The creative_destruction rows compare a simulation with closed forms at partly assumed "
    "parameters. They do not replicate that paper's results."
)


@contextmanager
def _quiet() -> Iterator[None]:
    """The papers chose these caps and parameters, so a reader can do nothing with a warning."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ModelWarning)
        yield


@dataclass(frozen=True, eq=False, repr=False)
class Replication(Result):
    """`table` has a row per figure: model, name, unit, paper, ours, tolerance, status, reason."""

    kind = "replication"

    table: pd.DataFrame

    def summary(self) -> pd.DataFrame:
        """How many figures of each model have each status."""
        counts = pd.crosstab(self.table.model, self.table.status).rename_axis(columns=None)
        statuses = [MATCH, DIFFERS, NOT_TESTABLE]
        return counts.reindex(self.table.model.unique(), columns=statuses, fill_value=0)

    def _data(self) -> xr.Dataset:
        variables = {
            str(name): ("figure", column.to_numpy(float if column.dtype.kind in "fiu" else str))
            for name, column in self.table.items()
        }
        return xr.Dataset(variables, attrs=provenance(self.kind, None))

    def _table(self) -> pd.DataFrame:
        return self.summary()

    def _figures(self) -> "dict[str, Figure]":
        """The papers' charts, redrawn."""
        with _quiet():
            return {
                f"{model}_{name}": figure
                for model in self.table.model.unique()
                for name, figure in MODELS[model].figures().items()
            }

    def _report(self) -> Report:
        """The summary, every miss and caveat, and a full table per model."""
        table, models = self.table.round({"ours": 5}), self.table.model.unique()
        explained = table[table.reason != ""].drop(columns="status")
        titles = {DIFFERS: "misses", NOT_TESTABLE: "not_testable", MATCH: "matches_with_a_caveat"}
        listed = {
            title: explained[table.status[explained.index] == s] for s, title in titles.items()
        }
        full = table.drop(columns=["model", "reason"])
        return Report(
            "Replication",
            notes=[
                f"{(table.status == MATCH).sum()} of {(table.status != NOT_TESTABLE).sum()} "
                "testable figures are within tolerance. Values are in the papers' units.",
                "Ours are computed at the printed parameters, with no recalibration.",
                *([_CLOSED_FORMS] if "creative_destruction" in models else []),
            ],
            tables={"summary": self.summary()} | {k: v for k, v in listed.items() if len(v)},
            appendix={model: full[table.model == model] for model in models},
        )


@keeps_warnings
def replicate(
    model: str | None = None, *, progress: Callable[[int, int], None] | None = None
) -> Replication:
    """Recompute one model's printed figures, or all. `progress` hears of sources done and due."""
    if model is not None and (not isinstance(model, str) or model not in MODELS):
        raise InputError(unknown_name("model", model, MODELS))
    wanted = [row for row in printed_values() if row.model in ([model] if model else MODELS)]
    groups = itertools.groupby(wanted, lambda row: (row.model, row.source))
    sources, rows = {key: list(group) for key, group in groups}, []
    for done, ((name, source), printed) in enumerate(sources.items()):
        if progress is not None:
            progress(done, len(sources))
        with _quiet():
            ours = {} if all(row.untestable for row in printed) else MODELS[name].sources[source]()
        for row in printed:
            rows.append(
                row.compare(ours.get(row.key, math.nan) if row.untestable else ours[row.key])
            )
    return Replication(pd.DataFrame(rows))
