"""A change in the creative-destruction model: as a transition, as a run, or as a dataset."""

from typing import Any

import xarray as xr

from abm.creative_destruction.burn_in import checked_sizes
from abm.creative_destruction.paired_run import PairedEconomiesPlan
from abm.creative_destruction.pairs import simulate_pairs
from abm.runs.pipeline import carry_out
from abm.runs.request import Request
from abm.runs.results import Run
from analytic.equilibrium.simulated_transition import SimulatedTransition
from analytic.models.creative_destruction.parameters import CreativeDestruction
from tradeladder.core.errors import InputError
from tradeladder.core.parameters import Schedule, keeps_warnings
from tradeladder.core.workers.jobs import Progress


def transition(
    before: CreativeDestruction,
    after: CreativeDestruction,
    *,
    endogenous: bool = False,
    lines: int | None = None,
    years: int = 50,
    seed: int = 1,
    replications: int | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Yearly moments with and without the change, by replication, series and time.

    Arrival rates are fixed unless `endogenous`. Then firms choose them with foresight, at the R&D
    costs that explain those of `before`, and R&D workers share in consumption. `welfare_gain` is
    consumption-equivalent over `years`, with log utility discounted at `discount_rate` (assumed).
    """
    if not (isinstance(before, CreativeDestruction) and isinstance(after, CreativeDestruction)):
        raise InputError("before and after must be CreativeDestruction parameters")
    sizes = checked_sizes(lines, years, seed, replications, threads)
    return simulate_pairs(
        before, [(0.0, after)], sizes, endogenous=endogenous, threads=threads, progress=progress
    )


@keeps_warnings
def solve_path(
    before: CreativeDestruction,
    schedule: Schedule,
    *,
    endogenous: bool = False,
    lines: int | None = None,
    years: int = 50,
    seed: int = 1,
    replications: int | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> SimulatedTransition:
    """What `solve_transition` gives for this model. The options are those of `transition`."""
    if endogenous not in (True, False):
        raise InputError(f"endogenous must be true or false, not {endogenous!r}")
    sizes = checked_sizes(lines, years, seed, replications, threads)
    paths = simulate_pairs(
        before, schedule, sizes, endogenous=endogenous, threads=threads, progress=progress
    )
    notes = [
        "Firms choose arrival rates." if endogenous else "Arrival rates are held fixed.",
        "Several parameters and log utility are assumed.",
        f"Figures are means of {sizes['replications']} simulated economies, and the long run is "
        f"their last year, {sizes['years']}.",
    ]
    return SimulatedTransition(before, schedule, paths, notes)


def simulate_transition(
    path: SimulatedTransition,
    *,
    lines: int | None,
    years: int,
    seed: int,
    replications: int | None,
    threads: int | None,
    engine: str,
    progress: Progress | None,
) -> Run:
    """The run of a path's economies, which are simulated again only if the sizes differ.

    `lines` and `replications` are by default the path's.
    """
    if not isinstance(path, SimulatedTransition):
        raise InputError(f"cannot simulate a {type(path).__name__}; pass a solved transition")
    if engine != "numba":
        raise InputError("engine is for the ladder models; this one steps whole economies")
    lines = path.settings["lines"] if lines is None else lines
    replications = path.settings["replications"] if replications is None else replications
    settings = checked_sizes(lines, years, seed, replications, threads)
    settings["endogenous"] = path.settings["endogenous"]
    if settings != path.settings:
        model: Any = path.parameters
        path = model.solve_path(path.schedule, **settings, threads=threads, progress=progress)
    return carry_out(PairedEconomiesPlan(path), Request(threads=1))._made_from(path)
