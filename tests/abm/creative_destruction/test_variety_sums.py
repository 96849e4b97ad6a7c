import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from abm.creative_destruction import technology
from abm.creative_destruction.firm_sums import by_owner, survivors

SEEDS = st.integers(0, 2**32)


def random_firms(random, founded):
    size = random.integers(1, 200)
    owner = random.integers(founded, size=size)
    made = np.flatnonzero(random.random(size) < random.random())
    weights, shares = random.random((2, 2, size))
    is_exported, scale = random.random(size) < 0.5, random.random(2)
    revenue = np.array([scale[0] * weights[0], np.where(is_exported, scale[1] * weights[1], 0)])
    pay = revenue * shares
    columns = {
        "varieties": 1,
        "domestic_sales": revenue[0],
        "export_sales": revenue[1],
        "employment": 1.5 * pay.sum(axis=0),
        "export_employment": 1.5 * pay[1],
    }
    table = pd.DataFrame(columns).iloc[made].groupby(owner[made]).sum()
    sales = (is_exported, tuple(weights), tuple(shares), scale)
    return by_owner(owner, founded, made.astype(np.uint64), *sales, 1.5), table


@settings(deadline=None, max_examples=40, derandomize=True)
@given(SEEDS, st.sampled_from([1, 63, 64, 65, 300]))
def test_sums_by_owner_and_survivors_match_pandas(seed, founded):
    random = np.random.default_rng(seed)
    (old, before), (new, after) = random_firms(random, founded), random_firms(random, founded)
    assert old.number.tolist() == before.index.tolist()
    for name, values in before.items():
        assert getattr(old, name) == pytest.approx(values.to_numpy())
    before, after = before.align(after, join="inner", axis=0)
    kept = np.minimum(before, after).sum()
    jobs = (before.employment.sum(), after.employment.sum(), kept.employment)
    assert survivors(old, new) == pytest.approx((len(before), *jobs, kept.export_employment))


@settings(deadline=None, max_examples=40, derandomize=True)
@given(SEEDS, st.integers(1, 40), st.integers(1, 50))
def test_selection_matches_sorting_despite_ties(seed, size, distinct):
    values = np.random.default_rng(seed).integers(distinct, size=size).astype(float)
    found = [technology._smallest(values.copy(), rank) for rank in range(size)]
    assert found == sorted(values)


@pytest.mark.parametrize("size", [0, 1, 63, 64, 65, 300])
@pytest.mark.parametrize("share", [0, 0.3, 1])
def test_flags_are_listed_as_numpy_lists_them(size, share):
    flags = technology._flags(size)
    flags[:size] = np.random.default_rng(size).random(size) < share
    assert technology._where(flags).tolist() == np.flatnonzero(flags).tolist()
