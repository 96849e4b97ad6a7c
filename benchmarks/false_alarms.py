"""Does validation fail correct simulations no more often than it says?

`python -m benchmarks.false_alarms [--runs N] [--seed S]` simulates 10,000 lines of the ladder
models at random parameters within a factor of two of their baselines. Solving costs more than
simulating, so each draw serves ten runs, of 2 to 50 years and each with its own seed. The status is
1 if the failures are too many for the stated rate.
"""

import argparse
import itertools
import warnings
from collections import Counter
from collections.abc import Iterator

import numpy as np
from scipy import stats

import abm
from abm.runs.validation import FALSE_ALARM_RATE
from analytic.equilibrium.economy import Economy
from benchmarks.robustness import MODELS
from scenarios.inputs.presets import preset
from tradeladder.core.errors import InputError, ModelWarning, SolveError

LINES = 10_000
YEARS = (2, 5, 10, 10, 50) * 2


def random_economy(model: str, random: np.random.Generator) -> Economy:
    """An equilibrium with each real parameter log-uniform from half to twice its baseline.

    A value outside its allowed range is drawn again, and so is a set with no equilibrium.
    """
    baseline = preset(model)
    numbers = {name: value for name, value in baseline.to_dict().items() if type(value) is float}
    while True:
        drawn = baseline
        for name, value in numbers.items():
            while True:
                try:
                    drawn = drawn.replace(**{name: value * 2 ** random.uniform(-1, 1)})
                    break
                except InputError:
                    continue
        try:
            return drawn.solve()
        except (SolveError, InputError):
            continue


def random_runs(seed: int) -> Iterator[abm.Run]:
    """Runs without end, from each model in turn."""
    random = np.random.default_rng(seed)
    for model in itertools.cycle(MODELS):
        economy = random_economy(model, random)
        for years in YEARS:
            yield abm.simulate(economy, LINES, years, int(random.integers(2**31)), threads=1)


def main() -> None:
    """Print each failure, the counts by model, and the total beside what the rate allows."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=2_000)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    if options.runs < 1 or options.seed < 0:
        parser.error("--runs must be at least 1 and --seed at least 0")
    warnings.simplefilter("ignore", ModelWarning)
    counts: dict[str, Counter[str]] = {model: Counter() for model in MODELS}
    for run in itertools.islice(random_runs(options.seed), options.runs):
        verdict = run.validate()
        known = verdict.table.dropna(subset="exact")
        untested = int(known.p_value.isna().sum())
        counts[run.model].update(runs=1, failed=int(not verdict), all=len(known), untested=untested)
        if not verdict:
            print(run.model, run.parameters, run.settings, verdict.summary(), flush=True)
    total = sum(counts.values(), Counter[str]())
    for name, count in (counts | {"all": total}).items():
        print(
            f"{name}: {count['failed']} of {count['runs']:,} runs failed; "
            f"{count['untested']:,} of {count['all']:,} moments untested"
        )
    most = int(stats.binom.ppf(0.95, options.runs, FALSE_ALARM_RATE))
    print(
        f"A rate of {FALSE_ALARM_RATE:.1%} allows {FALSE_ALARM_RATE * options.runs:g} failures on "
        f"average, and up to {most} in 95% of such trials."
    )
    raise SystemExit(int(total["failed"] > most))


if __name__ == "__main__":
    main()
