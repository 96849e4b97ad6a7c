"""What a user asks of a simulation, and the defaults and limits of its size."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from abm.engines.simpy_engine import LineEvent
from tradeladder.core.errors import InputError, raise_together, range_fault, unknown_name
from tradeladder.core.limits import (
    MAX_EVENTS,
    MAX_LINES,
    MAX_RATE,
    MAX_REPLICATIONS,
    MAX_THREADS,
    MAX_YEARS,
)
from tradeladder.core.workers.jobs import Progress


@dataclass(frozen=True, kw_only=True)
class Request:
    """The arguments of `abm.simulate`, unchecked. A size that is None is the model's default."""

    lines: int | None = None
    years: int = 50
    seed: int = 1
    replications: int | None = None
    threads: int | None = None
    engine: str = "numba"
    start: Mapping[str, Any] | ArrayLike | None = None
    on_event: Callable[[LineEvent], object] | None = None
    scheduler: str | None = None
    checkpoint: str | Path | None = None
    progress: Progress | None = None


@dataclass(frozen=True)
class Limits:
    """The defaults and limits of one kind of run.

    Attributes
    ----------
    lines, years, replications : the least and the most of each.
    default_lines : by engine.
    default_replications : for a request that names none.
    """

    lines: tuple[int, int] = (2, MAX_LINES)
    years: tuple[int, int] = (1, MAX_YEARS)
    replications: tuple[int, int] = (1, MAX_REPLICATIONS)
    default_lines: Mapping[str, int] = field(default_factory=dict)
    default_replications: int = 1

    def sizes(self, request: Request) -> dict[str, int]:
        """The request's `lines`, `years`, `seed` and `replications`: checked, defaults filled."""
        engine = request.engine
        if not isinstance(engine, str) or engine not in MAX_EVENTS:
            raise InputError(unknown_name("engine", engine, MAX_EVENTS))
        lines = self.default_lines[engine] if request.lines is None else request.lines
        replications = request.replications
        if replications is None:
            replications = self.default_replications
        return self.checked(lines, request.years, request.seed, replications, request.threads)

    def checked(
        self, lines: int, years: int, seed: int, replications: int, threads: int | None
    ) -> dict[str, int]:
        """The sizes that decide a result, as plain integers. All mistakes are named at once."""
        sizes = {"lines": lines, "years": years, "seed": seed, "replications": replications}
        spans = vars(self) | {"seed": (0, 2**63 - 1), "threads": (1, MAX_THREADS)}
        given = sizes if threads is None else sizes | {"threads": threads}
        raise_together(range_fault(name, n, *spans[name], whole=True) for name, n in given.items())
        return {name: int(value) for name, value in sizes.items()}


def refuse_huge(fastest: float, events: float, engine: str) -> None:
    """Refuse a run that would not end in reasonable time.

    Parameters
    ----------
    fastest : the highest rate of events in any state, per line and year.
    events : the expected number of events in the whole run.
    engine : "numba" or "simpy", each of which has its own limit.
    """
    if fastest > MAX_RATE:
        raise InputError(
            f"a line can see {fastest:,.0f} events a year, over the limit of {MAX_RATE:,.0f}"
        )
    if events > MAX_EVENTS[engine]:
        raise InputError(
            f"this run has about {events:.1e} events, over the {engine} engine's limit of "
            f"{MAX_EVENTS[engine]:.0e}; use fewer lines, years or replications"
        )
