"""What a user asks of a simulation."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from abm.engines.simpy_engine import LineEvent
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
