"""Why a panel's moment may not be the model's moment of the same name.

A targets file is written before any model is chosen, so it holds every caution that might apply.
`bears_on` then drops those that the model at hand escapes.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress

import numpy as np

from analytic.equilibrium.economy import Economy
from analytic.ladders.ladder import NOBODY
from scenarios.inputs.firm_panels import ALL_COUNTRIES
from scenarios.studies.calibration.top_sellers import OF_TOP_SELLER
from scenarios.studies.cautions import caught
from tradeladder.core.errors import InputError, SolveError
from tradeladder.core.parameters import Parameters

Cautions = dict[str, list[str]]
"""Clauses, by the name of the moment that they are about."""

FIRMS_IN_A_LINE = 2
_CONCENTRATION = ("hhi", "leader_size")
# Statistics to which entrants and exiters add directly, by how their names start.
_WITH_ENTRY = (
    *("job_", "yearly_", "entry_rate", "exit_rate", "firm_share_age", "size_age"),
    *("leader_turnover", "leader_spell", "leader_survival", "top_seller_", "productivity_"),
    *("markup_change", "markup_within", "markup_reallocation", "markup_market_share"),
    *("markup_cross", "markup_entry", "markup_exit"),
)

_OTHER_MARKETS = (
    "this is measured {}, but a model's is measured within one product line, where two leaders "
    "meet; the concepts differ, so the values are not comparable"
)
_LISTED_FIRMS = (
    "this takes shares of the listed firms' sales, but an open model's are shares of the Home "
    "market, with imports and any fringe"
)
_OTHER_LEADERS = (
    "this follows the one largest firm of the whole panel, but a ladder model's follows each "
    "product line's top seller; give --industry if the panel has several markets"
)
_MORE_RIVALS = (
    "{}, but a model's product line has two; the lead changes hands differently among more rivals"
)
_SURVIVORS = (
    "the panel has no entry or no exit, as in a balanced sample, but the model's value counts "
    "firms that enter and exit; to sample the model as the data were, give the target a function"
)
_NOT_HOMES = {
    "Foreign": "this measures Foreign's firms, but a model's moment of this name is Home's",
    ALL_COUNTRIES: "this pools both countries' firms, but a model's moment of this name is Home's",
}


def has_turnover(values: Mapping[str, float]) -> bool:
    """Whether firms both enter and exit, as far as a panel's moments tell."""
    return all(values.get(name) != 0 for name in ("yearly_entry_rate", "yearly_exit_rate"))


def of_sample(
    names: Iterable[str],
    *,
    industry: str | None,
    firms_per_market: float,
    has_turnover: bool,
    country: str | None = None,
) -> Cautions:
    """The cautions that follow from how a panel was sampled.

    Parameters
    ----------
    names : all the moments that were measured in it.
    industry : the column of its markets, if it had one.
    firms_per_market : the mean over markets and years; NaN if that is not known.
    has_turnover : whether firms both enter and exit.
    country : whose firms were measured, in a run's panel; `ALL_COUNTRIES` if both were pooled.
    """
    names = list(names)
    leaders = concentration = None
    if industry is None:
        leaders, concentration = _OTHER_LEADERS, _OTHER_MARKETS.format("over the whole economy")
    elif not firms_per_market <= FIRMS_IN_A_LINE:
        count = f"the panel's industries have {firms_per_market:,.1f} firms on average"
        unknown = "the panel's industries may have more firms"
        leaders = _MORE_RIVALS.format(unknown if math.isnan(firms_per_market) else count)
        concentration = _OTHER_MARKETS.format("among each industry's own firms")
    elif not (industry == "line" and ("top_seller_turnover" in names or firms_per_market <= 1)):
        concentration = _LISTED_FIRMS  # Only a run's own lines come with the rest of their market.
    found = {
        name: [
            leaders if name in OF_TOP_SELLER else None,
            concentration if name in _CONCENTRATION else None,
            _SURVIVORS if name.startswith(_WITH_ENTRY) and not has_turnover else None,
            _NOT_HOMES.get(country or "Home"),
        ]
        for name in names
    }
    return {name: list(filter(None, texts)) for name, texts in found.items() if any(texts)}


def bears_on(model: Parameters, cautions: Cautions) -> Cautions:
    """The cautions that hold for this model."""
    texts = {text for some in cautions.values() for text in some}
    if getattr(model, "closed", False):
        texts.discard(_LISTED_FIRMS)
    if _SURVIVORS in texts and not _has_entry(model):
        texts.discard(_SURVIVORS)
    return {name: [text for text in some if text in texts] for name, some in cautions.items()}


def _has_entry(model: Parameters) -> bool:
    """False only for a ladder on which no event replaces a firm."""
    with caught(), suppress(InputError, SolveError, np.linalg.LinAlgError):
        if isinstance(solved := model.solve(), Economy):
            return bool((solved.ladder.replaces != NOBODY).any())
    return True


def sentences(cautions: Mapping[str, list[str]]) -> list[str]:
    """One sentence for each caution, which names its moments."""
    by_text = defaultdict(list)
    for name, texts in cautions.items():
        for text in texts:
            by_text[text].append(name)
    return [
        f"Caution on {', '.join(some[:3])}{' and the like' * (len(some) > 3)} as targets: {text}."
        for text, some in by_text.items()
    ]
