"""Declared models: derivatives, transitions, and how a transition's time grows with its size."""

import itertools
import time
import warnings
from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd

from analytic import LadderModel, Markups, MarkupsTariffs, ModelWarning, solve_transition
from benchmarks.timing import best_seconds
from scenarios.examples.akcigit_ates import AkcigitAtes
from scenarios.studies.calibration import load_problem

_CALLS = itertools.count(1)
UNEQUAL = {"foreign_labor": 2, "foreign_incumbent_cost": 1.644, "foreign_entrant_cost": 27.8148}


def fresh(model: LadderModel) -> LadderModel:
    """The model with a step size that was never used, so that no cache can serve it."""
    return model.replace(step_size=model.to_dict()["step_size"] + 1e-12 * next(_CALLS))


def central_differences(model: LadderModel, moments: list[str], free: list[str]) -> pd.DataFrame:
    """Two solves for each parameter, which compute no moment that is not wanted."""
    slopes = {}
    for name in free:
        value = getattr(model, name)
        low, high = (
            pd.Series(model.replace(**{name: value * factor}).solve()._some_moments(moments))
            for factor in (1 - 1e-5, 1 + 1e-5)
        )
        slopes[name] = (high - low)[moments] / (2e-5 * value)
    return pd.DataFrame(slopes)


def _one_turn(moments: list[str], free: list[str]) -> tuple[float, float]:
    """Seconds for the derivatives of an economy just solved, and for central differences."""
    solved = fresh(Markups()).solve()
    began = time.perf_counter()
    solved.derivatives(moments, free)
    between = time.perf_counter()
    central_differences(fresh(Markups()), moments, free)
    return between - began, time.perf_counter() - between


def derivatives() -> None:
    """Table C.2's nine targets in its eight parameters, given the solved economy."""
    problem = load_problem("markups")
    moments = [target.moment or name for name, target in problem.targets.items()]
    free = list(problem.free)
    solved = fresh(Markups()).solve()
    expected = central_differences(solved.parameters, moments, free)
    error = np.abs(solved.derivatives(moments, free) / expected - 1).max(axis=None)
    turns = [_one_turn(moments, free) for _ in range(20)]
    ours, theirs = np.min(turns, axis=0)
    print(
        f"{len(moments)} moments in {len(free)} parameters: {1e3 * ours:.1f} ms, "
        f"{ours / theirs:.3f} of central differences; largest relative difference {error:.1e}"
    )


def _transition(model: LadderModel, change: Mapping[str, float]) -> None:
    solve_transition(fresh(model), change)


def transitions() -> None:
    """Each of markups_tariffs as a multiple of opening markups to trade."""
    opening = ({"trade_cost": 1.4519}, {"trade_cost": 1.2746})
    base = best_seconds(partial(_transition, Markups(**opening[0]), opening[1]), 3)
    print(f"{'markups, opening to trade':44}{base:6.2f} s")
    for label, (before, change) in {
        "opening to trade": opening,
        "a tariff of 25%": ({}, {"tariff": 0.25}),
        "both tariffs at 25%": ({}, {"tariff": 0.25, "foreign_tariff": 0.25}),
        "unequal, a subsidy of 20%": (UNEQUAL, {"subsidy": 0.2}),
    }.items():
        seconds = best_seconds(partial(_transition, MarkupsTariffs(**before), change), 1)
        print(f"{'markups_tariffs, ' + label:44}{seconds:6.2f} s {seconds / base:5.1f}x")


def growth() -> None:
    """Processor time with about ten times the dates, or the states of a ladder or of a grid."""
    cases: dict[str, tuple[dict[str, float], list[tuple[LadderModel, float]]]] = {
        "dates": ({"imitation": 0.0139}, [(AkcigitAtes(), step) for step in (0.125, 0.0125)]),
        "states, one coordinate": (
            {"imitation": 0.0139},
            [(AkcigitAtes(max_gap=cap), 0.125) for cap in (100, 1000)],
        ),
        "states, two coordinates": (
            {"trade_cost": 1.2},
            [(Markups(max_gap=cap), 0.125) for cap in (20, 65)],
        ),
    }
    for label, (change, sizes) in cases.items():
        seconds, cells = [], []
        for model, step in sizes:
            began = time.process_time()
            path = solve_transition(fresh(model), change, step=step)
            seconds.append(time.process_time() - began)
            cells.append(path.distributions.size)
        print(
            f"{cells[1] / cells[0]:4.1f} times the {label:24}{seconds[0]:6.2f} s to "
            f"{seconds[1]:5.2f} s {seconds[1] / seconds[0]:5.1f}x"
        )


if __name__ == "__main__":
    derivatives()
    with warnings.catch_warnings(action="ignore", category=ModelWarning):
        transitions()
        growth()
