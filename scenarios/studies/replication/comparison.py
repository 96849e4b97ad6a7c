"""The papers' printed values, and the verdict on each."""

import math
import tomllib
from dataclasses import dataclass
from importlib import resources
from typing import Any

MATCH, DIFFERS, NOT_TESTABLE = "match", "differs", "not testable"
# A difference of exactly the tolerance must not fail on rounding, as 0.56 - 0.54 would.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Printed:
    """One row of printed.toml, whose header explains the fields."""

    model: str
    source: str
    key: str
    paper: float = math.nan
    tolerance: float = math.nan
    unit: str = "%"
    differs: str = ""
    remark: str = ""
    untestable: str = ""

    def compare(self, computed: float) -> dict[str, Any]:
        """The row of the report, given our figure as the library states it (NaN if none)."""
        ours = float(computed)
        if self.unit.endswith("%"):
            ours = 100 * (ours - (self.unit == "net %"))
        if self.untestable:
            status, reason = NOT_TESTABLE, self.untestable
        elif abs(ours - self.paper) <= self.tolerance + _ROUNDING:
            status, reason = MATCH, self.remark
        else:
            status, reason = DIFFERS, self.differs or "Cause unknown; this miss is not expected."
        return {
            "model": self.model,
            "name": f"{self.source}: {self.key}",
            "unit": self.unit,
            "paper": float(self.paper),
            "ours": ours,
            "tolerance": float(self.tolerance),
            "status": status,
            "reason": reason,
        }


def printed_values(file: str = "studies/replication/printed.toml") -> list[Printed]:
    """Every printed value, by model and then by source."""
    text = resources.files("scenarios").joinpath(file).read_text("utf-8")
    return [
        Printed(model, source, key, **fields)
        for model, sources in tomllib.loads(text).items()
        for source, rows in sources.items()
        for key, fields in rows.items()
    ]
