"""Over many seeds: do firm dynamics drift with the window of years, and are their errors right?"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import abm
from analytic.models import BUILT_IN
from empirics.panel.caveats import DRIFTS

SEEDS = 40
LINES = 2_000
EARLY = (0, 20)
LATE = (40, 60)
FALSE_ALARM_RATE = 0.01  # Of all of a model's tests for drift together.


def _drifting(changes: pd.DataFrame) -> set[str]:
    """Moments whose mean change over seeds is not zero: t tests with Bonferroni's bound."""
    changes = changes.loc[:, changes.notna().all() & (changes.std() > 1e-12)]
    p_values = stats.ttest_1samp(changes, 0).pvalue
    return set(changes.columns[p_values < FALSE_ALARM_RATE / len(p_values)])


def _error_ratios(values: pd.DataFrame, errors: pd.DataFrame) -> pd.Series:
    """The typical reported error over the spread across seeds, where the moment varies."""
    spread = values.std()
    return (np.sqrt((errors**2).mean()) / spread)[(spread > 1e-9) & values.notna().all()].dropna()


def study(economy: object, seeds: int, lines: int) -> dict[str, object]:
    """Drift, standard errors and validation on steady-state runs of one economy."""
    values, errors, changes, verdicts = [], [], [], []
    for seed in range(1, seeds + 1):
        run = abm.simulate(economy, lines, LATE[1], seed)
        early = abm.firm_dynamics(run, years=EARLY)
        late = abm.firm_dynamics(run, years=LATE, draws=0)
        values.append(early.moments)
        errors.append(early.standard_errors)
        changes.append(pd.Series(late.moments) - pd.Series(early.moments))
        if early["exact"].notnull().any():
            verdicts.append(early.validate(0.05).passed)
    marked = {name for name, text in early.caveats.items() if text.startswith(DRIFTS)}
    drifting = _drifting(pd.DataFrame(changes))
    ratios = _error_ratios(pd.DataFrame(values), pd.DataFrame(errors))
    ratios = ratios.drop([name for name in early.caveats if "rank_" in name], errors="ignore")
    return {
        "moments": len(early.moments),
        "marked as drifting": len(marked),
        "seen to drift": len(drifting),
        "drifting unmarked": sorted(drifting - marked),
        "error over spread, 5%, 50%, 95%": ratios.quantile([0.05, 0.5, 0.95]).round(2).tolist(),
        "errors off by half or more": ratios[(ratios < 2 / 3) | (ratios > 1.5)].round(2).to_dict(),
        "failed validation at 5%": f"{verdicts.count(False)} of {len(verdicts)}",
    }


def main(names: list[str]) -> None:
    """Print the study for these built-in models, or for all."""
    for model in BUILT_IN:
        if names and model.model_name not in names:
            continue
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            found = study(model().solve(), SEEDS, LINES)
        print(model.model_name)
        for name, value in found.items():
            print(f"  {name}: {value}")


if __name__ == "__main__":
    main(sys.argv[1:])
