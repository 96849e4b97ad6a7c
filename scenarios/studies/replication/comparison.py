"""The papers' printed values, and the rule that grades ours against them."""

import math
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from importlib import resources
from typing import NamedTuple

from tradeladder.core.storage import Record

MATCH, DIFFERS, NOT_TESTABLE = "match", "differs", "not testable"
PRINTED_ROUNDING = "printed rounding"
PARAMETER_ROUNDING = "parameter rounding"
FURTHER_OFF = "further off"
OWN_CHECK = "own check"
GRADES = (PRINTED_ROUNDING, PARAMETER_ROUNDING, FURTHER_OFF, NOT_TESTABLE, OWN_CHECK)
UNKNOWN = "unknown"
READING = "A matter of reading."
CHECK_HOLDS = "Our own check, which holds. The paper prints no such figure."
CHECK_FAILS = "Our own check, which fails. The paper prints no such figure."
_PRINTED = "studies/replication/printed.toml"


class Ours(NamedTuple):
    """A figure as the library states it: shares as fractions, and markups gross.

    `margin` is how far the rounding of the printed parameters can move it. In one of our own
    checks it is how far sampling error can.
    """

    value: float
    margin: float = 0.0


Sources = Mapping[str, Callable[[], Mapping[str, Ours]]]
"""For each of a paper's sources in printed.toml, a function that gives our figures by key."""


def half_unit(printed: str) -> float:
    """Half a unit of the last digit: 0.005 for "1.50", and 0.5 for "40"."""
    return 0.5 * 10.0 ** int(Decimal(printed).as_tuple().exponent)


@dataclass(frozen=True)
class Printed:
    """One row of printed.toml, whose header explains the fields."""

    model: str
    source: str
    key: str
    paper: str = "nan"
    unit: str = "%"
    difference_of: list[str] = field(default_factory=list)
    rests_on: list[str] = field(default_factory=list)
    differs: str = ""
    remark: str = ""
    untestable: str = ""
    own_check: bool = False
    repeats: str = ""
    group: str = ""
    reading: bool = False

    @property
    def name(self) -> str:
        """Its name among the rows of its model."""
        return f"{self.source}: {self.key}"

    def compare(self, computed: Ours) -> Record:
        """The row of the report."""
        scale = 100 if self.unit.endswith("%") else 1
        paper = float(self.paper)
        ours = scale * (float(computed.value) - (self.unit == "net %"))
        tolerance = self._rounding + scale * computed.margin
        grade, status, reason = self._verdict(abs(ours - paper), tolerance)
        return {
            "model": self.model,
            "name": self.name,
            "unit": self.unit,
            "paper": paper,
            "ours": ours,
            "tolerance": float(tolerance),
            "status": status,
            "reason": reason,
            "grade": grade,
            "rests_on": "; ".join(self.rests_on),
            "repeats": self.repeats,
        }

    @property
    def _rounding(self) -> float:
        """Of the printed digits. A difference of two printed figures has both of theirs."""
        if self.untestable:
            return math.nan
        return sum(map(half_unit, self.difference_of or [self.paper]))

    def _verdict(self, distance: float, tolerance: float) -> tuple[str, str, str]:
        """The grade, the status and the reason. A distance of NaN is within nothing."""
        if self.untestable:
            return NOT_TESTABLE, NOT_TESTABLE, self.untestable
        if self.own_check:
            if distance <= tolerance:
                return OWN_CHECK, NOT_TESTABLE, CHECK_HOLDS
            return OWN_CHECK, DIFFERS, CHECK_FAILS
        if distance <= self._rounding:
            return PRINTED_ROUNDING, MATCH, self.remark
        if distance <= tolerance:
            return PARAMETER_ROUNDING, MATCH, self.remark
        if self.reading:
            return FURTHER_OFF, DIFFERS, f"{READING} {self.differs}"
        return FURTHER_OFF, DIFFERS, self.differs or UNKNOWN


def read_toml(file: str) -> Record:
    """A file that ships inside `scenarios`."""
    return tomllib.loads(resources.files("scenarios").joinpath(file).read_text("utf-8"))


def papers() -> dict[str, dict[str, str]]:
    """For each model, its paper's `name` and any `caveat` that holds for all its figures."""
    return dict(read_toml(_PRINTED)["papers"])


def printed_values() -> list[Printed]:
    """Every printed value, by model and then by source."""
    models = read_toml(_PRINTED)
    del models["papers"]
    reasons = models.pop("reasons")
    return [
        row
        for model, sources in models.items()
        for source, table in sources.items()
        for row in _rows(model, source, table, reasons)
    ]


def _rows(model: str, source: str, table: Record, reasons: dict[str, str]) -> list[Printed]:
    """One source's rows, with the names of other rows and of reasons looked up."""
    shared_marks = table.pop("rests_on", [])
    own_check = table.pop("own_check", False)
    rows = []
    for key, fields in table.items():
        terms = fields.get("difference_of", [])
        looked_up = {
            "difference_of": [table[name]["paper"] for name in terms],
            "repeats": " less ".join(terms) or fields.get("repeats", ""),
            "rests_on": [*shared_marks, *fields.get("rests_on", [])],
            "differs": reasons[fields["differs"]] if "differs" in fields else "",
        }
        rows.append(Printed(model, source, key, **({"own_check": own_check} | fields | looked_up)))
    return rows
