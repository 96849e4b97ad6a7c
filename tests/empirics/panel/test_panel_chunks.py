"""A panel on disk gives its DataFrame's answers, however it is cut."""

import pickle
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import abm
from abm.creative_destruction.burn_in import burnt_in
from abm.creative_destruction.yearly_moments import panel_years
from abm.panels.files import write_panel
from analytic import CreativeDestruction, TwoSector
from empirics.panel import regrouping
from empirics.panel.sources import rises_by_chunk
from tradeladder.core.errors import InputError


@pytest.fixture(autouse=True)
def _small_batches(monkeypatch):
    monkeypatch.setattr(regrouping, "ROWS_AT_ONCE", 300)
    monkeypatch.setattr(regrouping, "_BYTES_IN_MEMORY", 1000)
    monkeypatch.setattr(regrouping, "_LABELS_PER_SEARCH", 50)


@cache
def lines():
    return abm.simulate(TwoSector(), 80, 5, threads=1).panel()


def stored(frame, size, folder):
    chunks = (frame[first : first + size] for first in range(0, len(frame), size))
    return write_panel(chunks, Path(folder) / "panel.parquet")


@pytest.mark.parametrize("order", ["line", "year", "country"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"industry": None},
        {"industry": "sector", "country": "Foreign"},
        {"industry": "gap"},
        {"industry": "sector", "firm": "line"},
    ],
)
def test_a_simulated_panel_in_any_order(order, options, tmp_path):
    frame = lines().sort_values(order, kind="stable")
    expected = abm.panel_moments(frame, **options)
    assert abm.panel_moments(stored(frame, 240, tmp_path), **options) == pytest.approx(expected)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda p: p[(p.line < 60) | (p.country == "Home")],
        lambda p: p.assign(line=(p.line + 30 * (p.year > 2)) % 80).sort_values("line"),
    ],
)
def test_lines_without_a_rival_or_with_moving_firms(spoil, tmp_path):
    frame = spoil(lines())
    found = abm.panel_moments(stored(frame, 240, tmp_path))
    assert found == pytest.approx(abm.panel_moments(frame))


@given(st.integers(0, 1000), st.integers(15, 200), st.sampled_from([None, "sector"]), st.booleans())
def test_firms_with_gaps_ties_and_moves(seed, size, industry, by_firm):
    random = np.random.default_rng(seed)
    firm, year = np.divmod(random.choice(200, 120, replace=False), 8)
    frame = pd.DataFrame(
        {
            "firm": [f"f{number}" for number in firm],
            "year": year,
            "age": year - firm % 3 + 2.0,
            "sector": random.choice(list("abc"), 120),
            "sales": random.integers(0, 4, 120),
            "employment": random.random(120),
            "country": np.where(firm % 4 > 0, "Home", "Elsewhere"),
        }
    )
    frame = frame.sort_values(["country", "firm"]) if by_firm else frame
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        patch.setattr(regrouping, "ROWS_AT_ONCE", 40)
        panel = stored(frame, size, folder)
        found = abm.panel_moments(panel, industry=industry)
        assert found == pytest.approx(abm.panel_moments(frame, industry=industry))
        pd.testing.assert_series_equal(abm.panel_survival(panel), abm.panel_survival(frame))


def test_the_bootstrap_takes_a_file(tmp_path):
    found, expected = (
        abm.bootstrap_moments(panel, draws=5) for panel in (stored(lines(), 100, tmp_path), lines())
    )
    pd.testing.assert_frame_equal(found.to_pandas(), expected.to_pandas())


@pytest.fixture(scope="module")
def varieties():
    return abm.simulate(CreativeDestruction(), 500, 8, replications=2, threads=1)


def test_creative_destruction_streams_whole_firms_in_order(varieties, tmp_path):
    world = burnt_in(CreativeDestruction(), varieties.settings, 0)
    whole = pd.concat(panel_years(world, 8)).sort_values(["firm", "year"], ignore_index=True)
    panel = varieties.write_panel(tmp_path / "panel.parquet")
    assert max(len(chunk) for chunk in panel.chunks()) < 2 * regrouping.ROWS_AT_ONCE < len(whole)
    assert sum(chunk.firm.nunique() for chunk in panel.chunks()) == whole.firm.nunique()
    pd.testing.assert_frame_equal(varieties.panel(), whole)
    assert varieties.records().rows == pytest.approx(len(whole), rel=0.05)
    assert abm.panel_moments(panel) == pytest.approx(abm.panel_moments(whole))
    pd.testing.assert_series_equal(abm.panel_survival(panel), abm.panel_survival(whole))


def test_a_creative_destruction_run_pickles(varieties):
    copy = pickle.loads(pickle.dumps(varieties))
    assert copy.moments == varieties.moments
    pd.testing.assert_frame_equal(copy.panel(), varieties.panel())


def test_a_run_stands_for_its_panel():
    run = abm.simulate(TwoSector(), 80, 5, threads=1)
    assert abm.panel_moments(run) == abm.panel_moments(lines())
    assert abm.bootstrap_moments(run, draws=2).moments == abm.panel_moments(lines())
    pd.testing.assert_series_equal(abm.panel_survival(run), abm.panel_survival(lines()))


@pytest.mark.parametrize("measure", [abm.panel_moments, abm.bootstrap_moments, abm.panel_survival])
def test_slips_get_a_clear_error(measure):
    with pytest.raises(InputError, match=r"abm.Panel\(path\), not a str"):
        measure("panel.parquet")
    with pytest.raises(InputError, match="no rows for 'home'"):
        measure(lines(), country="home")
    with pytest.raises(InputError, match="no rows for 'Foreign'"):
        measure(lines().drop(columns="country"), country="Foreign")


@pytest.mark.parametrize(
    ("firms", "rises"),
    [([1, 2, 3, 4], True), ([1, 2, 2, 4], False), ([1, 4, 2, 3], False), (list("abcd"), False)],
)
def test_metadata_show_only_labels_that_rise_from_chunk_to_chunk(firms, rises, tmp_path):
    panel = stored(pd.DataFrame({"firm": firms, "sales": 1.0}), 2, tmp_path)
    assert rises_by_chunk(panel, "firm") == rises
    assert not rises_by_chunk(panel, "sales")
