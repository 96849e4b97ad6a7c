"""Whether an answer rests on the ladder's cap: solve again with a larger one, and compare.

The share of lines at the cap does not tell. A few lines with huge leads can decide a moment, and
firms far below the cap choose their R&D with it in view.
"""

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, TypeGuard

import pandas as pd

from tradeladder.core.catalogue import without_repeats
from tradeladder.core.caught_warnings import recorded_warnings
from tradeladder.core.errors import InputError, ModelWarning, SolveError
from tradeladder.core.parameters import Parameters

TOLERANCE = 0.01  # A figure has moved if it changes by more than this share of itself.
_NEGLIGIBLE = 1e-6  # Nor does a change count that no table would show.
_MOST_IN_A_NOTE = 6
_MOST_EFFECTS = 4  # That a warning names, after every moment that moves.


@dataclass(frozen=True)
class CapCheck:
    """The long-run figures of a result at its own cap, and at a larger one.

    Attributes
    ----------
    caps : the parameters that were raised, with their larger values. Empty if there is no cap.
    change : the same in words.
    figures : by name, the value as reported and at the larger cap.
    failure : why there are no figures, if the larger model could not be solved.
    is_papers_own : whether the cap is a paper's choice. What it decides is then only noted.
    consequence : what else the reader should conclude, if figures move.
    is_at_limit : whether the model allows no larger cap, so that nothing could be compared.
    is_refused : whether the `failure` is an `InputError`, which leaves open if the cap matters.
    """

    caps: Mapping[str, int] = field(default_factory=dict)
    change: str = ""
    figures: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    failure: str = ""
    is_papers_own: bool = False
    consequence: str = ""
    is_at_limit: bool = False
    is_refused: bool = False

    @property
    def moved(self) -> dict[str, tuple[float, float]]:
        """The `figures` that move by over 1%."""
        return {name: pair for name, pair in self.figures.items() if has_moved(*pair)}

    def larger_values(self) -> dict[str, float]:
        """Each moment that moves, at the larger cap. Of a transition, those with the change."""
        others = ("baseline_", "effect_on_")
        return {name: new for name, (_, new) in self.moved.items() if not name.startswith(others)}

    def table(self) -> pd.DataFrame:
        """A row for each figure that moves."""
        columns = ["as_reported", "at_larger_cap"]
        return pd.DataFrame.from_dict(self.moved, "index", columns=columns).rename_axis("moment")

    def warnings(self) -> list[str]:
        """One warning if the cap matters, away from a paper's own parameters."""
        if self.is_papers_own or not (self.failure or self.moved):
            return []
        most = len(self.larger_values()) + _MOST_EFFECTS
        depend = "may depend" if self.is_refused else "depend"
        return [f"results {depend} on the cap: {self._finding(most)}"]

    def warn(self) -> None:
        """Raise `warnings`, as a study does at its answer."""
        for text in self.warnings():
            warnings.warn(text, ModelWarning, stacklevel=4)

    def notes(self) -> list[str]:
        """One note if the cap matters, at a paper's own parameters."""
        if self.is_at_limit:
            return ["The model allows no larger max_gap, so the cap's effect is not checked."]
        if not self.is_papers_own or not (self.failure or self.moved):
            return []
        matters = "may matter" if self.is_refused else "matters"
        return [f"The cap is the paper's, and it {matters}: {self._finding(_MOST_IN_A_NOTE)}."]

    def _finding(self, most: int) -> str:
        if self.failure:
            return f"with {self.change}, {self.failure}".rstrip(".")
        moves = [f"{name} from {old:.4g} to {new:.4g}" for name, (old, new) in self.moved.items()]
        rest = f", and {len(moves) - most} more in the report's table" if len(moves) > most else ""
        listed = f"with {self.change}, the long run moves in {', '.join(moves[:most])}{rest}"
        return ". ".join(filter(None, [listed, self.consequence]))


def has_moved(value: float, other: float) -> bool:
    """Whether a figure differs by over 1% of itself, and by enough to show."""
    return abs(other - value) > max(TOLERANCE * abs(value), _NEGLIGIBLE)


