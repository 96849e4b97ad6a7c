"""Run the comparison and report it."""

import itertools
import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd
import xarray as xr

from scenarios.inputs.presets import PRESETS
from scenarios.studies.replication import (
    creative_destruction,
    markups,
    trade_policy,
    trade_policy_charts,
    two_sector,
)
from scenarios.studies.replication.comparison import (
    DIFFERS,
    FURTHER_OFF,
    GRADES,
    MATCH,
    NOT_TESTABLE,
    OWN_CHECK,
    PARAMETER_ROUNDING,
    PRINTED_ROUNDING,
    READING,
    Ours,
    Sources,
    papers,
    printed_values,
)
from tradeladder.core.caught_warnings import recorded_warnings
from tradeladder.core.errors import InputError, ModelWarning, unknown_name
from tradeladder.core.parameters import keeps_warnings
from tradeladder.core.storage import Record, provenance
from tradeladder.reporting.report import Report, name_value_table
from tradeladder.reporting.results import Result
from tradeladder.reporting.tables import table_records
from tradeladder.reporting.views import parameters_view

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Computations(NamedTuple):
    """Our side of a paper: its numbers and its charts. Neither sees a printed result."""

    sources: Sources
    figures: "Callable[[], dict[str, Figure]]"


MODELS = {
    "markups": Computations(markups.SOURCES, markups.charts),
    "two_sector": Computations(two_sector.SOURCES, two_sector.charts),
    "trade_policy": Computations(trade_policy.SOURCES, trade_policy_charts.charts),
    "creative_destruction": Computations(creative_destruction.SOURCES, creative_destruction.charts),
}
_DISTINCT, _REPEATS = "distinct figures", "repeats"


def _quiet() -> AbstractContextManager[list[str]]:
    """The papers chose these caps and parameters, so a reader can do nothing with a warning."""
    return recorded_warnings(show=False, category=ModelWarning)


def _counts(rows: pd.DataFrame, column: str, values: list[str]) -> pd.DataFrame:
    counts = pd.crosstab(rows.model, rows[column]).rename_axis(columns=None)
    return counts.reindex(rows.model.unique(), columns=values, fill_value=0)


@dataclass(frozen=True, eq=False, repr=False)
class Replication(Result):
    """The papers' figures beside ours.

    `table` has a row for each: model, name, unit, paper, ours, tolerance, status, reason, grade,
    rests_on and repeats. `rests_on` names any assumed input and any reading chosen with the answer
    in sight. `repeats` names the rows from which this one follows, and is empty if it is distinct.
    """

    kind = "replication"

    table: pd.DataFrame

    def by_paper(self) -> pd.DataFrame:
        """How many of each paper's distinct figures match, and how many have each grade.

        Rows that repeat others or are their differences count only under `repeats`.
        """
        distinct = self.table[self.table.repeats == ""]
        counts = _counts(distinct, "grade", list(GRADES))
        matches = counts[PRINTED_ROUNDING] + counts[PARAMETER_ROUNDING]
        counts.insert(0, MATCH, matches)
        counts.insert(0, _DISTINCT, matches + counts[FURTHER_OFF])
        counts[_REPEATS] = (self.table.repeats != "").groupby(self.table.model).sum()
        return counts

    def summary(self) -> pd.DataFrame:
        """How many rows of each model have each status, repeats included."""
        return _counts(self.table, "status", [MATCH, DIFFERS, NOT_TESTABLE])

    def grades(self) -> pd.DataFrame:
        """How many rows of each model have each grade, repeats included."""
        return _counts(self.table, "grade", list(GRADES))

    def _data(self) -> xr.Dataset:
        return self._dataset

    @cached_property
    def _dataset(self) -> xr.Dataset:
        variables = {
            str(name): ("figure", column.to_numpy(float if column.dtype.kind in "fiu" else str))
            for name, column in self.table.items()
        }
        table = self.table
        checks = table[table.grade == OWN_CHECK]
        attributes = provenance(
            self.kind,
            None,
            papers={model: self._tally(model) for model in table.model.unique()},
            own_checks={"made": len(checks), "hold": (checks.status != DIFFERS).sum()},
            tables=table_records({"summary": self.by_paper(), **self._exceptions()}),
        )
        return xr.Dataset(variables, attrs=attributes)

    def _exceptions(self) -> dict[str, pd.DataFrame]:
        """The rows that are no plain match."""
        table = self.table
        matches = table[table.status == MATCH]
        brief = ["model", "name", "paper", "ours", "tolerance", "reason"]
        return {
            "misses": table.loc[table.status == DIFFERS, [*brief[:2], "unit", *brief[2:]]],
            "not_testable": table.loc[table.grade == NOT_TESTABLE, ["model", "name", "reason"]],
            "matches_with_a_caveat": matches.loc[matches.reason != "", brief],
        }

    def _tally(self, model: str) -> Record:
        """A paper's `name` and any `caveat`, its count of matches, and what qualifies that."""
        counts = self.by_paper().loc[model]
        rows = self.table[(self.table.model == model) & (self.table.repeats == "")]
        matches = rows[rows.status == MATCH]
        groups: dict[str, list[str]] = {}
        for printed in printed_values():
            if printed.model == model and printed.group:
                groups.setdefault(printed.group, []).append(printed.name)
        return {
            **papers()[model],
            "distinct": counts[_DISTINCT],
            "matches": counts[MATCH],
            "groups": {
                group: [matches.name.isin(names).sum(), len(names)]
                for group, names in groups.items()
            },
            "readings": rows.reason.str.startswith(READING).sum(),
            "assumed": (matches.rests_on != "").sum(),
            "repeats": counts[_REPEATS],
        }

    def _figures(self) -> "dict[str, Figure]":
        """The papers' charts, which solve the models again and so are not the renderer's."""
        with _quiet():
            return {
                f"{model}_{name}": figure
                for model in self.table.model.unique()
                for name, figure in MODELS[model].figures().items()
            }

    def _report(self) -> Report:
        """The renderer's page, with each paper's parameters."""
        report = super()._report()
        for name in self.table.model.unique():
            model = PRESETS[name]
            key = f"parameters_of_{name}"
            report.appendix[key] = name_value_table(model.to_dict(), "parameter")
            report.views[key] = parameters_view(model.to_dict(), type(model))
            report.captions[key] = f"The baseline, which some figures vary. Source: {model.source}."
        return report


@keeps_warnings
def replicate(
    model: str | None = None, *, progress: Callable[[int, int], None] | None = None
) -> Replication:
    """Recompute the numbers that the papers print, from their printed parameters, and compare.

    A number matches if ours is within half a unit of its last printed digit, plus what rounding
    the printed parameters can move it. Nothing is recalibrated.

    Parameters
    ----------
    model : "markups", "two_sector", "trade_policy" or "creative_destruction"; by default all four.
    progress : called with the number of the papers' tables and passages done, and their total.

    Returns
    -------
    A `Replication`, whose `table` has the paper's value beside ours, in the paper's own unit.
    """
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
