"""Does each declared model solve a random change from random parameters, or say why not?

`python -m benchmarks.random_changes [MODEL ...] [--draws N] [--seed S]` exits with status 1 if
any draw ends in anything but a checked path or an error that names its cause.
"""

import argparse
import re
import time
import warnings
from collections import Counter

import numpy as np

from analytic import MarkupsTariffs, ModelWarning, Parameters, SolveError, solve_transition
from benchmarks.robustness import random_parameters
from scenarios.examples.akcigit_ates import AkcigitAtes
from scenarios.examples.liu_mian_sufi import LiuMianSufi

# Tariffs and subsidies are drawn around these values, since nothing is within 25% of zero.
_POLICY = {"tariff": 0.15, "foreign_tariff": 0.15, "subsidy": 0.1, "foreign_subsidy": 0.1}
MODELS = {
    model.model_name: model for model in (LiuMianSufi(), AkcigitAtes(), MarkupsTariffs(**_POLICY))
}


def outcome(before: Parameters, after: Parameters, random: np.random.Generator) -> str:
    """Move three parameters to those of another draw, by surprise, announced or in phases."""
    values = {name: value for name, value in after.to_dict().items() if isinstance(value, float)}
    timing = [{}, {}, {"announced": 3.0}, {"phase_in": 3.0}][random.integers(4)]
    names = [name for name in values if not (timing and name == "risk_aversion")]
    change = {str(name): values[name] for name in random.choice(names, 3, replace=False)}
    try:
        path = solve_transition(before, change, **timing)
    except SolveError as error:
        print(f"  {before!r}\n  to {change} {timing}\n    {error}", flush=True)
        return re.split(r"[:,]| \d", str(error))[0]
    return "solved" if np.isfinite(path.welfare_gain()) else "solved without a finite gain"


def main() -> None:
    """Print every draw that did not solve, and the counts for each model."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=list(MODELS))
    parser.add_argument("--draws", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    if unknown := set(options.models) - set(MODELS):
        parser.error(f"choose from {', '.join(MODELS)}, not {', '.join(unknown)}")
    warnings.simplefilter("ignore", ModelWarning)
    for name in options.models:
        random, began = np.random.default_rng(options.seed), time.process_time()
        draws = random_parameters(MODELS[name], 2 * options.draws, options.seed)
        counts = Counter(outcome(before, next(draws), random) for before in draws)
        each = (time.process_time() - began) / options.draws
        print(f"{name}, {each:.1f} s a draw: {dict(counts)}", flush=True)
        if counts["solved without a finite gain"]:
            raise SystemExit(1)


if __name__ == "__main__":
    main()
