"""Warnings about a calibration's precision, which hold for all that is computed from it too."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from analytic.ladders.ladder import Floats
from scenarios.inputs.uncertainty import is_covariance
from scenarios.studies.calibration.precision import Overidentification
from scenarios.studies.calibration.problem import Problem
from scenarios.studies.uncertainty.delta_method import NORMAL_95

_REJECTED = 0.01


def weakly_identified(problem: Problem, values: pd.Series, errors: Floats) -> Iterator[str]:
    """Estimates whose interval is so wide that the slopes behind it cannot hold across it."""
    fields = type(problem.start).model_fields
    for (name, (low, high)), error in zip(problem.free.items(), errors, strict=True):
        reach = NORMAL_95 * error
        # A parameter that is usually zero, such as a tariff, has no size to compare with.
        exceeds_size = reach > abs(values[name]) > 1e-6 * (high - low) and fields[name].default != 0
        if exceeds_size or 2 * reach > high - low:
            than = "its own size" if exceeds_size else "the range that was searched"
            yield (
                f"{name} is weakly identified: {values[name]:.4g} has a standard error of "
                f"{error:.3g}, which is large against {than}."
            )


def rejected(test: Overidentification | None) -> Iterator[str]:
    """A sentence if the targets reject the model."""
    if test is not None and test.p_value < _REJECTED:
        yield (
            f"The model misses its targets by more than their errors explain ({test}), so "
            "intervals understate the uncertainty."
        )


def about_errors(problem: Problem) -> Iterator[str]:
    """Targets that have no standard error while others do, or one of zero."""
    variances = np.diag(problem.target_covariance())
    names = np.array(list(problem.targets))
    if np.isnan(variances).all():
        return
    if lacking := ", ".join(names[np.isnan(variances)]):
        yield f"No standard_error is given for {lacking}, so the estimates have none."
    elif not is_covariance(problem.target_covariance()):
        yield "The targets' covariance implies an impossible correlation; distrust the intervals."
    elif exact := ", ".join(names[variances == 0]):
        yield f"The standard error of {exact} is zero, so intervals treat that as known exactly."
