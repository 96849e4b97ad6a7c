"""The shape of a product line: its states, and what each event does."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from analytic.ladders.labels import Labelled, by_state, masses_by_state, state_table
from tradeladder.core.compiled import kernel
from tradeladder.core.errors import InputError, raise_together, unknown_name
from tradeladder.core.limits import MAX_STATES
from tradeladder.core.read_only import read_only

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

HOME, FOREIGN, NOBODY = 0, 1, -1
COUNTRIES = ("home", "foreign")
PREFIXES = ("", "foreign_")


@dataclass(frozen=True, eq=False)
class Event:
    """One Poisson clock of a product line.

    Arrays have a row per state. An event that can land in several places has a column per
    outcome too. Scalars apply everywhere, and pandas or xarray rows go by their labels.

    Attributes
    ----------
    name : a label for logs and results.
    to : index of the next state.
    country : whose innovation it is: "home", "foreign", or None if it is neither's.
    entry : whether a new firm replaces that country's firm.
    home_steps, foreign_steps : steps added to each country's productivity.
    probability : chance of each outcome; rows sum to one.
    active : whether the event can happen in a state. Elsewhere its other fields are ignored.
    """

    name: str
    to: ArrayLike
    country: str | None = None
    entry: bool = False
    home_steps: ArrayLike = 0
    foreign_steps: ArrayLike = 0
    probability: ArrayLike = 1.0
    active: ArrayLike = True


@kernel
def _add_flows(
    target: Integers, weights: Floats, country: int, rates: Floats, mass: Floats
) -> Floats:
    drift = np.zeros(len(mass))
    for s, k in np.ndindex(*rates.shape):
        leaving = mass[s] * rates[s, k]
        drift[s] -= leaving
        for j in range(target.shape[2]):
            drift[target[s, k, j]] += leaving * weights[s, k, j, country]
    return drift


class Ladder:
    """States and events, stacked into arrays of S states, K events and J outcomes.

    Models share their ladders, so the arrays are read-only.

    Parameters
    ----------
    states : coordinates by name, each of length S. `gap` is Home's lead in steps.
    events : the line's clocks.
    step_size : net productivity gain of one step.

    Attributes
    ----------
    target, probability : (S, K, J) next state and its chance.
    steps : (S, K, J, 2) steps added to Home's and Foreign's productivity.
    active : (S, K) whether each event can happen.
    country : (K,) HOME, FOREIGN or NOBODY.
    replaces : (K,) whose firm the event replaces.
    """

    def __init__(
        self, states: Mapping[str, ArrayLike], events: Sequence[Event], step_size: float
    ) -> None:
        self._states = {name: read_only(np.array(values)) for name, values in states.items()}
        self.size = self.states["gap"].size if "gap" in self.states else 0
        self.names = tuple(event.name for event in events)
        raise_together(self._declaration_faults(events, step_size))
        if any(isinstance(values, Labelled) for values in states.values()):
            self._labels = state_table(states)
        self.step_size = float(step_size)
        self.log_step = float(np.log1p(step_size))
        self.gap = self.states["gap"]
        self.country = np.array(
            [NOBODY if e.country is None else COUNTRIES.index(e.country) for e in events]
        )
        self.replaces = np.where([event.entry for event in events], self.country, NOBODY)

        self.active = np.column_stack([self._active(event) for event in events])
        columns = [self._outcomes(event) for event in events]
        shape = (self.size, len(events), max(column[0].shape[1] for column in columns))
        target = np.zeros(shape, np.int64) + np.arange(self.size)[:, None, None]
        chances = np.zeros(shape)
        steps = np.zeros((*shape, 2), np.int64)
        for k, (to, probability, home, foreign) in enumerate(columns):
            used = slice(to.shape[1])
            target[:, k, used], chances[:, k, used] = to, probability
            steps[:, k, used, HOME], steps[:, k, used, FOREIGN] = home, foreign
        self.target = read_only(target)
        self.probability = read_only(chances)
        self.steps = read_only(steps)
        for array in (self.country, self.replaces, self.active):
            read_only(array)

    def _with_step_size(self, step_size: float) -> "Ladder":
        """The same states and events with another step, without checking them again."""
        other = object.__new__(Ladder)
        for name, value in vars(self).items():
            if name == "_labels" or not hasattr(Ladder, name):  # Cached values may depend on it.
                setattr(other, name, value)
        other.step_size = float(step_size)
        other.log_step = float(np.log1p(step_size))
        return other

    @property
    def states(self) -> dict[str, NDArray[Any]]:
        """The (S,) coordinates by name."""
        return dict(self._states)

    def _declaration_faults(self, events: Sequence[Event], step_size: float) -> list[str]:
        checks = {
            f"states needs a `gap` with 1 to {MAX_STATES:,} entries": 0 < self.size <= MAX_STATES,
            "every coordinate needs one entry per state": all(
                values.shape == (self.size,) for values in self.states.values()
            ),
            "the names of coordinates and events must be text": all(
                isinstance(name, str) for name in (*self.states, *self.names)
            ),
            "events need distinct names, and there must be one at least": (
                0 < len(self.names) == len(set(self.names))
            ),
            "an event's country must be 'home', 'foreign' or None": all(
                event.country in (*COUNTRIES, None) for event in events
            ),
            "an entry event needs a country": all(e.country or not e.entry for e in events),
            f"step_size must be a finite number > 0, not {step_size!r}": 0 < step_size < np.inf,
        }
        return [fault for fault, holds in checks.items() if not holds]

    def _active(self, event: Event) -> NDArray[np.bool_]:
        active = np.asarray(self._in_order(f"event {event.name!r}", event.active))
        if active.dtype != bool or active.shape not in ((), (self.size,)):
            raise InputError(
                f"event {event.name!r}: `active` must be true or false for each of the "
                f"{self.size} states"
            )
        return np.broadcast_to(active, self.size)

    def _outcomes(self, event: Event) -> Sequence[NDArray[Any]]:
        """An event's targets, probabilities and steps, each (S, outcomes)."""
        given = (event.to, event.probability, event.home_steps, event.foreign_steps)
        ordered = [self._in_order(f"event {event.name!r}", part) for part in given]
        try:
            parts = [np.asarray(part, float) for part in ordered]
            parts = [part[:, None] if part.ndim == 1 else part for part in parts]
            *outcomes, _ = np.broadcast_arrays(*parts, np.empty((self.size, 1)))
        except ValueError:
            raise InputError(
                f"event {event.name!r}: arrays need one row for each of the {self.size} states"
            ) from None
        if not (active := self._active(event)[:, None]).all():
            staying: tuple[Any, ...] = (
                np.arange(self.size)[:, None],
                1 / outcomes[0].shape[1],
                0,
                0,
            )
            outcomes = [np.where(active, *pair) for pair in zip(outcomes, staying, strict=True)]
        to, probability, home, foreign = outcomes
        checks = {
            f"`to` must hold state indices from 0 to {self.size - 1}": (
                (to >= 0) & (to < self.size) & (to == np.floor(to))
            ),
            "probabilities must be >= 0 and sum to one in each state": (
                (probability >= 0) & (abs(probability.sum(axis=1, keepdims=True) - 1) < 1e-9)
            ),
            "steps must be whole numbers": np.isfinite(home + foreign)
            & (home == np.floor(home))
            & (foreign == np.floor(foreign)),
        }
        raise_together(f"event {event.name!r}: {f}" for f, ok in checks.items() if not ok.all())
        return outcomes

    @cached_property
    def _labels(self) -> Any:
        return state_table(self._states)

    def _in_order(self, what: str, values: Any) -> Any:
        """`values`, with any labelled rows put in the order of the states."""
        return by_state(what, values, self._labels) if isinstance(values, Labelled) else values

    @cached_property
    def _at_ends(self) -> NDArray[np.bool_]:
        """(S,) where either country has its largest lead. One that never leads has no cap."""
        home_cap, foreign_cap = max(self.gap.max(), 1), min(self.gap.min(), -1)
        return read_only((self.gap == home_cap) | (self.gap == foreign_cap))

    @cached_property
    def level_factor(self) -> Floats:
        """(S, K, J, 2) factor by which each outcome multiplies each country's productivity."""
        return read_only(np.exp(self.log_step * self.steps))

    @cached_property
    def relative_level(self) -> Floats:
        """(2, S) each country's productivity over Home's."""
        return read_only(np.array([np.ones(self.size), np.exp(-self.log_step * self.gap)]))

    @cached_property
    def _gains(self) -> tuple[Floats, Floats]:
        in_logs = self.log_step * self.steps[..., HOME]
        return (self.probability * in_logs).sum(axis=2), (self.probability * np.expm1(in_logs)).sum(
            axis=2
        )

    def _home_gains(self, *, scaled: bool = False) -> Floats:
        """(S, K) each event's mean gain in Home's log productivity or, if `scaled`, its level."""
        return self._gains[scaled]

    def home_log_growth(self, distribution: Floats, rates: Floats) -> Floats:
        """Yearly growth of Home's mean log productivity, at (..., S) shares and their rates."""
        return np.einsum("...s,...sk,sk->...", distribution, rates, self._home_gains())

    @cached_property
    def _both_weights(self) -> tuple[Floats, Floats]:
        chance = np.repeat(self.probability[..., None], 2, axis=-1)
        return chance, chance * self.level_factor

    def _weights(self, *, scaled: bool = False) -> Floats:
        """(S, K, J, 2) each outcome's chance or, if `scaled`, that times its `level_factor`."""
        return self._both_weights[scaled]

    def _drift(self, mass: Floats, rates: Floats, weighted_by: int = NOBODY) -> Floats:
        """(S,) the yearly change in a mass of lines, or of one country's productivity."""
        weights = self._weights(scaled=weighted_by != NOBODY)
        return _add_flows(self.target, weights, max(weighted_by, 0), rates, mass)

    def event(self, name: str) -> int:
        """The index of an event."""
        if name not in self.names:
            raise InputError(unknown_name("event", name, self.names))
        return self.names.index(name)

    def distribution(self, start: Mapping[str, Any] | ArrayLike, weights: Floats) -> Floats:
        """A distribution over states, from masses by state or from coordinates like {"gap": 0}.

        Where coordinates leave several states, they share the mass in proportion to `weights`.
        Masses in a Series, DataFrame or DataArray go by their labels; a state left out has none.
        """
        if isinstance(start, Mapping):
            mass = self._matching(start).astype(float)
            mass = mass * weights if mass @ weights > 0 else mass
        elif isinstance(start, Labelled):
            mass = masses_by_state(start, self._labels, weights)
        else:
            try:
                mass = np.asarray(start, float)
            except (TypeError, ValueError):
                mass = np.empty(0)
        if mass.shape != (self.size,) or not ((mass >= 0).all() and 0 < mass.sum() < np.inf):
            raise InputError(
                f"start must name a state, like {{'gap': 0}}, or give {self.size} masses that "
                "are >= 0 and not all zero"
            )
        return mass / mass.sum()

    def _matching(self, coordinates: Mapping[str, Any]) -> NDArray[np.bool_]:
        raise_together(
            unknown_name("state coordinate", name, self.states)
            for name in coordinates
            if name not in self.states
        )
        matches = np.ones(self.size, bool)
        for name, value in coordinates.items():
            matches &= self.states[name] == value if np.ndim(value) == 0 else False
        if not matches.any():
            spans = (f"{n} {min(v.tolist())} to {max(v.tolist())}" for n, v in self.states.items())
            raise InputError(f"no state has {dict(coordinates)}; states have {', '.join(spans)}")
        return matches
