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
from analytic.reporting.report import Report, name_value_table
from analytic.reporting.results import Result, keeps_warnings
from analytic.reporting.views import parameters_view
from scenarios.inputs.presets import PRESETS
from scenarios.studies.replication import creative_destruction, markups, trade_policy, two_sector
from scenarios.studies.replication.comparison import (
    DIFFERS,
    FURTHER_OFF,
    GRADES,
    MATCH,
    NOT_TESTABLE,
    OWN_CHECK,
    PARAMETER_ROUNDING,
    PRINTED_ROUNDING,
    Ours,
    printed_values,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MODELS = {
    "markups": markups.COMPUTATIONS,
    "two_sector": two_sector.COMPUTATIONS,
    "trade_policy": trade_policy.COMPUTATIONS,
    "creative_destruction": creative_destruction.COMPUTATIONS,
}
_RULE = (
    "A tolerance is half a unit of the printed digit, plus what rounding the printed parameters "
    "can move the figure. Values are in the papers' units, and ours are not recalibrated."
)


@contextmanager
def _quiet() -> Iterator[None]:
    """The papers chose these caps and parameters, so a reader can do nothing with a warning."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ModelWarning)
        yield


@dataclass(frozen=True, eq=False, repr=False)
class Replication(Result):
    """The papers' figures beside ours.

    `table` has a row for each: model, name, unit, paper, ours, tolerance, status, reason, grade and
    rests_on, which names any assumed input and any reading chosen with the answer in sight.
    """

    kind = "replication"

    table: pd.DataFrame

    def summary(self) -> pd.DataFrame:
        """How many figures of each model have each status."""
        return self._counts("status", [MATCH, DIFFERS, NOT_TESTABLE])

    def grades(self) -> pd.DataFrame:
        """How many figures of each model have each grade."""
        return self._counts("grade", list(GRADES))

    def _counts(self, column: str, values: list[str]) -> pd.DataFrame:
        counts = pd.crosstab(self.table.model, self.table[column]).rename_axis(columns=None)
        return counts.reindex(self.table.model.unique(), columns=values, fill_value=0)

    def _data(self) -> xr.Dataset:
        variables = {
            str(name): ("figure", column.to_numpy(float if column.dtype.kind in "fiu" else str))
            for name, column in self.table.items()
        }
        return xr.Dataset(variables, attrs=provenance(self.kind, None))

    def _table(self) -> pd.DataFrame:
        return self.grades()

    def _figures(self) -> "dict[str, Figure]":
        """The papers' charts, redrawn."""
        with _quiet():
            return {
                f"{model}_{name}": figure
                for model in self.table.model.unique()
                for name, figure in MODELS[model].figures().items()
            }

    def _report(self) -> Report:
        """The counts, every miss and caveat, and a full table per model."""
        table = self.table.round({"ours": 5, "tolerance": 5})
        matches = table[table.status == MATCH]
        brief = ["model", "name", "paper", "ours", "tolerance", "reason"]
        listed = {
            "misses": table.loc[table.status == DIFFERS, [*brief[:2], "unit", *brief[2:]]],
            "not_testable": table.loc[table.grade == NOT_TESTABLE, ["model", "name", "reason"]],
            "matches_with_a_caveat": matches.loc[matches.reason != "", brief],
        }
        full = table.drop(columns=["model", "reason", "status"])
        report = Report(
            "Replication",
            notes=[*self._headlines(), _RULE],
            tables={"summary": self.grades()} | {k: v for k, v in listed.items() if len(v)},
            appendix={model: full[table.model == model] for model in table.model.unique()},
        )
        report.captions["summary"] = (
            "How many figures match within the rounding of the printed figure, match within that "
            "of the printed parameters, are further off, cannot be tested, or are our own checks."
        )
        for name in table.model.unique():
            model = PRESETS[name]
            key = f"parameters_of_{name}"
            report.appendix[key] = name_value_table(model.to_dict(), "parameter")
            report.views[key] = parameters_view(model.to_dict(), type(model))
            report.captions[key] = f"The baseline, which some figures vary. Source: {model.source}."
        return report

    def _headlines(self) -> Iterator[str]:
        """The count of printed figures that match, and apart from it that of our own checks."""
        counts = self.grades().sum()
        matches = self.table[self.table.status == MATCH]
        if printed := len(matches) + counts[FURTHER_OFF]:
            yield (
                f"{len(matches)} of {printed} printed figures match: {counts[PRINTED_ROUNDING]} "
                f"within their own rounding, and {counts[PARAMETER_ROUNDING]} within that of the "
                f"parameters. {(matches.rests_on != '').sum()} of the matches rest on an assumed "
                "input or on a reading chosen with the answer in sight; see the column Rests on."
            )
        checks = self.table[self.table.grade == OWN_CHECK]
        if len(checks):
            yield (
                f"{(checks.status != DIFFERS).sum()} of {len(checks)} checks of our own hold. They "
                "are no paper's figures, so they are not counted as matches."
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
        rows += [
            row.compare(Ours(math.nan) if row.untestable else ours[row.key]) for row in printed
        ]
    return Replication(pd.DataFrame(rows))
