"""The size of a simulation, and its limits."""

from dataclasses import dataclass

from abm.runs.request import Request
from tradeladder.core.errors import InputError, raise_together, range_fault, unknown_name
from tradeladder.core.limits import (
    MAX_EVENTS,
    MAX_LINES,
    MAX_RATE,
    MAX_REPLICATIONS,
    MAX_THREADS,
    MAX_YEARS,
)


@dataclass(frozen=True)
class Limits:
    """The least and the most of each size."""

    lines: tuple[int, int] = (2, MAX_LINES)
    years: tuple[int, int] = (1, MAX_YEARS)
    replications: tuple[int, int] = (1, MAX_REPLICATIONS)

    def sizes(self, request: Request, *, lines: int, replications: int) -> dict[str, int]:
        """The request's checked sizes, with these defaults for those that it leaves open."""
        lines = lines if request.lines is None else request.lines
        replications = replications if request.replications is None else request.replications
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


def check_engine(engine: str) -> None:
    """Refuse an engine that does not exist."""
    if not isinstance(engine, str) or engine not in MAX_EVENTS:
        raise InputError(unknown_name("engine", engine, MAX_EVENTS))


def refuse_huge(fastest: float, events: float, engine: str) -> None:
    """Refuse a run by the most events that a line can see in a year, or by those of all lines."""
    if fastest > MAX_RATE:
        raise InputError(
            f"a line can see {fastest:,.0f} events a year, over the limit of {MAX_RATE:,.0f}"
        )
    if events > MAX_EVENTS[engine]:
        raise InputError(
            f"this run has about {events:.1e} events, over the {engine} engine's limit of "
            f"{MAX_EVENTS[engine]:.0e}; use fewer lines, years or replications"
        )
