"""From what a user types to the states, lines and rates of an intervention."""

import re
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from analytic.ladders.ladder import Floats, Integers, Ladder, in_state_order, matching_states
from tradeladder.core.errors import InputError, unknown_name

ByState: TypeAlias = str | ArrayLike | Callable[[pd.DataFrame], ArrayLike]
"""One value for all states, one for each, or a formula or function of their coordinates."""

Where: TypeAlias = ByState | Mapping[str, Any] | None


def _evaluated(name: str, given: object, ladder: Ladder) -> NDArray[Any]:
    """(S,) what `given` comes to in each state."""
    if isinstance(given, str):
        given = _formula(name, given, ladder)
    elif callable(given):
        given = _function(name, given, ladder)
    if isinstance(given, pd.Series) and given.index.name == "line":
        raise InputError(f"{name} goes by state, not by line; pick single lines with `lines=`")
    try:
        values = np.asarray(in_state_order(ladder, name, given))
    except InputError:
        raise
    except ValueError:  # Rows of unequal length.
        values = np.empty(0)
    if values.shape not in ((), (ladder.size,)):
        raise InputError(f"{name} needs one value, or one for each of the {ladder.size} states")
    if getattr(given, "dtype", None) == np.dtype(bool):  # Matching labels has made it numbers.
        values = values.astype(bool)
    return np.broadcast_to(values, ladder.size)


def _formula(name: str, text: str, ladder: Ladder) -> Any:
    if "@" in text:
        raise InputError(f"{name} {text!r} cannot see your variables; put their values in the text")
    try:
        with np.errstate(all="ignore"):
            coordinates = dict(_states(ladder).items())
            found = pd.eval(text, engine="python", local_dict=coordinates, global_dict={})
    except pd.errors.UndefinedVariableError as error:
        raise InputError(_unknown_coordinate(name, str(error), ladder)) from None
    except Exception as error:  # Pandas raises many kinds for a malformed formula.
        raise InputError(
            f"cannot read {name} {text!r} ({error}); write it like 'gap < 0' or 'gap == 0'"
        ) from None
    return found.to_numpy() if isinstance(found, pd.Series) else found


def _function(name: str, function: Callable[[pd.DataFrame], Any], ladder: Ladder) -> Any:
    try:
        return function(_states(ladder))
    except KeyError as error:
        raise InputError(_unknown_coordinate(name, str(error), ladder)) from error
    except AttributeError as error:
        if not isinstance(error.obj, pd.DataFrame):
            raise
        raise InputError(_unknown_coordinate(name, repr(error.name), ladder)) from error


def _states(ladder: Ladder) -> pd.DataFrame:
    return pd.DataFrame(ladder.states).rename_axis("state")


def _unknown_coordinate(name: str, message: str, ladder: Ladder) -> str:
    quoted = re.search("'(.*?)'", message)
    missing = quoted[1] if quoted else message
    return f"{name}: {unknown_name('state coordinate', missing, ladder.states)}"


def chosen_states(ladder: Ladder, event: int, where: Where) -> NDArray[np.bool_]:
    """(S,) the states that `where` picks and in which the event can happen."""
    if where is None:
        picked = np.ones(ladder.size, bool)
    elif isinstance(where, Mapping):
        picked = matching_states(ladder, where)
    else:
        picked = _evaluated("where", where, ladder)
    if picked.dtype != bool:
        raise InputError("where must be true or false in each state, like 'gap < 0'")
    if not picked.any():
        raise InputError(f"no state fits{in_words(where)}")
    possible = picked & ladder.active[:, event]
    if not possible.any():
        raise InputError(f"{ladder.names[event]} cannot happen in any state{in_words(where)}")
    return possible


def chosen_values(name: str, given: ByState, ladder: Ladder, states: NDArray[np.bool_]) -> Floats:
    """(S,) a rate or a factor. Only its values in the picked `states` count."""
    values = _evaluated(name, given, ladder)
    if values.dtype.kind not in "iuf":
        raise InputError(f"{name} must be a number, or give one for each state, not {given!r}")
    wrong = values[states & ~((values >= 0) & np.isfinite(values))]
    if len(wrong):
        raise InputError(f"{name} must be finite and not negative, not {wrong[0]}")
    return values.astype(float)


def chosen_lines(given: ArrayLike | None, count: int) -> Integers | None:
    """Lines' numbers in rising order, from numbers or from true or false for each line."""
    if given is None:
        return None
    numbers = np.atleast_1d(np.asarray(given))
    if numbers.dtype == bool:
        if numbers.shape != (count,):
            raise InputError(f"lines needs true or false for each of the {count:,} lines")
        labels = given.index if isinstance(given, pd.Series) else np.arange(count)
        numbers = np.asarray(labels)[numbers]
    if numbers.ndim != 1 or (len(numbers) and numbers.dtype.kind not in "iu"):
        raise InputError("lines must be whole numbers, such as world.lines.query('gap < 0').index")
    strays = numbers[(numbers < 0) | (numbers >= count)]
    if len(strays):
        raise InputError(f"there is no line {strays[0]}; lines run from 0 to {count - 1:,}")
    return np.unique(numbers).astype(np.int64)


def in_words(where: Where) -> str:
    """The end of a sentence that says which states were picked."""
    if where is None:
        return ""
    return f" where {where}" if isinstance(where, str | Mapping) else " where a rule says"


def value_in_words(given: ByState) -> str:
    """A rate or a factor, for the table of interventions."""
    return str(given) if np.isscalar(given) else "a rule"
