"""The cluster bootstrap behind every standard error of a panel statistic.

A draw takes as many units as the panel has, with replacement, each with its whole history. Units
are firms or industries, or blocks of them. Statistics are formulas in sums, so a draw need only say
how many copies of each unit it holds.

Leaders' turnover and concentration have one value for each industry, and a resample of firms would
change who leads it. So by default they resample industries, while the rest resample firms.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from empirics.errors import warn
from empirics.panel.columns import Columns
from empirics.panel.regrouping import distinct, hashes
from tradeladder.core.arrays import Floats
from tradeladder.core.errors import range_fault, unknown_name
from tradeladder.core.limits import MAX_DRAWS
from tradeladder.core.panel_statistics import MANY_INDUSTRIES

LINES_NOT_FIRMS = "a line's leaders are not independent; resample industries"
MOST_COVARIANCES = 500  # Moments times groups, beyond which their covariance is not kept.
MOST_BLOCKS = 512
_MOST_SORTED_LABELS = 2_000
_SHARE_OF_DRAWS = 0.95  # That must define a statistic for it to have a standard error.
_VERY_FEW = 10  # Industries.
_FLAT = 1e-9  # An eigenvalue of a correlation matrix below this is rounding error.


def draw_faults(draws: int, seed: int) -> list[str | None]:
    """What is wrong with the number of draws and the seed, for `raise_together`."""
    return [
        range_fault("draws", draws, 0, MAX_DRAWS, whole=True),
        range_fault("seed", seed, 0, 2**63, whole=True),
    ]


def resampled_unit(columns: Columns, resample: str | None) -> tuple[str, bool]:
    """What to resample, and whether leaders' statistics resample industries instead.

    Parameters
    ----------
    resample : "firm" or "industry". None picks product lines where there are any, and else firms.
        But simulated firms that win products from each other are independent only across
        replications, so it picks those if there are many.
    """
    if resample is None and _has_many_economies(columns):
        return "replication", False
    has_lines = columns.industry == "line"
    leaders_apart = resample is None and columns.industry is not None and not has_lines
    return resample or ("industry" if has_lines else "firm"), leaders_apart


def _has_many_economies(columns: Columns) -> bool:
    return columns.industry is None and columns.replications >= MANY_INDUSTRIES


def unit_fault(columns: Columns, unit: str) -> str | None:
    """Why a panel with these columns cannot resample this unit, if it cannot."""
    units: tuple[str, ...] = ("firm", "industry") if columns.industry else ("firm",)
    units += ("replication",) if _has_many_economies(columns) else ()
    return None if unit in units else unknown_name("unit to resample", unit, units)


class Units:
    """Numbers the firms or industries, alike in every chunk. A number's remainder is its block.

    They are dealt into blocks in the order of their labels, so up to `MOST_BLOCKS` each have their
    own. Where they are too many to list, a hash of the label deals them as if at random.

    Parameters
    ----------
    labels : the panel's column of them, a chunk at a time.
    """

    def __init__(self, labels: Iterable[pd.Series]) -> None:
        self._sorted: pd.Index | None = None
        found = None
        for chunk in labels:
            found = distinct(chunk if found is None else pd.concat([found, distinct(chunk)]))
            if len(found) > _MOST_SORTED_LABELS:
                return
        assert found is not None
        self._sorted = pd.Index(pd.factorize(found, sort=True)[1])

    def numbers(self, labels: pd.Series) -> np.ndarray:
        """The number of each label. Missing labels are one more unit."""
        if self._sorted is None:
            return hashes(labels)
        places = self._sorted.get_indexer(pd.Index(labels))
        return np.where(places >= 0, places, len(self._sorted)).astype(np.uint64)


def block_copies(units: Iterable[int], blocks: int, draws: int, seed: int) -> Floats:
    """(1 + draws, blocks) copies of each block: in the sample itself, and then in each draw.

    Only blocks that hold one of the numbered `units` are drawn. Without units, all is in the first.
    """
    filled = sorted({unit % blocks for unit in units}) or [0]
    drawn = [np.ones(len(filled)), *draw_copies(len(filled), draws, seed)]
    copies = np.zeros((len(drawn), blocks))
    copies[:, filled] = drawn
    return copies


def draw_copies(units: int, draws: int, seed: int | np.random.Generator) -> Iterator[Floats]:
    """For each draw, (units,) how often it holds each unit. A single unit gives no draws."""
    generator = np.random.default_rng(seed)
    for _ in range(draws if units > 1 else 0):
        yield np.bincount(generator.integers(units, size=units), minlength=units).astype(float)


class Uncertainty(NamedTuple):
    """Standard errors in the statistics' own shape, and the covariance of them all, flattened.

    The covariance is None with under two draws or over `MOST_COVARIANCES` statistics.
    """

    standard_errors: Floats
    covariance: Floats | None


def uncertainty(values: Floats, drawn: Floats) -> Uncertainty:
    """The sample covariance over draws. NaN for a statistic that over 5% of them leave undefined.

    Parameters
    ----------
    values : (moments, ...) the statistics in the panel itself.
    drawn : (draws, moments, ...) the same in each draw.
    """
    # Centering first leaves a moment that never varies with a variance of exactly zero.
    errors = drawn - values
    counts = (~np.isnan(errors)).sum(axis=0)
    errors -= np.nansum(errors, axis=0) / np.maximum(counts, 1)
    # Draws in which a moment is undefined are its wildest, so the rest would understate its error.
    counts = np.where(counts >= _SHARE_OF_DRAWS * len(drawn), counts, 0)
    # A draw that lacks a moment adds nothing, which keeps the matrix positive semidefinite.
    errors = np.nan_to_num(errors) / np.sqrt(np.where(counts > 1, counts - 1, np.nan))
    standard_errors = np.where(counts > 1, np.sqrt((errors**2).sum(axis=0)), np.nan)
    if len(drawn) < 2 or values.size > MOST_COVARIANCES:
        return Uncertainty(standard_errors, None)
    errors = errors.reshape(len(errors), -1)
    return Uncertainty(standard_errors, errors.T @ errors)


def with_leaders_by_industry(
    names: Sequence[str], by_firm: Uncertainty, by_industry: Uncertainty, industries: np.ndarray
) -> Uncertainty:
    """The uncertainty from resampling firms, with that of leaders from resampling industries.

    Parameters
    ----------
    names : the moments, which are the first axis of the standard errors.
    industries : how many were resampled, for all statistics or for each.
    """
    errors, covariance = by_firm
    variances = _leader_variance(errors**2, by_industry.standard_errors**2, industries)
    of_leaders = np.zeros(errors.shape, bool)
    of_leaders[[is_of_leaders(name) for name in names]] = True
    if covariance is not None and by_industry.covariance is not None:
        covariance = _joint_covariance(
            covariance,
            by_industry.covariance,
            of_leaders.ravel(),
            variances.ravel(),
            int(industries.max()),
        )
    return Uncertainty(np.where(of_leaders, np.sqrt(variances), errors), covariance)


def is_of_leaders(name: str) -> bool:
    """Whether a moment describes a market's largest firms."""
    return name == "hhi" or name.startswith(("leader_", "top_seller_"))


def _leader_variance(by_firm: Floats, by_industry: Floats, industries: np.ndarray) -> Floats:
    """Variances, elementwise, from those of both bootstraps and the number G of industries.

    A bootstrap of G clusters is too narrow by (G - 1)/G, and its variance is itself uncertain. So
    it is widened until 1.96 standard errors make Student's 95% interval with G - 1 degrees of
    freedom. Under 30 industries may agree by chance, so there the larger of the two bootstraps
    counts. One industry cannot be resampled at all.
    """
    freedom = np.maximum(industries - 1, 1)
    quantiles = special.stdtrit(freedom, 0.975) / special.ndtri(0.975)
    widened = np.where(industries > 1, by_industry * industries / freedom * quantiles**2, np.nan)
    return np.where(industries < MANY_INDUSTRIES, np.fmax(widened, by_firm), widened)


def _joint_covariance(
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
    if industries >= MANY_INDUSTRIES:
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
        warn(
            "with so few industries, standard errors of leaders and of concentration are only a "
            "rough guide",
            UserWarning,
        )
