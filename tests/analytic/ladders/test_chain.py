import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, sparse

from analytic import ModelWarning
from analytic.ladders.chain import advance, generator, long_run_lines, productivity_shares
from analytic.ladders.ladder import Event, Ladder


def as_generator(rates):
    return sparse.csr_array(rates - np.diag(rates.sum(axis=1)))


def invariant_distribution(matrix):
    """On a ladder with an event for each destination, whose rates are then the generator's."""
    size = matrix.shape[0]
    events = [Event(f"to {state}", state) for state in range(size)]
    ladder = Ladder({"gap": np.arange(size)}, events, 0.1)
    return long_run_lines(ladder, np.maximum(matrix.toarray(), 0))


@given(st.integers(0, 1000), st.integers(2, 12), st.floats(0, 300))
def test_against_dense_linear_algebra(seed, size, years):
    random = np.random.default_rng(seed)
    rates = random.random((size, size)) * (random.random((size, size)) < 0.3)
    matrix = as_generator(rates + np.roll(np.eye(size), 1, axis=1))
    null = linalg.null_space(matrix.toarray().T)[:, 0]
    np.testing.assert_allclose(invariant_distribution(matrix), null / null.sum(), atol=1e-12)
    values = random.random(size)
    expected = linalg.expm(years * matrix.toarray()) @ values
    np.testing.assert_allclose(advance(matrix, values, years), expected, atol=1e-10)
    block = random.random((size, 3))
    expected = linalg.expm(years * matrix.toarray().T) @ block
    np.testing.assert_allclose(advance(matrix.T, block, years), expected, atol=1e-10)


def test_tiny_masses_keep_their_relative_precision():
    matrix = as_generator(1e-10 * np.eye(20, k=1) + np.eye(20, k=-1))
    np.testing.assert_allclose(invariant_distribution(matrix), 1e-10 ** np.arange(20), rtol=1e-9)


def test_two_traps_are_reported_and_share_the_mass():
    matrix = as_generator(np.array([[0, 0, 0], [1.0, 0, 3], [0, 0, 0]]))
    with pytest.warns(ModelWarning, match="not unique"):
        assert invariant_distribution(matrix) == pytest.approx([1.25 / 3, 0, 1.75 / 3])


def test_turnover_ages_and_survival_are_one_process(markups_economy):
    economy = markups_economy
    alive = generator(economy.ladder, economy.table.rates, ends=0).toarray()
    five_years = 1 - economy.distribution @ linalg.expm(5 * alive).sum(axis=1)
    assert economy.turnover(5)["leader_turnover"] == pytest.approx(five_years)
    assert economy.age_distribution(4).sum() == pytest.approx(five_years)
    # Firms under five are the entrants of the last five years who are still there.
    survival = economy.survival(np.linspace(0, 5, 201))
    survivors = economy.moments["entry_rate"] * np.trapezoid(survival, survival.index)
    assert survivors == pytest.approx(five_years, rel=1e-5)


def test_any_start_reaches_the_invariant_distribution(markups_economy):
    late = markups_economy.distribution_at(6000, {"gap": 5})
    np.testing.assert_allclose(late, markups_economy.distribution, atol=1e-8)


def walk(size):
    """Home's lead rises and falls by single steps."""
    gap = np.arange(size)
    up = Event("up", gap + 1, "home", home_steps=1, active=gap < size - 1)
    down = Event("down", gap - 1, "foreign", foreign_steps=1, active=gap > 0)
    return Ladder({"gap": gap}, [up, down], 0.05)


def test_productivity_on_a_long_ladder_is_the_perron_vector():
    ladder = walk(90)
    rates = np.random.default_rng(0).uniform(0.3, 0.5, (90, 2)) * ladder.active
    roots, vectors = np.linalg.eig(generator(ladder, rates, weighted_by=0).T.toarray())
    expected = vectors[:, roots.real.argmax()].real
    assert productivity_shares(ladder, rates) == pytest.approx(expected / expected.sum(), abs=1e-10)


def test_lines_that_hardly_move_still_end_as_the_gamblers_ruin_says():
    rates = np.array([[0, 0], [1, 1], [1e-190, 1e-190], [1, 1], [0, 0]], float)
    lines = long_run_lines(walk(5), rates, start=np.eye(5)[1])
    assert lines == pytest.approx([0.75, 0, 0, 0, 0.25])
