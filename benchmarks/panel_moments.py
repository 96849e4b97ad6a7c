"""`tradeladder moments` on the default run's panel and on ten times that, against plain pandas.

Each case is a fresh process, and its time includes starting up. `--lines N` sets the smaller size.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

_COLUMNS = [
    *("firm", "line", "year", "sales", "employment", "domestic_sales", "export_sales"),
    *("domestic_markup", "export_markup", "fringe_sales", "market_size", "country"),
]
_WRITE = (
    "import sys, abm, analytic; "
    "abm.simulate(analytic.Markups(), int(sys.argv[1])).write_panel(sys.argv[2])"
)
_LIBRARY = "import json, sys, abm; print(json.dumps(abm.panel_moments(abm.Panel(sys.argv[1]))))"


def plain_pandas(path: str) -> dict[str, float]:
    """The same moments without standard errors, by someone who knows how the file is sorted.

    Home's and Foreign's rows line up, and a line's years follow each other, so nothing is sorted
    or merged. Nothing is checked either.
    """
    panel = pd.read_parquet(path, columns=_COLUMNS)
    is_home = panel.pop("country") == "Home"
    rival = panel.loc[~is_home, ["firm", "export_sales"]].reset_index(drop=True)
    home = panel[is_home].reset_index(drop=True)
    del panel
    later = home.line == home.line.shift()
    enters = later & (home.firm != home.firm.shift())
    share = home.domestic_sales / home.market_size
    imports = rival.export_sales / home.market_size
    seller = home.firm.where(share >= imports, rival.firm)

    before = home.employment.shift()
    kept = np.minimum(home.employment, before).mask(enters, 0)
    jobs = pd.DataFrame({"now": home.employment, "before": before, "kept": kept})
    jobs = jobs.groupby(home.year).sum().iloc[1:]
    mean_jobs = (jobs.now + jobs.before) / 2

    fringe = home.fringe_sales.sum()
    sales = home.sales.sum() + fringe
    powers = {
        power: fringe
        + (home.domestic_sales * home.domestic_markup**power).sum()
        + (home.export_sales * home.export_markup**power).sum()
        for power in (-1, 1, 2)
    }
    turnover = enters.sum() / later.sum()
    return dict.fromkeys(["entry_rate", "yearly_entry_rate", "exit_rate"], turnover) | {
        "leader_turnover": turnover,
        "top_seller_turnover": (later & (seller != seller.shift())).sum() / later.sum(),
        "leader_size": np.maximum(share, imports).mean(),
        "hhi": (share**2 + imports**2).mean(),
        "average_markup": powers[1] / sales,
        "aggregate_markup": sales / powers[-1],
        "markup_sd": np.sqrt(powers[2] / sales - (powers[1] / sales) ** 2),
        "exporter_share": (home.export_sales > 0).mean(),
        "export_share": home.export_sales.sum() / sales,
        "job_creation": ((jobs.now - jobs.kept) / mean_jobs).mean(),
        "job_destruction": ((jobs.before - jobs.kept) / mean_jobs).mean(),
    }


def _measured(*arguments: object) -> tuple[float, float, dict[str, float]]:
    """Seconds, peak memory in MB and the moments of a Python process with these arguments."""
    began = time.perf_counter()
    with subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.PIPE) as child:
        assert child.stdout is not None
        found = json.loads(child.stdout.read())
        usage = os.wait4(child.pid, 0)[2]
    unit = 1 if sys.platform == "darwin" else 1024
    return time.perf_counter() - began, usage.ru_maxrss * unit / 1e6, found.get("moments", found)


def _command(path: Path) -> tuple[float, float, dict[str, float]]:
    with tempfile.TemporaryDirectory() as folder:
        return _measured("-m", "tradeladder", "moments", path, "--json", "--out", folder)


def _show(name: str, case: tuple, baseline: tuple, against: str) -> None:
    print(
        f"{name:44}{case[0]:6.1f} s {case[1]:6.0f} MB   {case[0] / baseline[0]:5.2f}x the time and "
        f"{case[1] / baseline[1]:4.2f}x the memory of {against}"
    )


def main(lines: int) -> None:
    """Print the best of three runs of each case, and one run at ten times the size."""
    with tempfile.TemporaryDirectory() as folder:
        path, large = Path(folder) / "panel.parquet", Path(folder) / "large.parquet"
        subprocess.run([sys.executable, "-c", _WRITE, str(lines), path], check=True)
        calls = {
            "plain pandas, no standard errors": lambda: _measured(__file__, "--pandas", path),
            "abm.panel_moments, no standard errors": lambda: _measured("-c", _LIBRARY, path),
            "tradeladder moments, with errors and a page": lambda: _command(path),
        }
        rounds = [[call() for call in calls.values()] for _ in range(3)]
        best = [min(runs, key=lambda run: run[0]) for runs in zip(*rounds, strict=True)]
        print(f"{102 * lines:,} rows")
        for name, case in zip(calls, best, strict=True):
            pd.testing.assert_series_equal(
                pd.Series(case[2]).sort_index(), pd.Series(best[0][2]).sort_index(), rtol=1e-9
            )
            _show(name, case, best[0], "pandas")
        subprocess.run([sys.executable, "-c", _WRITE, str(10 * lines), large], check=True)
        _show("the command on ten times the rows", _command(large), best[-1], "the smaller")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lines", type=int, default=100_000)
    parser.add_argument("--pandas", metavar="FILE", help="only print the baseline's moments")
    options = parser.parse_args()
    if options.pandas:
        print(json.dumps(plain_pandas(options.pandas)))
    else:
        main(options.lines)
