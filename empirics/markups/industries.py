"""One method applied to every industry: the usable rows, the bootstrap, and the warnings."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from empirics.errors import listing
from empirics.markups import methods
from empirics.markups.methods import Design, Estimator, IndustryFit
from empirics.panel.bootstrap import draw_copies, uncertainty

FEWEST_FIRMS = 10
FEWEST_PAIRS = 50
PLAUSIBLE = (0.95, 3.0)  # For an industry's average or median markup. Assumed.
TRIMMED = "outlier of the input share"


@dataclass(frozen=True)
class Keys:
    """The columns that say whose row it is."""

    firm: str
    year: str
    industry: str | None

    @property
    def names(self) -> list[str]:
        """Those that there are."""
        return [name for name in (self.firm, self.year, self.industry) if name]


@dataclass(eq=False)
class Findings:
    """Tables by industry, and what there is to say about them."""

    tables: dict[object, pd.DataFrame] = field(default_factory=dict)
    summaries: dict[object, dict[str, float]] = field(default_factory=dict)
    firms: list[pd.DataFrame] = field(default_factory=list)
    dropped: dict[str, list] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def by_industry(
    panel: pd.DataFrame, keys: Keys, design: Design, trim: float, draws: int, seed: int
) -> Findings:
    """Estimates for each industry that is large enough."""
    found = Findings()
    panel = _usable_rows(panel, keys, design, trim, found).sort_values([keys.firm, keys.year])
    generator = np.random.default_rng(seed)
    groups = panel.groupby(keys.industry, observed=True) if keys.industry else [("all", panel)]
    for name, rows in groups if len(panel) else ():
        firm = pd.factorize(rows[keys.firm])[0]
        year = rows[keys.year].to_numpy(int)
        # The rows whose previous row is the same firm a year before.
        later = 1 + np.flatnonzero((np.diff(firm) == 0) & (np.diff(year) == 1))
        firms = int(firm.max()) + 1
        if design.method == "accounting":
            estimator = methods.accounting(design, rows)
        elif design.method == "cost_share":
            estimator = methods.cost_share(design, rows)
        elif firms >= FEWEST_FIRMS and len(later) >= FEWEST_PAIRS:
            estimator = methods.production(design, rows, year, later)
        else:
            size = f"{firms} firms, {len(later)} pairs of adjacent years"
            found.warnings.append(f"skipped industry {name}: {size}")
            found.dropped.setdefault("in a small industry", []).extend(rows.index)
            continue
        once = np.ones(len(rows), int)
        fit = estimator(once)
        terms = _terms(fit, once)
        errors = _standard_errors(estimator, terms, firm, draws, generator)
        table = pd.DataFrame({"estimate": terms}).assign(standard_error=errors)
        below_one = float(np.mean(fit.markup < 1))
        found.tables[name] = table
        found.summaries[name] = {
            "average_markup": terms["average_markup"],
            "median_markup": terms["median_markup"],
            "share_below_one": below_one,
            "rows": len(rows),
        }
        own = rows[keys.names].assign(elasticity=fit.elasticity, markup=fit.markup)
        found.firms.append(own)
        found.warnings += _implausible(name, terms, below_one)
    return found


def _usable_rows(
    panel: pd.DataFrame, keys: Keys, design: Design, trim: float, found: Findings
) -> pd.DataFrame:
    amounts = panel[design.columns].to_numpy(float, na_value=np.nan)
    usable = ((amounts > 0) & np.isfinite(amounts)).all(axis=1)
    usable &= panel[keys.names].notna().all(axis=1).to_numpy()
    if len(lost := panel.index[~usable]):
        reason = "missing, zero or negative values"
        found.dropped[reason] = lost.tolist()
        found.warnings.append(f"dropped {len(lost):,} row(s) with {reason}: {listing(lost)}")
    panel = panel[usable]
    if not trim or panel.empty:
        return panel
    sales = panel[design.sales].to_numpy(float)
    share = pd.Series(methods.total(panel, design.spending) / sales)
    industry = panel[keys.industry].to_numpy() if keys.industry else np.zeros(len(panel))
    ratio = (share / share.groupby(industry).transform("median")).to_numpy()
    is_outlier = (ratio > trim) | (ratio < 1 / trim)
    if len(lost := panel.index[is_outlier]):
        found.dropped[TRIMMED] = lost.tolist()
        found.warnings.append(
            f"trimmed {len(lost):,} row(s) whose input share is over {trim:g} times their "
            f"industry's median or under 1/{trim:g} of it (--trim): {listing(lost)}"
        )
    return panel[~is_outlier]


def _terms(fit: IndustryFit, copies: np.ndarray) -> dict[str, float]:
    return fit.terms | {
        "average_markup": float(np.average(fit.markup, weights=copies * fit.sales)),
        "median_markup": float(np.median(fit.markup.repeat(copies))),
    }


def _standard_errors(
    estimator: Estimator,
    terms: dict[str, float],
    firm: np.ndarray,
    draws: int,
    generator: np.random.Generator,
) -> np.ndarray:
    """Of the estimated `terms`, from resampling whole firms. `firm` counts from 0."""
    resamples = (of[firm].astype(int) for of in draw_copies(int(firm.max()) + 1, draws, generator))
    drawn = [list(_terms(estimator(copies), copies).values()) for copies in resamples]
    values = np.array(list(terms.values()))
    return uncertainty(values, np.reshape(drawn, (-1, len(values)))).standard_errors


def _implausible(industry: object, terms: dict[str, float], below_one: float) -> list[str]:
    messages = []
    elasticities = [terms[name] for name in ("materials", "labor", "capital") if name in terms]
    if "persistence" in terms and not (
        min(elasticities) >= 0 and terms["materials"] <= 1 and 0 < terms["persistence"] < 1
    ):
        messages.append(f"industry {industry} has an implausible elasticity or persistence")
    average = terms["average_markup"]
    median = terms["median_markup"]
    if not all(PLAUSIBLE[0] <= level <= PLAUSIBLE[1] for level in (average, median)):
        messages.append(
            f"industry {industry} has an implausible markup: {average:.3g} on average and "
            f"{median:.3g} at the median, with {below_one:.0%} of rows pricing under cost. Check "
            "that sales and costs are in the same unit, and try another --method"
        )
    return messages
