"""Targets files of release 0.1.0, which say neither what wrote them nor what was sampled."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from scenarios.studies.calibration import target_cautions
from scenarios.studies.calibration.target_cautions import Cautions
from tradeladder.core.catalogue import listed_moments
from tradeladder.core.corrections import Contents, corrections_of
from tradeladder.core.parameters import Parameters

VERSION_KEY = "tradeladder_version"


@dataclass(frozen=True)
class EarlierFile:
    """What such a file's own numbers tell of its panel.

    Attributes
    ----------
    values : each target's. One that was left out for being 0 is 0.
    has_comments : whether it has any, which the first of the two releases did not write.
    """

    values: dict[str, float]
    has_comments: bool

    @classmethod
    def of(cls, saved: dict[str, Any], text: str) -> "EarlierFile | None":
        """None for a later file, or for one that a user typed, which lacks a table or a key."""
        if VERSION_KEY in saved or not {"format_version", "covariance"} <= saved.keys():
            return None
        values = {
            name: target["value"]
            for name, target in saved["targets"].items()
            if isinstance(target, dict) and isinstance(target.get("value"), float)
        }
        zeros = [name for name, why in saved.get("left_out", {}).items() if "it is 0" in why]
        return cls(values | dict.fromkeys(zeros, 0.0), "\n#" in text)

    @property
    def is_of_lines(self) -> bool:
        """Whether the panel was a run's, with one firm in each line: every new leader entered."""
        turnover = self.values.get("leader_turnover", 0.0)
        entry = self.values.get("yearly_entry_rate", math.nan)
        return "top_seller_turnover" in self.values or (
            turnover > 0 and math.isclose(turnover, entry)
        )

    def cautions(self, written: Cautions) -> Cautions:
        """Those that were `written` in the file, and those that it would have today."""
        today = target_cautions.of_sample(
            self.values,
            industry="line" if self.is_of_lines else "unknown",
            firms_per_market=1 if self.is_of_lines else math.nan,
            has_turnover=target_cautions.has_turnover(self.values),
        )
        return {
            name: list(dict.fromkeys([*written.get(name, []), *today.get(name, [])]))
            for name in written | today
        }

    def corrections(self, names: Collection[str], model: Parameters) -> list[str]:
        """A sentence for each correction since then that bears on these targets, in this model."""
        origin = {
            "kind": "targets",
            "settings": {"resampled": "industry" if self.is_of_lines else "firm"},
            "closed": self.is_of_lines and getattr(model, "closed", False),
            "model_moments": [] if self.has_comments else list(listed_moments(model)),
        }
        return corrections_of(Contents(origin, list(names)))
