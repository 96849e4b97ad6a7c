"""The world itself: a clock, a journal of what was done, and the lines now."""

import copy
import math
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import simpy
import xarray as xr
from numpy.typing import ArrayLike

from abm.runs.results import Run
from abm.runs.sizes import Limits
from abm.workers.jobs import usable_cores
from abm.world import choosing, figures, files, runs, views
from abm.world.choosing import ByState, Where
from abm.world.clock import Clock
from abm.world.collecting import SAME_TIME, Collector, Statistic, gathered
from abm.world.files import Saved
from abm.world.journal import Journal, RateChange, Trigger
from abm.world.population import Population
from abm.world.regimes import Origin, Regime, checked_solved
from analytic.core.errors import InputError, ModelWarning, raise_together, range_fault
from analytic.core.limits import MAX_TRANSITION_YEARS, MAX_WORLD_LINES, MAX_YEARS
from analytic.core.parameters import Parameters
from analytic.equilibrium.transition import Start
from analytic.ladders.ladder import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LIMITS = Limits(lines=(2, MAX_WORLD_LINES))
_SHORTEST_INTERVAL = 1e-6  # Years.


class World:
    """Product lines that can be stepped, looked into and changed. Time is in years.

    SimPy keeps the clock, `env`, and runs your processes. Lines move at exact event times, and how
    you step or look never changes their paths. Firms keep their solved policies and prices,
    whatever you do, until you `switch` to another solution.

    Parameters
    ----------
    economy : a solved ladder model or transition, or parameters to solve first.
    lines, seed, start : as in `abm.simulate`, whose paths an untouched world has.
    threads : all cores by default. Results do not depend on it.
    """

    def __init__(
        self,
        economy: Any,
        lines: int = 100_000,
        seed: int = 1,
        *,
        start: Any = None,
        threads: int | None = None,
    ) -> None:
        sizes = _LIMITS.checked(lines, 1, seed, 1, threads)
        regime = Regime.of(checked_solved(economy), 0.0)
        origin = Origin.of(regime, start, sizes["lines"], sizes["seed"])
        journal = Journal(origin, (regime,)).checked(0.0)
        population = Population.at_start(origin, range(origin.lines))
        self._take_up(Saved(journal, population, xr.Dataset()), threads)

    def _take_up(self, saved: Saved, threads: int | None) -> None:
        self._journal = saved.journal
        self._population: Population | None = saved.population
        self._collected_earlier = saved.collected
        self._threads = threads or usable_cores()
        self._clock = Clock(self, saved.population.time)
        self._first_ages: Floats | None = None

    # Stepping

    @property
    def env(self) -> simpy.Environment:
        """The SimPy environment. Its processes can wait, look at the world and act on it."""
        return self._clock

    @property
    def time(self) -> float:
        """Years since the start."""
        return float(self._clock.now)

    def advance(self, years: float = 1.0) -> None:
        """Move on by any time. As in SimPy, a process due at the very end acts in the next step."""
        if self._clock.is_busy:
            raise InputError(
                "a process or a statistic cannot advance the world; a process waits with "
                "`yield world.env.timeout(years)`"
            )
        if range_fault("years", years, -math.inf, 0) is None and years < 0:
            raise InputError(
                f"a world cannot go back in time, so years cannot be {years}; "
                "keep a copy() to return to"
            )
        raise_together([range_fault("years", years, 0, MAX_YEARS - self.time)])
        end = self.time + float(years)
        if abs(end - round(end)) < SAME_TIME < years:  # Ten steps of 0.1 make a whole year.
            end = float(round(end))
        self._clock.move_to(end)
        self._now()

    def _now(self) -> Population:
        """The lines, brought up to the clock. They move only when someone needs them."""
        if self.time > MAX_YEARS:
            raise InputError(f"a world runs for {MAX_YEARS:,} years at most")
        origin = self._journal.origin
        population = self._population or Population.at_start(origin, range(origin.lines))
        # Ctrl-C may leave lines half moved. They are then dropped, and made again from the journal.
        self._population = None
        population.move_to(self._journal, self.time, self._threads)
        self._population = population
        return population

    # Looking

    @property
    def events(self) -> tuple[str, ...]:
        """The names of the events that a line can see."""
        return self._journal.origin.ladder.names

    @property
    def parameters(self) -> Parameters:
        """The model with the parameters now in force."""
        return self._journal.regime_at(self.time).parameters_at(self.time)

    @property
    def lines(self) -> pd.DataFrame:
        """A row for each line: its coordinates, its `state`'s number and Home's `productivity`."""
        return views.lines_now(self._journal, self._now())

    @property
    def firms(self) -> pd.DataFrame:
        """A row for each firm, with the panel's columns."""
        if self._first_ages is None:
            self._first_ages = views.first_ages(self._journal, self._now())
        return views.firms_now(self._journal, self._now(), self._first_ages)

    def moments(self) -> dict[str, float]:
        """The moments of this instant. Growth and entry are expected rates, as they now stand."""
        return views.moments_now(self._journal, self._now())

    def collect(self, every: float = 1.0, **statistics: Statistic) -> None:
        """Take each statistic, a function of the world, now and then `every` so many years.

        It may give a number, an array, a pandas or xarray object, or a dict of those, whose keys
        then name them. Without any, the `moments` are taken. Find them in `collected`.
        """
        statistics = statistics or {"moments": World.moments}
        raise_together(
            [
                range_fault("every", every, _SHORTEST_INTERVAL, MAX_YEARS),
                *(
                    f"{name} must be a function of the world, like lambda w: w.lines.gap.mean()"
                    for name, statistic in statistics.items()
                    if not callable(statistic)
                ),
            ]
        )
        collector = Collector(statistics, self.time, float(every))
        self._clock.take(collector)
        in_use = {name for other in self._clock.collectors for name in other.taken[0]}
        if clashes := sorted(map(str, in_use.intersection(collector.taken[0]))):
            raise InputError(f"these names are being collected already: {', '.join(clashes)}")
        self._clock.collectors.append(collector)

    @property
    def collected(self) -> xr.Dataset:
        """What `collect` has taken, by time."""
        return gathered(self._clock.collectors, self._collected_earlier)

    # Intervening

    def scale_rate(
        self,
        event: str,
        factor: ByState,
        *,
        where: Where = None,
        lines: ArrayLike | None = None,
        years: float | None = None,
    ) -> int:
        """Multiply an event's rate. Returns the intervention's number, for `lift`.

        Parameters
        ----------
        factor : a number, an array by state, or a formula or function of the states' coordinates.
        where : the states in which it holds, for any line that is or gets there: a query like
            "gap < 0", coordinates like {"gap": 0}, a function or a mask. By default, all.
        lines : the only lines for which it holds, as numbers or as a mask.
        years : how long it lasts. By default, for good.
        """
        return self._change_rate(event, factor, where, lines, years, scale=True)

    def set_rate(
        self,
        event: str,
        rate: ByState,
        *,
        where: Where = None,
        lines: ArrayLike | None = None,
        years: float | None = None,
    ) -> int:
        """Replace an event's rate per year, with the arguments of `scale_rate`.

        A rule of thumb is a formula like "0.1 / (1 + abs(gap))", or a function of a table of the
        states' coordinates.
        """
        return self._change_rate(event, rate, where, lines, years, scale=False)

    def _change_rate(
        self,
        event: str,
        given: ByState,
        where: Where,
        lines: ArrayLike | None,
        years: float | None,
        *,
        scale: bool,
    ) -> int:
        origin = self._journal.origin
        if years is not None and years != math.inf:
            raise_together([range_fault("years", years, SAME_TIME, MAX_YEARS)])
        k = origin.ladder.event(event)
        states = choosing.chosen_states(origin.ladder, k, where)
        name = "the factor on a rate" if scale else "a rate"
        values = choosing.chosen_values(name, given, origin.ladder, states)
        verb = "scale by" if scale else "set to"
        change = RateChange(
            time=self.time,
            until=math.inf if years is None else self.time + float(years),
            event=k,
            factor=np.where(states, values if scale else 0.0, 1.0),
            added=np.where(states, 0.0 if scale else values, 0.0),
            lines=choosing.chosen_lines(lines, origin.lines),
            about=f"{verb} {choosing.value_in_words(given)}{choosing.in_words(where)}",
        )
        self._journal = self._journal.with_entry(change)
        return len(self._journal.entries) - 1

    def lift(self, number: int) -> None:
        """End now the change of rates that `scale_rate` or `set_rate` gave this number."""
        entries = self._journal.entries
        is_entry = range_fault("number", number, 1, len(entries) - 1, whole=True) is None
        if not (is_entry and isinstance(entries[number], RateChange)):
            raise InputError(f"no change of rates has the number {number!r}; see `interventions`")
        self._journal = self._journal.with_end(number, self.time)

    def trigger(self, event: str, *, where: Where = None, lines: ArrayLike | None = None) -> int:
        """Make an event happen now in the picked lines where it can. Returns how many those are."""
        origin = self._journal.origin
        k = origin.ladder.event(event)
        states = choosing.chosen_states(origin.ladder, k, where)
        chosen = choosing.chosen_lines(lines, origin.lines)
        trigger = Trigger(self.time, k, states, chosen, f"trigger{choosing.in_words(where)}")
        count = len(self._now().picked_by(trigger))
        self._journal = self._journal.with_entry(trigger)
        return count

    def switch(self, economy: Any) -> None:
        """Follow another solved economy, or a transition whose date 0 is now.

        Lines stay where they are, and changes of rates stay in force on top of the new rates.
        """
        regime = Regime.of(checked_solved(economy), self.time)
        self._journal.origin.require_fit(regime)
        self._journal = self._journal.with_entry(regime)

    def as_start(self) -> Start:
        """The cross-section now, as the `start` of `solve_transition`, for a surprise.

        A symmetric model gets the mean of the cross-section and its mirror image.
        """
        population = self._now()
        start, moved = views.start_now(self._journal, population)
        # Chance alone moves 0.28 * sum(sqrt(share / lines)) of the lines on average.
        by_chance = np.sqrt(start.lines / len(population.numbers)).sum()
        if moved > by_chance:
            message = (
                f"{self.parameters.model_name} is solved for like countries only, so the start "
                f"is made symmetric, which moves {moved:.1%} of lines"
            )
            warnings.warn(message, ModelWarning, stacklevel=2)
        return start

    @property
    def interventions(self) -> pd.DataFrame:
        """All that was done to the world, by number."""
        return self._journal.table()

    # Copies, files and results

    def copy(self) -> Self:
        """A twin with the same past and the same future shocks. Your processes are not copied."""
        self._warn_of_processes("a copy")
        population = copy.deepcopy(self._now())
        twin = self._resumed(
            Saved(self._journal, population, self._collected_earlier), self._threads
        )
        twin._clock.collectors = [one.copy() for one in self._clock.collectors]
        return twin

    def __copy__(self) -> Self:
        return self.copy()

    def __deepcopy__(self, memo: object) -> Self:
        return self.copy()

    def __reduce__(self) -> tuple[Any, ...]:
        self._warn_of_processes("a pickle")
        return self._resumed, (self._saved(), self._threads)

    def _saved(self) -> Saved:
        return Saved(self._journal, self._now(), self.collected)

    @classmethod
    def _resumed(cls, saved: Saved, threads: int | None) -> Self:
        world = cls.__new__(cls)
        world._take_up(saved, threads)
        return world

    def _warn_of_processes(self, what: str) -> None:
        if self._clock.has_waiting_processes:
            message = f"{what} of a world has none of its SimPy processes; start them again there"
            warnings.warn(message, stacklevel=3)

    def save(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write one netCDF file, from which `World.load` goes on exactly as this world would."""
        files.save(self._saved(), path, overwrite=overwrite)
        self._warn_of_processes("the file")

    @classmethod
    def load(cls, path: str | Path, *models: Any, threads: int | None = None) -> Self:
        """Resume a saved world. Call `collect` and start your processes again.

        A file holds no code. Built-in models are solved again; for any other, pass its class, or
        the solved economies and transitions that the world has followed.
        """
        _LIMITS.checked(2, 1, 1, 1, threads)
        return cls._resumed(files.load(path, models), threads)

    def to_run(self, baseline: "World | None" = None) -> Run:
        """The whole years so far as a `Run`: moments, yearly paths, the panel and the event log.

        With a `baseline`, such as an untouched copy, the run is like a simulated transition's: it
        has effects with their standard errors, and its panel has the column `series`.
        """
        years = math.floor(self.time + SAME_TIME)
        if years < 1:
            raise InputError("a run covers whole years, so advance the world by one at least")
        if years > MAX_TRANSITION_YEARS:
            raise InputError(
                f"a run covers {MAX_TRANSITION_YEARS:,} years at most; use collect for longer"
            )
        journals = [self._journal]
        if baseline is not None:
            self._require_twin(baseline)
            journals.append(baseline._journal)
        return runs.run_of(journals, years, self._threads)

    def _require_twin(self, other: object) -> None:
        if not isinstance(other, World):
            raise InputError(f"baseline must be a World, not a {type(other).__name__}")
        ours = self._journal.origin
        theirs = other._journal.origin
        checks = {
            "number of lines": ours.lines == theirs.lines,
            "seed": ours.seed == theirs.seed,
            "time": abs(self.time - other.time) < SAME_TIME,
            "events and coordinates": self.events == other.events
            and ours.ladder.states.keys() == theirs.ladder.states.keys(),
        }
        raise_together(f"a baseline needs the same {what}" for what, ok in checks.items() if not ok)

    def plot(self) -> "Figure":
        """The lines by gap now, beside the distribution that firms expect."""
        return figures.plot(self._journal, self._now())

    def animate(self, every: float | None = None) -> figures.Animation:
        """`plot` from date 0 until now, with a frame `every` so many years; by default 30 or so.

        A notebook shows the result, and its `save` writes a page or a GIF.
        """
        return figures.animate(self._journal, self.time, every, self._threads)

    def __repr__(self) -> str:
        origin = self._journal.origin
        return (
            f"World of {self.parameters.model_name} in year {self.time:g} ({origin.lines:,} lines, "
            f"seed {origin.seed}, {len(self._journal.entries) - 1:,} interventions)"
        )
