from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from analytic import Markups
from scenarios import sweep
from tradeladder.core.storage import load_dataset


def test_a_failed_point_is_recorded_and_the_rest_solve(tradeladder):
    over = ("--over", "trade_cost=0.9,1.2746", "--over", "max_gap=24:25:2")
    result = tradeladder("sweep", "markups", *over, "--lines", 2000, "--threads", 1, "--json").json
    grid = load_dataset(Path(result["out"]) / "sweep.nc").sel(max_gap=25)
    assert "trade_cost must" in grid.error.sel(trade_cost=0.9).item()
    assert np.isnan(grid.growth.sel(trade_cost=0.9))
    baseline = grid.sel(trade_cost=1.2746)
    assert baseline.entry_rate == pytest.approx(0.05231, abs=1e-5)
    assert abs(baseline.simulated_entry_rate - 0.05231) < 4 * baseline.standard_error_entry_rate


def test_samples_fill_their_range_alike_on_any_cores():
    one, two = (sweep(Markups(), {"trade_cost": [1, 2]}, samples=6, threads=n) for n in (1, 2))
    assert sorted((6 * (one.trade_cost.values - 1)).astype(int)) == list(range(6))
    xr.testing.assert_identical(one, two)


@pytest.mark.parametrize(
    ("over", "cause"),
    [("trade_cots=1,2", "did you mean"), ("trade_cost=1:2:0", "LOW:HIGH"), ("trade_cost", "value")],
)
def test_bad_sweeps_are_refused(tradeladder, over, cause):
    result = tradeladder("sweep", "markups", "--over", over)
    assert result.status == 2
    assert cause in result.err
