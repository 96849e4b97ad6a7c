"""Does each ladder model solve at random parameters near its baseline?

`python -m benchmarks.robustness [MODEL ...] [--draws N] [--seed S] [--steep]` exits with status 1
unless every draw either solves with a residual under 1e-10 or is reported to have no equilibrium.
A model is a preset or a model file. `--steep` draws the elasticity of R&D from 0.1 to 0.6 too.
"""

import argparse
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from scenarios import load_scenario
from tradeladder.core.errors import InputError, ModelWarning, SolveError
from tradeladder.core.parameters import Parameters

MODELS = ("markups", "two_sector", "trade_policy")
SPREAD = 0.25
TOLERANCE = 1e-10


@dataclass
class Outcome:
    """The residual of each draw that solved, the draws with no equilibrium, and other errors."""

    residuals: list[float] = field(default_factory=list)
    without_equilibrium: list[Parameters] = field(default_factory=list)
    failures: list[tuple[Parameters, str]] = field(default_factory=list)

    @property
    def solved(self) -> int:
        """How many draws have a residual under the tolerance."""
        return sum(residual < TOLERANCE for residual in self.residuals)


def random_parameters(baseline: Parameters, count: int, seed: int) -> Iterator[Parameters]:
    """Valid parameter sets with every number, `max_gap` too, uniform within 25% of the baseline.

    A set outside the allowed ranges, such as one with a trade cost below one, is drawn again.
    """
    random = np.random.default_rng(seed)
    numbers = {n: v for n, v in baseline.to_dict().items() if type(v) in (int, float)}

    def near(value: float) -> float:
        if isinstance(value, int):
            reach = int(SPREAD * value)
            return value + int(random.integers(-reach, reach + 1))
        return value * random.uniform(1 - SPREAD, 1 + SPREAD)

    while count:
        try:
            drawn = baseline.replace(**{name: near(value) for name, value in numbers.items()})
        except InputError:
            continue
        count -= 1
        yield drawn


def with_elasticity(parameters: Parameters, elasticity: float) -> Parameters:
    """A copy with this elasticity of success to R&D, which is one over the cost's curvature."""
    values = dict.fromkeys(("incumbent_curvature", "entrant_curvature"), 1 / elasticity)
    values["research_elasticity"] = elasticity
    changes = {name: value for name, value in values.items() if name in parameters.to_dict()}
    if not changes:
        raise InputError(f"{parameters.model_name} has none of {', '.join(values)}")
    return parameters.replace(**changes)


def solve_draws(model: str, count: int = 200, seed: int = 1, steep: bool = False) -> Outcome:
    """Solve `count` random parameter sets, keeping the largest of each solution's residuals."""
    outcome = Outcome()
    elasticities = np.random.default_rng([seed, 1])
    for drawn in random_parameters(load_scenario(model).parameters, count, seed):
        parameters = with_elasticity(drawn, elasticities.uniform(0.1, 0.6)) if steep else drawn
        try:
            with warnings.catch_warnings(action="ignore", category=ModelWarning):
                diagnostics = parameters.solve().diagnostics
        except SolveError as error:
            if str(error).startswith("no equilibrium"):
                outcome.without_equilibrium.append(parameters)
            else:
                outcome.failures.append((parameters, str(error)))
        else:
            residuals = [value for name, value in diagnostics.items() if name.endswith("residual")]
            outcome.residuals.append(float(np.max(residuals)))
    return outcome


def main() -> None:
    """Print a line per model, and every draw that failed."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=MODELS, help="presets or model files")
    parser.add_argument("--draws", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--steep", action="store_true", help="draw the elasticity of R&D too")
    options = parser.parse_args()
    if options.draws < 1 or options.seed < 0:
        parser.error("--draws must be at least 1 and --seed at least 0")
    all_solved = True
    for model in options.models:
        try:
            outcome = solve_draws(model, options.draws, options.seed, options.steep)
        except InputError as error:
            parser.error(str(error))
        print(
            f"{model}: {outcome.solved} of {options.draws} solved under {TOLERANCE:g}; "
            f"largest residual {max(outcome.residuals, default=np.nan):.1e}; "
            f"{len(outcome.without_equilibrium)} have no equilibrium; "
            f"{len(outcome.failures)} did not converge",
            flush=True,
        )
        for parameters, message in outcome.failures:
            print(f"  {parameters!r}\n    {message}")
        all_solved &= outcome.solved + len(outcome.without_equilibrium) == options.draws
    raise SystemExit(0 if all_solved else 1)


if __name__ == "__main__":
    main()
