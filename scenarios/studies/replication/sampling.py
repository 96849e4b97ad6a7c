"""How far sampling error can move a simulated figure in one of our own checks."""

from numpy.typing import ArrayLike
from scipy import stats

from scenarios.studies.replication.comparison import Ours

ECONOMIES = 8
_FALSE_ALARMS = 0.001  # The chance that a correct figure fails its check.


def sampled(mean: float, standard_error: float) -> Ours:
    """A mean over independent economies, with the half width of its confidence interval."""
    return Ours(mean, float(stats.t(ECONOMIES - 1).isf(_FALSE_ALARMS / 2)) * standard_error)


def mean_of(by_economy: ArrayLike) -> Ours:
    """As `sampled`, from each economy's figure."""
    return sampled(float(stats.tmean(by_economy)), float(stats.sem(by_economy)))
