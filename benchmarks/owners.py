"""What it costs to keep the owners of a million products for 50 years, in `peters`."""

import resource
import sys
from functools import partial

import numba
import numpy as np

import abm
from abm.engines.owners import Owners
from abm.runs.pipeline import carry_out
from abm.runs.request import Request
from abm.runs.simulation import SteadyPlan
from analytic import Economy
from analytic.ladders.ladder import Floats, Integers
from benchmarks.timing import best_seconds
from scenarios.examples.peters import Peters

LINES, YEARS = 1_000_000, 50


@numba.njit
def plain_loop(
    state: Integers,
    owner: Integers,
    rates: tuple[float, float, float],
    employment: Floats,
    years: int,
    random: np.random.Generator,
) -> tuple[float, float]:
    """Gillespie's method on the whole economy, as a careful user would write it for this model.

    `rates` are those of own innovation, expansion and entry. It counts firms and their jobs each
    year, and returns products per firm and job creation.
    """
    own, expansion, entry = rates
    lines, total, founded = len(state), own + expansion + entry, owner.max() + 1
    before = np.zeros(founded + int(1.1 * entry * lines * years) + 1_000)
    jobs = np.zeros_like(before)
    firms, created, all_jobs = 0, 0.0, 0.0
    time = random.standard_exponential() / (total * lines)
    for date in range(years + 1):
        while time < date:
            line, draw = int(random.random() * lines), random.random() * total
            if draw < own:
                state[line] = min(state[line] + 1, len(employment) - 1)
            elif draw < own + expansion:
                state[line], owner[line] = 0, owner[int(random.random() * lines)]
            else:
                state[line], owner[line] = 0, founded
                founded += 1
            time += random.standard_exponential() / (total * lines)
        for line in range(lines):
            jobs[owner[line]] += employment[state[line]]
        for firm in range(founded):
            firms += jobs[firm] > 0
            if date:
                created += max(jobs[firm] - before[firm], 0.0)
                all_jobs += (jobs[firm] + before[firm]) / 2
            before[firm], jobs[firm] = jobs[firm], 0.0
    return lines * (years + 1) / firms, created / all_jobs


def lines_alone(economy: Economy, threads: int | None) -> None:
    """The same run without its owners: the lines' moments and their standard errors."""
    request = Request(lines=LINES, years=YEARS, threads=threads)
    carry_out(SteadyPlan(economy, request), request)


def main() -> None:
    """Print each time, also as a multiple of the lines' alone on as many threads."""
    economy = Peters().solve()
    table, alone = economy.table, {}
    for threads, label in ((1, "one thread"), (None, "all threads")):
        alone[threads] = best_seconds(partial(lines_alone, economy, threads), 3)
        ours = best_seconds(partial(abm.simulate, economy, LINES, YEARS, threads=threads), 2)
        print(f"Lines alone, {label:23}{alone[threads]:6.2f} s")
        print(f"With owners, {label:23}{ours:6.2f} s ({ours / alone[threads]:.1f}x)")
    unit = 1 if sys.platform == "darwin" else 1024
    print(f"Peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6:.0f} MB")

    # The plain loop is given its stationary start, and makes no standard errors.
    random = np.random.default_rng(1)
    state = random.choice(table.ladder.size, LINES, p=economy.distribution).astype(np.int32)
    owner = Owners.at_start(table, state, 1, 0, economy.distribution).owner[:, 0]
    rates, jobs = tuple(table.rates[0]), table.firms.employment[:, 0].copy()
    found = []
    plain = best_seconds(
        lambda: found.append(plain_loop(state.copy(), owner.copy(), rates, jobs, YEARS, random)), 2
    )
    print(f"{'Plain numba loop, one thread':36}{plain:6.2f} s ({plain / alone[1]:.1f}x)")
    moments = abm.simulate(economy, LINES, YEARS).to_pandas().simulated
    for name, value in zip(("products_per_firm", "job_creation"), found[0], strict=True):
        print(f"{name}: {moments[name]:.4f} in ours, {value:.4f} in the plain loop")


if __name__ == "__main__":
    main()
