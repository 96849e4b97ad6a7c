"""How often 95% intervals of leaders' statistics hold the truth, in panels of a few industries.

Each industry has 15 firms over 8 years. A firm's log sales are a lasting part plus an AR(1), and
industries differ in how large its shocks are.

    python -m benchmarks.leader_coverage [SEEDS]
"""

import sys
import warnings

import numpy as np
import pandas as pd

import abm

FIRMS, YEARS, PERSISTENCE = 15, 8, 0.8
NAMES = ["leader_turnover", "hhi", "leader_turnover_5", "leader_survival_1"]


def panel(industries: int, seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    shocks = rng.normal(size=(industries, FIRMS, YEARS))
    for year in range(1, YEARS):
        fresh = np.sqrt(1 - PERSISTENCE**2) * shocks[..., year]
        shocks[..., year] = PERSISTENCE * shocks[..., year - 1] + fresh
    logs = rng.normal(size=(industries, FIRMS, 1)) + rng.uniform(0, 1, (industries, 1, 1)) * shocks
    industry, firm, year = np.indices(logs.shape).reshape(3, -1)
    columns = {"firm": FIRMS * industry + firm, "industry": industry, "year": year}
    return pd.DataFrame(columns | {"sales": np.exp(logs).ravel()})


def measured(rows: pd.DataFrame, **options: object) -> pd.DataFrame:
    """Values and standard errors: the first two from `moments`, and the rest from `dynamics`."""
    moments = abm.bootstrap_moments(rows, industry="industry", **options)
    dynamics = abm.firm_dynamics(rows, industry="industry", statistics=NAMES[2:], **options)
    values = moments.moments | dynamics.moments
    errors = moments.standard_errors | dynamics.standard_errors
    return pd.DataFrame({"value": values, "error": errors}).reindex(NAMES)


def main(seeds: int = 200) -> None:
    warnings.simplefilter("ignore")
    truth = measured(panel(20_000, seed=10**6), draws=0)["value"]
    for industries in (1, 3, 10, 40):
        for label, resample in (("firms", "firm"), ("default", None)):
            found = [
                measured(panel(industries, seed), draws=60, seed=seed, resample=resample).dropna()
                for seed in range(seeds)
            ]
            rows = pd.concat(found)
            miss = np.abs(rows["value"].to_numpy() - truth[rows.index].to_numpy())
            covered = (rows["error"] * 1.96 >= miss).groupby(level=0, sort=False).mean()
            print(f"{industries} industries, {label}:", covered.round(3).to_dict(), flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
