"""What a change does, in plain sentences and in tables. Every sign is against no change."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from analytic.equilibrium import wording
from analytic.equilibrium.effects import GAINS, by_topic, horizon_key
from tradeladder.core.catalogue import without_repeats
from tradeladder.reporting import digits
from tradeladder.reporting.report import Report
from tradeladder.reporting.terms import Vocabulary
from tradeladder.reporting.views import View

EFFECTS_TABLE = "effects_against_no_change"
EFFECTS_CAPTION = (
    "Each figure is the value with the change less the value without it, in the same year. "
    "Welfare counts all years up to then."
)
INTERVAL_CAPTION = " ± gives a 95% interval."


@dataclass(frozen=True, eq=False)
class Answer:
    """A transition's findings. It needs no model, so a saved transition has one too.

    Attributes
    ----------
    effects : as `Transition.effects` gives them.
    origin : the transition's `provenance`.
    main_horizon : the one that the sentences speak of; infinity is all time.
    """

    effects: pd.DataFrame
    origin: dict[str, Any]
    words: Vocabulary
    main_horizon: float

    @property
    def horizons(self) -> list[float]:
        """In rising order."""
        return sorted(self.effects.index.unique("years"))

    @property
    def is_closed(self) -> bool:
        """Whether Home and Foreign are firms in one economy, and not countries."""
        return bool(self.origin.get("closed"))

    @property
    def has_intervals(self) -> bool:
        """Whether simulation or estimation leaves any effect uncertain."""
        return bool(self.effects.standard_error.notna().any())

    @cached_property
    def moments(self) -> list[str]:
        """All that the model has. One that is zero on both paths is not part of it."""
        levels = self.effects[["with_change", "no_change"]].abs().max(axis=1)
        largest = levels.groupby("moment", sort=False).max()
        names = [str(name) for name in largest.index[largest > digits.NOISE]]
        return without_repeats(names, self.words.model)

    @cached_property
    def gains(self) -> list[str]:
        """The welfare gains that the model has."""
        names = list(GAINS)[:1] if self.is_closed else list(GAINS)
        return [name for name in names if name in self.effects.index.unique("moment")]

    @cached_property
    def main_moments(self) -> list[str]:
        """Those that stand for growth, markups, entry, turnover, trade and R&D."""
        return [name for names in by_topic(self.moments).values() for name in names]

    def change(self) -> list[str]:
        """What changed, from what to what, and when."""
        sentences = wording.change_sentences(self.origin, self.words)
        return [" ".join([*sentences, wording.timing(self.origin)]).strip()]

    def findings(self) -> list[str]:
        """Welfare, growth, and the direction of the rest."""
        if not wording.changes_in(self.origin):
            return []
        gains = {name: self._rows(name) for name in self.gains}
        moments = {name: self._rows(name) for name in self.main_moments}
        at_end = {
            name: rows.loc[self.main_horizon]
            for name, rows in moments.items()
            if self.main_horizon in rows.index
        }
        is_mean = "growth_since_news" in at_end  # One simulated year says little.
        growth = at_end.pop("growth_since_news", at_end.pop("growth", None))
        years = self.main_horizon
        sentences = [
            wording.welfare_sentence(gains, years, is_closed=self.is_closed),
            "" if growth is None else wording.growth_sentence(growth, years, is_mean=is_mean),
            wording.directions_sentence(at_end, years, self.words),
        ]
        return [text for text in sentences if text]

    def caption(self) -> str:
        """How to read the table of effects, and what the model has nothing on."""
        text = EFFECTS_CAPTION + INTERVAL_CAPTION * self.has_intervals
        lacking = [topic for topic, names in by_topic(self.moments).items() if not names]
        if lacking:
            text += f" The model has no measure of {wording.listed(lacking, 'or')}."
        return text

    def _rows(self, name: str) -> pd.DataFrame:
        return pd.DataFrame(self.effects.xs(name, level="moment"))

    def effect_cells(self, name: str, horizons: Sequence[float]) -> list[str]:
        """A moment's effect at each horizon, as text in the unit of `effect_label`."""
        scale, _ = digits.shown_unit(self.words.term(name).unit)
        rows = scale * self._rows(name).reindex(horizons)
        margins = rows.interval_high - rows.effect
        decimals = digits.decimals_for(rows.effect, margins, digits=3)
        pairs = zip(rows.effect, margins, strict=True)
        return [digits.margin_text(*pair, decimals, signed=True) for pair in pairs]

    def level_cells(
        self, name: str, horizons: Sequence[float], path: str = "no_change"
    ) -> list[str]:
        """A moment's values on one path, with the decimals that both paths share."""
        scale, _ = digits.shown_unit(self.words.term(name).unit)
        levels = scale * self._rows(name).reindex(horizons)
        decimals = digits.decimals_for([*levels.with_change, *levels.no_change])
        return [digits.fixed_text(value, decimals) for value in levels[path]]

    def effects_view(self, names: Sequence[str] | None = None) -> View:
        """A row for each moment, by default welfare and the main ones, and a column by horizon."""
        names = [*self.gains, *self.main_moments] if names is None else names
        rows = [
            [effect_label(name, self.words), *self.effect_cells(name, self.horizons)]
            for name in names
        ]
        return View(["Measure", *map(year_heading, self.horizons)], rows, tuple(names))

    def _levels_view(self) -> View:
        rows = []
        for name in self.main_moments:
            label = level_label(name, self.words)
            new = self.level_cells(name, self.horizons, "with_change")
            old = self.level_cells(name, self.horizons, "no_change")
            rows += [[label, "With the change", *new], ["", "No change", *old]]
        header = ["Measure", "Path", *map(year_heading, self.horizons)]
        return View(header, rows, tuple(self.main_moments))

    def add_to(self, report: Report) -> None:
        """Open a report with this answer, in place of any other."""
        report.headline = [*self.change(), *self.findings()]
        main = self.effects.loc[[*self.gains, *self.main_moments]]
        levels = self.effects.loc[self.main_moments, ["with_change", "no_change"]]
        ours = {EFFECTS_TABLE: main, "with_and_without_the_change": levels}
        report.tables = ours | {k: v for k, v in report.tables.items() if k not in ours}
        report.appendix["effects_on_every_moment"] = self.effects
        report.views |= {
            EFFECTS_TABLE: self.effects_view(),
            "with_and_without_the_change": self._levels_view(),
            "effects_on_every_moment": self.effects_view(self.moments),
        }
        report.captions[EFFECTS_TABLE] = self.caption()

    def as_plain_values(self) -> dict[str, Any]:
        """For JSON: `changes`, `answer`, `effects`, `welfare_gains` and any intervals."""
        effects: dict[str, dict[str, Any]] = {}
        gains: dict[str, dict[str, Any]] = {}
        intervals: dict[str, dict[str, Any]] = {}
        for (name, years), row in zip(self.effects.index, self.effects.itertuples(), strict=True):
            key = horizon_key(years)
            if name in GAINS:
                gains.setdefault(key, {})[GAINS[name].lower()] = row.effect
            else:
                effects.setdefault(name, {})[key] = row.effect
            intervals.setdefault(name, {})[key] = {
                "value": row.effect,
                "standard_error": row.standard_error,
                "interval": [row.interval_low, row.interval_high],
            }
        before = self.origin["parameters"]
        changes = wording.changes_in(self.origin)
        found: dict[str, Any] = {
            "changes": {n: {"from": before[n], "to": steps[-1][1]} for n, steps in changes.items()},
            "answer": [*self.change(), *self.findings()],
            "effects": effects,
            "welfare_gains": gains,
        }
        if self.has_intervals:
            found["effect_intervals"] = {name: intervals[name] for name in effects}
            found["welfare_gain_intervals"] = {n: intervals[n] for n in GAINS if n in intervals}
        return found


def level_label(name: str, words: Vocabulary) -> str:
    """A moment's label, with its unit."""
    term = words.term(name)
    return digits.with_unit(term.label, digits.shown_unit(term.unit)[1])


def effect_label(name: str, words: Vocabulary) -> str:
    """A moment's label, with the unit of a difference in it."""
    label = level_label(name, words)
    return label if name in GAINS else label.replace("(%", "(% points", 1)


def year_heading(years: float) -> str:
    """A horizon at the head of a column."""
    return "Long run" if math.isinf(years) else f"Year {years:g}"
