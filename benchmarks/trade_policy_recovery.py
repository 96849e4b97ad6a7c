"""Whether the shipped `trade_policy` calibration finds hidden parameters from their own moments."""

import tomllib
import warnings
from collections.abc import Mapping
from importlib import resources
from typing import Any

import numpy as np
from scipy.integrate import trapezoid

import analytic
import scenarios

_DRAWS = 5


def own_moments_problem(hidden: Mapping[str, float]) -> dict[str, Any]:
    """The example, with each target's value replaced by the model's at the hidden parameters."""
    example = resources.files("scenarios").joinpath("examples/calibrate_trade_policy.toml")
    problem = tomllib.loads(example.read_text("utf-8"))
    model = analytic.TradePolicy(**hidden)
    path = analytic.solve_transition(model, {}, start=model.named_start("7,4.5"), step=0.25)
    dates = np.linspace(0, 6, 49)
    dated = [path.moments_at(date) for date in dates]
    for name, target in problem["targets"].items():
        if "gap" in target:
            target["value"] = float(path.distribution_at(6)[target["gap"] + model.max_gap])
        else:
            target["value"] = float(trapezoid([moments[name] for moments in dated], dates) / 6)
    return problem


def main() -> None:
    """Draw parameters around Table 2's, and start each search from Table 2."""
    random = np.random.default_rng(1)
    printed = analytic.TradePolicy().to_dict()
    free = list(own_moments_problem({})["free"])
    warnings.simplefilter("ignore", analytic.ModelWarning)
    for _ in range(_DRAWS):
        factors = dict(zip(free, random.uniform(0.75, 1.25, len(free)), strict=True))
        hidden = {name: printed[name] * factor for name, factor in factors.items()}
        hidden["trade_cost"] = 1 + (printed["trade_cost"] - 1) * factors["trade_cost"]
        found = scenarios.calibrate(own_moments_problem(hidden))
        error = max(abs(getattr(found.parameters, name) / hidden[name] - 1) for name in free)
        cutoff = analytic.TradePolicy(**hidden).solve().diagnostics["export_cutoff"]
        print(
            f"export cutoff {cutoff}: largest error {error:.3%}, {found.evaluations} evaluations",
            flush=True,
        )


if __name__ == "__main__":
    main()
