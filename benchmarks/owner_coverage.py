"""How often the 95% intervals of firms' moments hold Klette and Kortum's formulas, in `peters`."""

import sys

import numpy as np
import pandas as pd

import abm
from analytic import Economy
from scenarios.examples.peters import Peters

LINES, YEARS = 10_000, 10
SIZES, AGES = (1, 2, 5, 10), (1, 5, 10, 20)


def formulas(expansion: float, entry: float) -> dict[str, float]:
    """The exact values, from the rates of expansion and entry per line and year."""
    loss = expansion + entry
    firms = entry / expansion * np.log(loss / entry)
    exact = {
        "entry_rate": entry / firms,
        "exit_rate": entry / firms,
        "products_per_firm": 1 / firms,
    }
    for n in SIZES:
        exact[f"size {n}"] = entry / expansion * (expansion / loss) ** n / (n * firms)
    for age in AGES:
        decay = np.exp(-entry * age)
        exact[f"survival {age}"] = entry * decay / (loss - expansion * decay)
    return exact


def trial(economy: Economy, seed: int) -> pd.DataFrame:
    """One run's estimates and standard errors, and whether it passed validation."""
    run = abm.simulate(economy, LINES, YEARS, seed, threads=1)
    table, data = run.to_pandas()[["simulated", "standard_error"]], run.to_xarray()
    curves = ("size", "size_distribution", SIZES), ("survival", "survival", AGES)
    for label, name, points in curves:
        for at in points:
            columns = data[name], data[f"{name}_standard_error"]
            table.loc[f"{label} {at}"] = [column.to_series()[at] for column in columns]
    return table.assign(passed=bool(run.validate()))


def main(count: int) -> None:
    """Print each moment's mean, coverage, and standard error over the spread of the estimates."""
    economy = Peters().solve()
    trials = pd.concat([trial(economy, seed) for seed in range(1, count + 1)])
    exact = pd.Series(formulas(*economy.table.rates[0, 1:]))
    by_moment = trials.groupby(level=0)
    miss = (trials.simulated - exact.reindex(trials.index)).abs()
    table = pd.DataFrame(
        {
            "formula": exact,
            "mean": by_moment.simulated.mean(),
            "error / spread": by_moment.standard_error.mean() / by_moment.simulated.std(),
            "covered": (miss < 1.96 * trials.standard_error).groupby(level=0).mean()[exact.index],
        }
    )
    print(f"{count} runs of {LINES:,} lines for {YEARS} years:")
    print(
        table.loc[[*exact.index, "job_creation", "job_destruction"]].round(4).to_string(na_rep="")
    )
    print(f"Covered in all: {table.covered.mean():.1%}; validated: {trials.passed.mean():.1%}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 200)
