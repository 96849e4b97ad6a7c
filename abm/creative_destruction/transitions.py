"""A change in the creative-destruction model: as a transition, as a run, or as a dataset."""

from dataclasses import replace
from typing import Any

import xarray as xr

from abm.creative_destruction.burn_in import LIMITS
from abm.creative_destruction.paired_run import PairedEconomiesPlan
from abm.creative_destruction.pairs import simulate_pairs
from abm.runs.pipeline import carry_out
from abm.runs.request import Request
from abm.runs.results import Run
from analytic.equilibrium.simulated_transition import SimulatedTransition
from analytic.models.creative_destruction import CreativeDestruction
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
    """Simulate the same economies with and without a surprise change in parameters.

    Parameters
    ----------
    before, after : the parameters until date 0, and from then on.
    endogenous : whether firms choose their arrival rates. They then do so with perfect foresight,
        at the R&D costs that explain the rates of `before`, and R&D workers share in consumption.
    lines : varieties in each economy; 20,000 by default.
    years : whole years simulated after the change.
    seed : with the replication, it fixes an economy's draws.
    replications : independent economies; 8 by default.
    threads : all cores by default. Results do not depend on it.
    progress : called with the tasks done and their total.

    Returns
    -------
    Yearly moments by replication, series and time. `welfare_gain` is the consumption-equivalent
    variation over `years`, as a fraction, with log utility discounted at `discount_rate` (assumed).
    """
    if not (isinstance(before, CreativeDestruction) and isinstance(after, CreativeDestruction)):
        raise InputError("before and after must be CreativeDestruction parameters")
    request = Request(
        lines=lines,
        years=years,
        seed=seed,
        replications=replications,
        threads=threads,
        progress=progress,
    )
    sizes = LIMITS.sizes(request)
    return simulate_pairs(
        before, [(0.0, after)], sizes, endogenous=endogenous, threads=threads, progress=progress
    )


@keeps_warnings
def solve_path(
    before: CreativeDestruction, schedule: Schedule, request: Request, endogenous: bool
) -> SimulatedTransition:
    """What `solve_transition` gives for this model. `endogenous` is as in `transition`."""
    if endogenous not in (True, False):
        raise InputError(f"endogenous must be true or false, not {endogenous!r}")
    sizes = LIMITS.sizes(request)
    paths = simulate_pairs(
        before,
        schedule,
        sizes,
        endogenous=endogenous,
        threads=request.threads,
        progress=request.progress,
    )
    notes = [
        "Firms choose arrival rates." if endogenous else "Arrival rates are held fixed.",
        "Several parameters and log utility are assumed.",
        f"Figures are means of {sizes['replications']} simulated economies, and the long run is "
        f"their last year, {sizes['years']}.",
    ]
    return SimulatedTransition(before, schedule, paths, notes)


def simulate_transition(path: SimulatedTransition, request: Request) -> Run:
    """The run of a path's economies, which are simulated again only if the sizes differ.

    `lines` and `replications` are by default the path's.
    """
    if not isinstance(path, SimulatedTransition):
        raise InputError(f"cannot simulate a {type(path).__name__}; pass a solved transition")
    if request.engine != "numba":
        raise InputError("engine is for the ladder models; this one steps whole economies")
    unset = [name for name in ("lines", "replications") if getattr(request, name) is None]
    request = replace(request, **{name: path.settings[name] for name in unset})
    settings = LIMITS.sizes(request) | {"endogenous": path.settings["endogenous"]}
    if settings != path.settings:
        model: Any = path.parameters
        path = model.solve_path(
            path.schedule, **settings, threads=request.threads, progress=request.progress
        )
    return carry_out(PairedEconomiesPlan(path), Request(threads=1))._made_from(path)