def check_cap(
    model: Parameters,
    moments: Mapping[str, float],
    solve: Callable[[Any], Mapping[str, float]] = lambda larger: larger.solve().moments,
) -> CapCheck:
    """Compare a model's long-run `moments` with those that `solve` gives at a larger cap."""
    with recorded_warnings(show=False):  # The larger model's own troubles are not this result's.
        caps = larger_caps(model)
        if not caps:
            return CapCheck(is_at_limit=hasattr(model, "max_gap") and not _is_intended(model))
        change = " and ".join(
            f"{name} {value} in place of {getattr(model, name)}" for name, value in caps.items()
        )
        paper = _papers_model(model)
        try:
            larger = solve(model.replace(**caps))
        except SolveError as error:
            return CapCheck(caps, change, {}, f"no equilibrium is found ({error})", paper == model)
        except InputError as error:
            failure = f"the model is refused ({error}), so the cap's effect is not checked"
            return CapCheck(caps, change, {}, failure, paper == model, is_refused=True)
    figures = {
        name: (moments[name], larger[name])
        for name in without_repeats(moments, model)
        if math.isfinite(larger.get(name, math.nan))
    }
    check = CapCheck(caps, change, figures, is_papers_own=paper is not None)
    if paper is None or paper == model:
        return check
    # A subclass that keeps the paper's values may still make the cap matter for more than it did.
    with recorded_warnings(show=False):
        papers = check_cap(paper, solve(paper), solve)
    return replace(check, is_papers_own=_moves_no_more(check, papers))


def _moves_no_more(check: CapCheck, other: CapCheck) -> bool:
    """Whether each figure that moves in one check, and that the other has, moves there too."""
    return check.moved.keys() & other.figures.keys() <= other.moved.keys()


def cap_check_of(solved: object) -> CapCheck:
    """What a larger cap would move in a result. A user's own `solve` may return any object."""
    return solved._cap_check if _checks_its_cap(solved) else CapCheck()


class _CapChecked(Protocol):
    @property
    def _cap_check(self) -> CapCheck: ...


def _checks_its_cap(solved: object) -> TypeGuard[_CapChecked]:
    # The class is asked, so that an AttributeError inside the check is not taken for "no check".
    return hasattr(type(solved), "_cap_check")


def check_cap_of_change(before: CapCheck, after: CapCheck) -> CapCheck:
    """The check of a transition, from those of the balanced paths without and with the change.

    It is only a note if it starts at a paper's parameters, and the change makes the cap matter for
    no further moment.
    """
    figures = dict(after.figures)
    for name, (new, new_if_larger) in after.figures.items():
        old, old_if_larger = before.figures.get(name, (math.nan, math.nan))
        effect, effect_if_larger = new - old, new_if_larger - old_if_larger
        # A tiny effect can change by much of itself without any table showing it.
        if abs(effect_if_larger - effect) > 1e-4 * abs(old):
            figures[f"effect_on_{name}"] = effect, effect_if_larger
    figures |= {f"baseline_{name}": pair for name, pair in before.figures.items()}
    is_papers_own = before.is_papers_own and _moves_no_more(after, before)
    return CapCheck(
        after.caps,
        after.change,
        figures,
        after.failure or before.failure,
        is_papers_own and not after.failure,
        "Welfare gains rest on these, so try the change at the larger cap too",
        after.is_at_limit,
        (after if after.failure else before).is_refused,
    )


def larger_caps(model: Parameters) -> dict[str, int]:
    """Twice each cap, or as much as its parameter allows. An intended cap is left alone."""
    if _is_intended(model):
        return {}
    whole = {name: value for name, value in model.to_dict().items() if type(value) is int}
    caps = {}
    for name in whole.keys() & {"max_gap"} or whole:
        raised = _largest_allowed(model, name, 2 * whole[name])
        if raised is not None and (name == "max_gap" or _lengthens_ladder(model, name, raised)):
            caps[name] = raised
    return caps


def _is_intended(model: Parameters) -> bool:
    return getattr(model, "crowded_cap", 0) >= 1


def _largest_allowed(model: Parameters, name: str, wanted: int) -> int | None:
    for value in range(wanted, getattr(model, name), -1):
        try:
            model.replace(**{name: value})
        except InputError:
            continue
        return value
    return None


def _lengthens_ladder(model: Any, name: str, value: int) -> bool:
    """Whether a parameter is a cap under another name than `max_gap`."""
    if not hasattr(model, "ladder"):
        return False
    try:
        longer, own = (one.ladder().gap for one in (model.replace(**{name: value}), model))
    except Exception:  # The user's own code, at a value that the user never asked for.
        return False
    return bool(longer.max() - longer.min() > own.max() - own.min())


def _papers_model(model: Parameters) -> Parameters | None:
    """The model of the class that names the `source`, if these are its defaults or a preset."""
    paper = next(kind for kind in type(model).__mro__ if "source" in vars(kind))
    if paper is Parameters or not issubclass(paper, Parameters):
        return None
    defaults = {row["name"]: row["default"] for row in paper.describe()}
    presets = [{}, *(preset.changes for preset in paper.other_presets.values())]
    values = {name: getattr(model, name) for name in defaults}
    is_preset = any(values == defaults | dict(changes) for changes in presets)
    return paper(**values) if is_preset else None
