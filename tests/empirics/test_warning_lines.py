"""A warning about data points at the user's call, where a filter by module expects it."""

from functools import partial

import pandas as pd
import pytest

import tradeladder as tl


@pytest.mark.parametrize(
    "measure",
    [
        tl.panel_moments,
        partial(tl.bootstrap_moments, draws=0),
        partial(tl.firm_dynamics, draws=0),
        partial(tl.estimate_markups, method="accounting", draws=0),
    ],
    ids=["moments", "bootstrap", "dynamics", "markups"],
)
def test_a_warning_about_data_points_at_the_callers_line(measure):
    rows = [
        (firm, year, 10.0 + firm, 8.0 if firm else 0.0)
        for firm in range(12)
        for year in (2000, 2001, 2005)
    ]
    panel = pd.DataFrame(rows, columns=["firm", "year", "sales", "materials"])
    with pytest.warns(UserWarning, match="not adjacent|dropped|variable cost") as caught:
        measure(panel)
    assert {warning.filename for warning in caught} == {__file__}
