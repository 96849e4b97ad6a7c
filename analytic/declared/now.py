"""What a declared model is told about the economy at one date."""

from dataclasses import dataclass, replace
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from analytic.ladders.game import Game
from analytic.ladders.ladder import NOBODY, Floats, home_gains
from tradeladder.core.errors import InputError, unknown_name


class Prices(SimpleNamespace):
    """The value of each of a model's unknowns, as in `prices.wage_share`."""

    def __getattr__(self, name: str) -> float:
        known = vars(self)
        raise AttributeError(unknown_name("price", name, known) if known else f"no price {name!r}")


@dataclass(frozen=True, eq=False)
class Now:
    """The economy on its balanced growth path, or at one date of a transition.

    The solvers make it, and pass it to a model's methods. S is the number of states. If the ladder
    is by `lead`, read the leader for Home and the follower for Foreign.

    Attributes
    ----------
    prices : the value of each unknown, as in `now.prices.wage_share`.
    lines : (S,) the share of lines in each state.
    productivity : (S,) the share of Home's productivity in each state. Unless the model is
        scaled, it is `lines`.
    values : (S, 2) the value of Home's and of Foreign's firm, in the unit of its flows.
    """

    prices: Prices
    lines: Floats
    productivity: Floats
    values: Floats
    _game: Game
    _rates: Floats

    def mean(self, by_state: ArrayLike) -> Any:
        """Average over product lines, with the weights `lines`.

        Parameters
        ----------
        by_state : an (S,) or (S, 2) array, or a number that holds in every state.

        Returns
        -------
        A number, or (2,) for Home and Foreign, in the unit of `by_state`.
        """
        return self.lines @ self._by_state(by_state)

    def total(self, by_state: ArrayLike) -> Any:
        """Aggregate a flow of a scaled model, with the weights `productivity`.

        Parameters
        ----------
        by_state : as in `mean`, per unit of Home's productivity in the line.

        Returns
        -------
        A number, or (2,) for Home and Foreign, per unit of Home's mean productivity.
        """
        return self.productivity @ self._by_state(by_state)

    def _by_state(self, values: ArrayLike) -> Floats:
        array = np.asarray(values, float)
        return array if array.ndim else np.full(len(self.lines), array)

    def rate(self, event: str) -> Floats:
        """An event's Poisson arrival rate, chosen and fixed parts together.

        Parameters
        ----------
        event : its name in the ladder, such as "home_incumbent".

        Returns
        -------
        (S,) events per line and year.
        """
        return self._rates[:, self._game.ladder.event(event)]

    def chosen_rate(self, event: str) -> Floats:
        """The part of an event's arrival rate that R&D buys.

        Parameters
        ----------
        event : its name in the ladder, such as "home_incumbent".

        Returns
        -------
        (S,) events per line and year. For an expansion, these are the successes of the line's own
        products, which land on other lines.
        """
        return self._game.chosen_rate(self._rates, event)

    def gain(self, event: str) -> Floats:
        """What one success adds to an incumbent's value, or is worth to an entrant.

        Parameters
        ----------
        event : its name in the ladder, such as "home_incumbent".

        Returns
        -------
        (S,) expected gains, in the unit of `values`.
        """
        if self._game.ladder.country[self._game.ladder.event(event)] == NOBODY:
            raise InputError(f"event {event!r} has no country, so nobody gains from it")
        return self._game.gain(self.values, event)

    @cached_property
    def research(self) -> Floats:
        """(S, 2) each country's R&D per year, incumbents' and entrants', before any subsidy."""
        return self._game.spending(self._rates) + self._game.spending(self._rates, entrants=True)

    @cached_property
    def growth(self) -> float:
        """The yearly growth of the trend, which is Home's productivity."""
        gains = home_gains(self._game.ladder, scaled=self._game.scaled)
        return float(np.vdot(self.productivity[:, None] * self._rates, gains))


# For the solvers. These are functions because a public member of `Now` is promised for ever.


def game_of(now: Now) -> Game:
    """The R&D game at the date's prices."""
    return now._game


def rates_of(now: Now) -> Floats:
    """(S, events) the arrival rate of each event, per line and year."""
    return now._rates


def with_masses(now: Now, masses: Floats) -> Now:
    """A copy with other masses: a row of lines and, if the model is scaled, one of productivity."""
    return replace(now, lines=masses[0], productivity=masses[-1])


def frontier_productivity(now: Now) -> float:
    """The mean productivity of each line's better firm over the trend, which is Home's."""
    ladder = now._game.ladder
    if now._game.scaled:
        return float(now.total(ladder.relative_level.max(axis=0)))
    return float(np.exp(-ladder.log_step * now.mean(np.minimum(ladder.gap, 0))))


def mean_productivity(now: Now) -> float:
    """The mean productivity of both firms over the trend, which is Home's alone."""
    ladder = now._game.ladder
    if now._game.scaled:
        return float(now.total(ladder.relative_level.mean(axis=0)))
    return float(np.exp(-ladder.log_step * now.mean(ladder.gap) / 2))
