"""Arrival rates under perfect foresight, by simulating until what firms expect comes true.

Firms look at the mean of the economies, whose sampling noise is taken out by comparing with the
same economies without the change. Population grows at the rate that keeps those in a steady state.
Values depend on little more than the next 50 years, so the path is found 50 years at a time.
"""

import copy
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from abm.creative_destruction.world import VarietyEconomy
from abm.creative_destruction.yearly_moments import expected, mean_profits
from analytic.ladders.ladder import Floats
from analytic.models.creative_destruction import CreativeDestruction, research
from analytic.models.creative_destruction.research import Prospects
from tradeladder.core.errors import SolveError, require_convergence
from tradeladder.core.workers.jobs import Workers

WINDOW = 50
_MOST_ROUNDS = 30


class Foresight(NamedTuple):
    """A solved path. Arrays are by year and country.

    Attributes
    ----------
    arrivals : (years, 2, 2) unconditional chances of incumbents and entrants.
    research_labor, baseline_research_labor : R&D workers per production worker.
    residual : the largest root-mean-square gap in a window between log rates used and chosen.
    tolerance : what sampling noise allows that gap to be.
    """

    arrivals: Floats
    research_labor: Floats
    baseline_research_labor: Floats
    residual: float
    tolerance: float


def _watch(
    task: tuple[VarietyEconomy, Sequence[CreativeDestruction]],
) -> tuple[VarietyEconomy, Prospects]:
    """A copy of the economy one window on, and its prospects in each year of the path."""
    world, rows = copy.deepcopy(task[0]), []
    later, level = world, world.log_productivity()
    for year, parameters in enumerate(task[1], 1):
        world.parameters, before = parameters, level
        seen = (expected(world), mean_profits(world, world.sales()), world.wage)
        world.step()
        level = world.log_productivity()
        rows.append(research.prospects(parameters, *seen, level - before))
        if year == WINDOW:
            later = copy.deepcopy(world)
    return later, Prospects(*map(np.array, zip(*rows, strict=True)))


def _watch_all(
    workers: Workers, worlds: Sequence[VarietyEconomy], path: Sequence[CreativeDestruction]
) -> tuple[Sequence[VarietyEconomy], Prospects]:
    later, each = zip(*workers.run(_watch, [(world, path) for world in worlds]), strict=True)
    return later, Prospects(*(np.mean(series, axis=0) for series in zip(*each, strict=True)))


def _joined(parts: Sequence[Prospects]) -> Prospects:
    return Prospects(*map(np.concatenate, zip(*parts, strict=True)))


def _without_noise(policy: Prospects, baseline: Prospects, steady: Prospects) -> Prospects:
    """The policy's prospects, less the baseline's departures from its steady state."""
    scaled = [
        ours * np.divide(mean, theirs, out=np.ones_like(theirs), where=theirs > 1e-12)
        for ours, theirs, mean in zip(policy, baseline, steady, strict=True)
    ]
    return Prospects(*scaled)._replace(growth=policy.growth - baseline.growth + steady.growth)


def foresee(
    workers: Workers,
    unchanged: Sequence[VarietyEconomy],
    changed: Sequence[VarietyEconomy],
    years: int,
    tick: Callable[[], None],
) -> Foresight:
    """Rates for years 0 to `years` of the `changed` economies, at the costs of the `unchanged`."""
    before, after, lines = unchanged[0].parameters, changed[0].parameters, len(changed[0].status)
    old, tolerance = np.reshape(before.arrivals, (2, 2)), 1 / np.sqrt(lines * len(changed))
    lead = np.mean([w.log_productivity() for w in changed], axis=0)
    lead -= np.mean([w.log_productivity() for w in unchanged], axis=0)
    windows = []
    for _ in range(years // WINDOW + 2):
        unchanged, seen = _watch_all(workers, unchanged, [before] * WINDOW)
        windows.append(seen)
    steady = Prospects(*(series.mean(axis=0) for series in _joined(windows[:2])))
    scales = research.cost_scales(before, steady, old)
    if not (scales > 0).all():
        raise SolveError("no equilibrium: a variety's value is infinite; raise discount_rate")

    arrivals, solved, labor, worst = np.tile(old, (2 * WINDOW, 1, 1)), [], [], 0.0
    for window in range(len(windows) - 1):
        baseline = _joined(windows[window : window + 2])
        for attempt in range(_MOST_ROUNDS):
            path = [after.with_arrivals(year.ravel()) for year in arrivals]
            later, seen = _watch_all(workers, changed, path)
            leads = np.cumsum(np.vstack([lead, seen.growth - baseline.growth]), axis=0)
            harder = np.exp(after.research_drag * leads[:-1])  # Ideas are, as Ā pulls ahead.
            seen = _without_noise(seen, baseline, steady)
            seen = seen._replace(profits=seen.profits / harder[..., None])
            log_ratio = np.log(research.chosen_arrivals(after, scales, seen, arrivals) / arrivals)
            residual = float(np.sqrt(np.mean(log_ratio[:WINDOW] ** 2)))
            # A first guess is stale, so its residual is bias and not noise.
            if residual <= (tolerance if attempt else tolerance / 10):
                break
            arrivals = arrivals * np.exp(log_ratio / (1.25 + attempt / 4))
        remedy = "Try more lines or replications, or a smaller change."
        require_convergence("the path of arrival rates", residual, tolerance, remedy)
        solved.append(arrivals[:WINDOW])
        labor.append(research.research_labor(after, scales, solved[-1]) * harder[:WINDOW])
        changed, lead, worst = later, leads[WINDOW], max(worst, residual)
        arrivals = arrivals[np.arange(WINDOW, 3 * WINDOW).clip(max=2 * WINDOW - 1)]
        tick()
    return Foresight(
        np.concatenate(solved)[: years + 1],
        np.concatenate(labor)[: years + 1] / [1, after.foreign_labor],
        research.research_labor(before, scales, old) / [1, before.foreign_labor],
        worst,
        tolerance,
    )
