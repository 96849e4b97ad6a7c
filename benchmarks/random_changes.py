"""Does each declared model solve a random change from random parameters, or say why not?

Every number is drawn within 25% of its default, and the elasticity of success to R&D between 0.1
and 0.6. `python -m benchmarks.random_changes [MODEL ...] [--draws N] [--seed S]` exits with status
1 if over one draw in a hundred is neither solved nor shown to have no equilibrium.
"""

import argparse
import re
import time
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

import tradeladder as tl
from benchmarks.robustness import random_parameters, with_elasticity
from scenarios.examples.akcigit_ates import AkcigitAtes
from scenarios.examples.liu_mian_sufi import LiuMianSufi
from scenarios.examples.starter import Starter

ELASTICITIES = (0.1, 0.6)


class AnyCurvature(tl.LadderModel):
    """Gives a model with quadratic R&D costs an elasticity, as its user would."""

    research_elasticity: float = tl.parameter(0.5, "γ", "of success to R&D", gt=0, lt=1)

    def flows(self, prices: tl.Prices) -> tl.Flows:
        """The model's own, with another curvature."""
        flows = super().flows(prices)
        curvature = 1 / self.research_elasticity
        costs = {name: replace(cost, curvature=curvature) for name, cost in flows.costs.items()}
        return replace(flows, costs=costs)


class AnyStarter(AnyCurvature, Starter):
    """The starter, at any elasticity."""


class AnyLiuMianSufi(AnyCurvature, LiuMianSufi):
    """Liu, Mian and Sufi's model, at any elasticity."""


# Tariffs and subsidies are drawn around these values, since nothing is within 25% of zero.
_POLICY = {"tariff": 0.15, "foreign_tariff": 0.15, "subsidy": 0.1, "foreign_subsidy": 0.1}
MODELS = {
    "starter": AnyStarter(subsidy=0.1),
    "akcigit_ates": AkcigitAtes(),
    "liu_mian_sufi": AnyLiuMianSufi(),
    "markups": tl.Markups(),
    "markups_tariffs": tl.MarkupsTariffs(**_POLICY),
    "trade_policy": tl.TradePolicy(),
    "two_sector": tl.TwoSector(),
}


def experiments(
    model: tl.Parameters, count: int, seed: int
) -> Iterator[tuple[tl.Parameters, dict[str, float], dict[str, Any]]]:
    """Three parameters move to those of another draw, by surprise, announced or in phases."""
    random = np.random.default_rng(seed)
    draws = random_parameters(model, 2 * count, seed)
    for drawn in draws:
        elasticity = random.uniform(*ELASTICITIES)
        later = np.clip(elasticity * random.uniform(0.9, 1.1), *ELASTICITIES)
        after = with_elasticity(next(draws), float(later)).to_dict()
        timing = [{}, {}, {"announced": 3.0}, {"phase_in": 3.0}][random.integers(4)]
        names = [name for name, value in after.items() if isinstance(value, float)]
        names = [name for name in names if not (timing and name == "risk_aversion")]
        change = {str(name): after[name] for name in random.choice(names, 3, replace=False)}
        yield with_elasticity(drawn, elasticity), change, timing


def outcome(before: tl.Parameters, change: dict[str, float], timing: dict[str, Any]) -> str:
    """The word "solved", or the first words of the reason why not."""
    try:
        path = tl.solve_transition(before, change, **timing)
    except (tl.SolveError, tl.InputError) as error:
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
    warnings.simplefilter("ignore", tl.ModelWarning)
    failed = False
    for name in options.models:
        began = time.process_time()
        drawn = experiments(MODELS[name], options.draws, options.seed)
        counts = Counter(outcome(*experiment) for experiment in drawn)
        each = (time.process_time() - began) / options.draws
        print(f"{name}, {each:.1f} s a draw: {dict(counts)}", flush=True)
        without = sum(n for reason, n in counts.items() if reason.startswith("no equilibrium"))
        settled = counts["solved"] + without
        failed |= settled < 0.99 * options.draws or bool(counts["solved without a finite gain"])
    raise SystemExit(failed)


if __name__ == "__main__":
    main()
