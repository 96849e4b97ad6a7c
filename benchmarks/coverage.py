"""How often 95% intervals hold the truth, over panels that the model itself generates.

Each data set is a simulated panel. Its moments and their bootstrap covariance are the targets, as
they would be from a user's file.
"""

import sys
import time
import warnings

import pandas as pd

import abm
from analytic import Markups, ModelWarning, solve_transition
from scenarios import calibrate, intervals

# Away from the baseline, on a short ladder so that the transitions are quick.
FIXED = {"max_gap": 4, "leader_catch_up": 0.6}
HIDDEN = {"entrant_cost": 18.0, "trade_cost": 1.15}
FREE = {"entrant_cost": [5, 60], "trade_cost": [1.02, 1.5]}
TARGETS = ["yearly_entry_rate", "export_share", "top_seller_turnover", "job_creation"]
LINES, YEARS = 750, 7  # About the size of a national survey of manufacturers.


def welfare_gain(model: Markups) -> float:
    """Over 20 years, from a rise in the cost of trade to 1.3."""
    return solve_transition(model, {"trade_cost": 1.3}, step=0.5).welfare_gain(20)


def problem_from(seed: int) -> dict[str, object]:
    """A calibration to the moments of one generated panel."""
    run = abm.simulate(Markups(**FIXED, **HIDDEN), LINES, YEARS, seed, threads=1)
    found = abm.bootstrap_moments(run.panel(), draws=100, seed=seed)
    matrix = found.covariance.loc[TARGETS, TARGETS].to_numpy().tolist()
    return {
        "model": "markups",
        "parameters": FIXED,
        "free": FREE,
        "targets": {name: found.moments[name] for name in TARGETS},
        "covariance": {"names": TARGETS, "matrix": matrix},
        "search": {"local": True},
    }


def trial(seed: int, true_gain: float | None) -> dict[str, bool]:
    """Whether each interval holds the truth, and whether the J test accepts at 5%."""
    problem = problem_from(seed)
    outcomes = {}
    for distance in ("symmetric", "optimal"):
        found = calibrate(problem | {"distance": distance})
        for name, row in found.estimates().iterrows():
            outcomes[f"{name}, {distance}"] = row.interval_low < HIDDEN[name] < row.interval_high
        test = found.overidentification()
        outcomes[f"J test accepts, {distance}"] = test is not None and test.p_value > 0.05
    if true_gain is not None:
        row = intervals(found, welfare_gain).iloc[0]
        outcomes["welfare gain, optimal"] = row.interval_low < true_gain < row.interval_high
    return outcomes


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 200
    with warnings.catch_warnings(action="ignore", category=ModelWarning):
        truth = welfare_gain(Markups(**FIXED, **HIDDEN))
        trials = pd.DataFrame([trial(seed, truth) for seed in range(1, count + 1)])
    print(f"Of {count} data sets, with a true welfare gain of {truth:.3%}:")
    print(trials.mean().map("{:.1%}".format).to_string())
    print(f"{time.process_time():.0f} s of one core")
