"""A comparison's tables as readers see them: a column for each case."""

from collections.abc import Mapping

from scenarios.studies.comparison.cases import Case
from tradeladder.core.catalogue import without_repeats
from tradeladder.reporting import digits, wording
from tradeladder.reporting.effects import (
    EFFECTS_CAPTION,
    GAINS,
    INTERVAL_CAPTION,
    TOPICS,
    Answer,
    effect_label,
    level_label,
    year_heading,
)
from tradeladder.reporting.views import View

_BLANKS = " A blank is a measure that the case lacks."
_ORDER = [*GAINS, *(name for groups in TOPICS.values() for group in groups for name in group)]


def main_rows(answers: Mapping[str, Answer]) -> list[str]:
    """Welfare and the main moments of any case, by topic."""
    names = {name for one in answers.values() for name in (*one.gains, *one.main_moments)}
    return [name for name in _ORDER if name in names]


def caption(answers: Mapping[str, Answer]) -> str:
    """How to read `effects_view`."""
    has_intervals = any(answer.has_intervals for answer in answers.values())
    has_blanks = any(not _has(one, name) for one in answers.values() for name in main_rows(answers))
    return EFFECTS_CAPTION + INTERVAL_CAPTION * has_intervals + _BLANKS * has_blanks


def _has(answer: Answer, name: str) -> bool:
    return name in answer.gains or name in answer.moments


def effects_view(answers: Mapping[str, Answer]) -> View:
    """What changes in each case, and then its effects by moment and horizon."""
    names = main_rows(answers)
    rows = _by_horizon(answers, names, levels=False)
    return View(["Measure", "When", *answers], [*_changes(answers), *rows], tuple(names))


def levels_view(answers: Mapping[str, Answer]) -> View:
    """The same moments on the baseline."""
    names = [name for name in main_rows(answers) if name not in GAINS]
    return View(["Measure", "When", *answers], _by_horizon(answers, names, levels=True))


def _changes(answers: Mapping[str, Answer]) -> list[list[str]]:
    by_case = [wording.moves_of(answer.origin) for answer in answers.values()]
    names = dict.fromkeys(name for moves in by_case for name in moves)
    return [[f"Change in {name}", "", *(one.get(name, "") for one in by_case)] for name in names]


def _by_horizon(answers: Mapping[str, Answer], names: list[str], levels: bool) -> list[list[str]]:
    horizons = sorted({years for answer in answers.values() for years in answer.horizons})
    rows: list[list[str]] = []
    for name in names:
        words = next(answer.words for answer in answers.values() if _has(answer, name))
        label = level_label(name, words) if levels else effect_label(name, words)
        columns = []
        for answer in answers.values():
            cells = answer.level_cells if levels else answer.effect_cells
            columns.append(cells(name, horizons) if _has(answer, name) else [""] * len(horizons))
        labels = [label, *[""] * (len(horizons) - 1)]
        rows += map(list, zip(labels, map(year_heading, horizons), *columns, strict=True))
    return rows


def moments_caption(cases: Mapping[str, Case]) -> str:
    """How to read `moments_view`."""
    errors = any(one.moment_table().standard_error.notna().any() for one in cases.values())
    return "Each case's moments." + " ± gives 1.96 standard errors." * errors + _BLANKS


def moments_view(cases: Mapping[str, Case]) -> View:
    """The moments that most cases share come first. Two units of one name get a row each."""
    found: dict[tuple[str, str], dict[str, tuple[float, float]]] = {}
    labels = {}
    for case, one in cases.items():
        table = one.moment_table()
        shown = table.index.isin(without_repeats(table.index, one.words.model))
        for name, row in table[shown].iterrows():
            key = (str(name), row.unit)
            labels[key] = row.label + "".join(str(name).partition("[")[1:])
            found.setdefault(key, {})[case] = (row.value, 1.96 * row.standard_error)
    rows = []
    for key in sorted(found, key=lambda key: -len(found[key])):
        scale, unit = digits.shown_unit(key[1])
        values, errors = (
            [scale * x for x in side] for side in zip(*found[key].values(), strict=True)
        )
        decimals = digits.decimals_for(values)
        texts = (digits.margin_text(*pair, decimals) for pair in zip(values, errors, strict=True))
        cells = dict(zip(found[key], texts, strict=True))
        rows.append([labels[key], unit, *(cells.get(case, "") for case in cases)])
    return View(["Measure", "Unit", *cases], rows, tuple(name for name, _ in found))
