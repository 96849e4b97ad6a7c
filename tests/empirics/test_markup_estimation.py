import numpy as np
import pandas as pd
import pytest

from empirics import DataError, DataWarning, estimate_markups

TRUTH = {"materials": 0.6, "labor": 0.3, "capital": 0.1}
MARKUP, NOISE = 1.25, 0.05


def generated(seed, firms=300, years=6, curvature=0.0):
    """Firms with one markup. Labor and capital are chosen before the year's productivity shock."""
    random, rows = np.random.default_rng(seed), []
    productivity, price, labor, capital = random.normal(0, 0.3, (4, firms))
    for year in range(years):
        labor, capital = (
            0.7 * x + 0.2 * productivity + random.normal(0, 0.3, firms) for x in (labor, capital)
        )
        productivity, price = (
            0.7 * x + random.normal(0, 0.2, firms) for x in (productivity, price)
        )
        rest = 0.3 * labor + 0.1 * capital + productivity
        elasticity = 0.6 + curvature * (labor - capital)
        materials = (rest - price + np.log(elasticity / MARKUP)) / (1 - elasticity)
        logs = {
            "sales": rest + elasticity * materials + random.normal(0, NOISE, firms),
            "materials": materials,
            "spending": materials + price,
            "employment": labor,
            "capital": capital,
            "price": price,
        }
        frame = np.exp(pd.DataFrame(logs))
        rows.append(frame.assign(firm=range(firms), year=year, elasticity=elasticity))
    return pd.concat(rows, ignore_index=True)


def estimated(panel, **options):
    found = estimate_markups(panel, materials_cost="spending", **options)
    return found.industries.loc["all"]


def test_intervals_cover_the_elasticities_and_the_markup():
    truth = pd.Series(TRUTH | {"median_markup": MARKUP})
    tables = (
        estimated(generated(seed), shifters=["price"], draws=20, seed=seed) for seed in range(60)
    )
    z = pd.DataFrame([((t.estimate - truth) / t.standard_error)[truth.index] for t in tables])
    # Student's 97.5% point for 20 draws is 2.09. Of 60 true intervals, 52 cover with chance 99.7%.
    assert ((z.abs() < 2.09).sum() >= 52).all()
    assert z.std().between(0.7, 1.4).all()


def test_the_translog_finds_each_firms_elasticity():
    panel = generated(1, firms=3000, curvature=0.05)
    found = estimate_markups(
        panel, shifters=["price"], materials_cost="spending", translog=True, draws=0
    )
    errors = found.firms.elasticity - panel.elasticity
    assert errors.abs().mean() < 0.01 < (panel.elasticity - 0.6).abs().mean()
    assert found.firms.markup.median() == pytest.approx(MARKUP, abs=0.02)


@pytest.mark.parametrize("translog", [False, True])
def test_constant_returns_are_imposed(translog):
    options = {"constant_returns": True, "translog": translog, "shifters": ["price"], "draws": 0}
    elasticities = estimated(generated(2, firms=3000), **options).estimate[list(TRUTH)]
    assert elasticities.to_dict() == pytest.approx(TRUTH, abs=0.02)
    assert elasticities.sum() == pytest.approx(1)


def test_a_missing_input_price_is_warned_of():
    with pytest.warns(DataWarning) as caught:
        estimated(generated(2), draws=0)
    assert "may not be identified" in str(caught[0].message)


def test_industries_are_estimated_apart_and_small_ones_are_named():
    squared = generated(4).assign(industry="b", firm=lambda d: d.firm + 1000)
    squared["sales"] *= squared.capital**0.2
    tiny = generated(5, firms=4).assign(industry="c", firm=lambda d: d.firm + 2000)
    panel = pd.concat([generated(3).assign(industry="a"), squared, tiny], ignore_index=True)
    with pytest.warns(DataWarning, match="skipped industry c"):
        found = estimate_markups(panel, industry="industry", shifters=["price"], draws=0)
    capital = found.industries.estimate.xs("capital", level="term")
    assert capital.to_dict() == pytest.approx({"a": 0.1, "b": 0.3}, abs=0.05)
    with pytest.raises(DataError, match="no industry has"), pytest.warns(DataWarning):
        estimate_markups(tiny, shifters=["price"])
