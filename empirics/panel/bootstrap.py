"""Standard errors of leaders' turnover and of concentration, in data with several industries.

These statistics have one value for each industry, and a resample of firms would change who leads
it. So they resample industries, while a panel's other statistics go on resampling firms.
"""

import warnings

import numpy as np
from scipy import special

from tradeladder.core.arrays import Floats

_MANY = 30  # Industries, by the usual rule of thumb for clusters.
_VERY_FEW = 10
_FLAT = 1e-9  # An eigenvalue of a correlation matrix below this is rounding error.


def is_of_leaders(name: str) -> bool:
    """Whether a moment describes a market's largest firms."""
    return name == "hhi" or name.startswith(("leader_", "top_seller_"))


def leader_variance(by_firm: Floats, by_industry: Floats, industries: np.ndarray) -> Floats:
    """Variances, elementwise, from those of both bootstraps and the number G of industries.

    A bootstrap of G clusters is too narrow by (G - 1)/G, and its variance is itself uncertain. So
    it is widened until 1.96 standard errors make Student's 95% interval with G - 1 degrees of
    freedom. Under 30 industries may agree by chance, so there the larger of the two bootstraps
    counts. One industry cannot be resampled at all.
    """
    freedom = np.maximum(industries - 1, 1)
    quantiles = special.stdtrit(freedom, 0.975) / special.ndtri(0.975)
    widened = np.where(industries > 1, by_industry * industries / freedom * quantiles**2, np.nan)
    return np.where(industries < _MANY, np.fmax(widened, by_firm), widened)


def joint_covariance(
    by_firm: Floats, by_industry: Floats, of_leaders: np.ndarray, variances: Floats, industries: int
) -> Floats:
    """One (M, M) covariance from those of both bootstraps.

    The statistics `of_leaders` (M,) get their `variances` (M,), and their correlations from the
    resamples of industries. The other statistics keep their block of `by_firm`. Only resamples of
    industries show how the two kinds covary, but their block C, put beside `by_firm` as it is,
    could imply a correlation above one. So it is carried over as R_firm^½ R_industry^-½ C, where R
    is the other statistics' correlation matrix. That is C wherever the two bootstraps agree, and
    keeps the whole positive semidefinite. Under 30 `industries` cannot tell correlations, so then
    all are those of `by_firm`.
    """
    ours, others = np.flatnonzero(of_leaders), np.flatnonzero(~of_leaders)
    rest = np.ix_(others, others)
    correlation = _correlation(by_firm)
    if industries >= _MANY:
        of_firms, correlation = correlation, _correlation(by_industry)
        carried = _power(of_firms[rest], 0.5) @ _power(correlation[rest], -0.5)
        between = carried @ correlation[np.ix_(others, ours)]
        correlation[np.ix_(others, ours)], correlation[np.ix_(ours, others)] = between, between.T
    np.fill_diagonal(correlation, 1.0)
    errors = np.sqrt(np.where(of_leaders, variances, np.diag(by_firm)))
    covariance = correlation * np.outer(errors, errors)
    covariance[rest] = by_firm[rest]
    return covariance


def _correlation(covariance: Floats) -> Floats:
    """Zero in the rows and columns of what never varies, or is undefined."""
    errors = np.sqrt(np.diag(covariance))
    errors = np.where(errors > 0, errors, np.inf)
    return np.nan_to_num(covariance / np.outer(errors, errors))


def _power(matrix: Floats, power: float) -> Floats:
    """Of a symmetric matrix, within the directions in which it is positive."""
    values, vectors = np.linalg.eigh(matrix)
    kept = values > _FLAT
    return (vectors[:, kept] * values[kept] ** power) @ vectors[:, kept].T


def warn_of_few(industries: int) -> None:
    """Say so if there are too few industries for sound errors."""
    if 1 < industries < _VERY_FEW:
        warnings.warn(
            "with so few industries, standard errors of leaders and of concentration are only a "
            "rough guide",
            stacklevel=3,
        )


def leader_note(industries: int) -> str:
    """What follows a sentence on resampling firms. `industries` is 0 if the user chose firms."""
    if industries > 1:
        few = f", and with under {_MANY} may be too small" if industries < _MANY else ""
        return f" Those of leaders and of concentration resample industries{few}."
    return " For leaders and concentration, that is only a rough guide."
