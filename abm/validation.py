"""One verdict on whether a simulation agrees with the exact solution."""

import json
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from analytic.errors import InputError, raise_together, range_fault
from analytic.ladder import Floats

FALSE_ALARM_RATE = 0.001
SMALLEST_EXPECTED_COUNT = 20
# Exact values come from solvers, so they are not known better than this.
_RELATIVE_PRECISION = 1e-8


@dataclass(frozen=True)
class CrossSectionTest:
    """Pearson's test of the lines' states at the last date, when lines are independent draws."""

    statistic: float
    cells: int
    p_value: float


@dataclass(frozen=True, eq=False)
class Validation:
    """The verdict and its evidence. It is true if the run passed.

    A correct simulation fails with probability `false_alarm_rate` at most (Bonferroni's bound
    over all tests), in samples large enough for block means to be near normal.
    """

    passed: bool
    false_alarm_rate: float
    table: pd.DataFrame
    cross_section: CrossSectionTest | None

    def __bool__(self) -> bool:
        return self.passed

    def summary(self) -> str:
        """The verdict in a sentence or two."""
        tested = self.table.dropna(subset="z")
        parts = [
            f"Validation {'passed' if self.passed else 'FAILED'} at a false-alarm rate of "
            f"{100 * self.false_alarm_rate:g}%: {len(tested)} moments tested"
        ]
        if len(tested):
            parts.append(f"largest |z| {tested.z.abs().max():.2f} ({tested.z.abs().idxmax()})")
        if self.cross_section:
            test = self.cross_section
            parts.append(f"cross-section p = {test.p_value:.3g} over {test.cells} cells")
        return "; ".join(parts) + "."

    def __repr__(self) -> str:
        return f"{self.table.to_string(na_rep='')}\n{self.summary()}"


def cross_section_test(counts: Floats, distribution: Floats) -> CrossSectionTest:
    """Compare counts by state with a distribution, pooling thin cells from the rarest up."""
    if counts[distribution <= 0].any():
        return CrossSectionTest(np.inf, int((distribution > 0).sum()), 0.0)
    order = np.argsort(distribution, kind="stable")
    expected = distribution[order] * counts.sum() / distribution.sum()
    starts, held = [0], 0.0
    for position, count in enumerate(expected):
        held += count
        if held >= SMALLEST_EXPECTED_COUNT:
            starts.append(position + 1)
            held = 0.0
    starts = starts[:-1] or [0]  # What is left over joins the last full cell.
    expected = np.add.reduceat(expected, starts)
    statistic = float(((np.add.reduceat(counts[order], starts) - expected) ** 2 / expected).sum())
    p_value = float(special.chdtrc(len(starts) - 1, statistic)) if len(starts) > 1 else 1.0
    return CrossSectionTest(statistic, len(starts), p_value)


def validate(dataset: xr.Dataset, false_alarm_rate: float) -> Validation:
    """Test a run's moments, its moments by year if it has exact ones, and its cross-section."""
    raise_together([range_fault("false_alarm_rate", false_alarm_rate, 1e-12, 0.5)])
    freedom = int(dataset.attrs["degrees_of_freedom"])
    if freedom < 1:
        raise InputError("validation needs standard errors: simulate more lines or replications")
    table = dataset[["simulated", "standard_error", "exact"]].to_dataframe()
    table["z"] = _z_scores(table, json.loads(dataset.attrs["settings"]))
    table["p_value"] = 2 * special.stdtr(freedom, -table.z.abs())

    p_values = list(table.p_value.dropna())
    cross_section = None
    if "simulated_lines" in dataset:
        cross_section = cross_section_test(
            dataset.simulated_lines.to_numpy(), dataset.exact_distribution.to_numpy()
        )
        p_values.append(cross_section.p_value)
    threshold = false_alarm_rate / max(len(p_values), 1)
    table["passed"] = ~(table.p_value < threshold)
    passed = all(p_value >= threshold for p_value in p_values)
    return Validation(passed, false_alarm_rate, table, cross_section)


def _z_scores(table: pd.DataFrame, settings: dict[str, int]) -> pd.Series:
    scale = np.maximum(table.exact.abs(), 1.0)
    precision = _RELATIVE_PRECISION * scale
    # A moment that did not vary may hinge on states so rare that no line visited them.
    unseen = 3 * scale / (settings["lines"] * settings.get("replications", 1))
    error = table.standard_error.mask(table.standard_error < precision / 1e3, unseen)
    return (table.simulated - table.exact) / np.maximum(error, precision)
