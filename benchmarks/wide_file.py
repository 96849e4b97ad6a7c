"""Memory and time to read 3 of a file's 903 columns, against pandas told which ones to load."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

_MEASURE = """
import resource, sys, time
import pandas as pd
from empirics import read_table
path, names = sys.argv[1], ["firm", "year", "sales"]
start = time.process_time()
{}
seconds = time.process_time() - start
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(seconds, peak / (1e6 if sys.platform == "darwin" else 1e3))
"""
_OURS = "read_table(path, labels=['firm'], numbers=['sales'], year='year')"
_BASELINES = {
    "csv": "pd.read_csv(path, usecols=names)",
    "dta": "pd.read_stata(path, columns=names)",
    "parquet": "pd.read_parquet(path, columns=names)",
}


def write(folder):
    """6,000 rows, which make about 38 MB of text."""
    random = np.random.default_rng(1)
    firm, year = np.divmod(np.arange(6000), 10)
    others = pd.DataFrame(random.uniform(100, 999, (6000, 900)).round(2)).add_prefix("item_")
    keys = pd.DataFrame({"firm": firm, "year": 2000 + year, "sales": random.lognormal(5, 1, 6000)})
    panel = keys.join(others)
    panel.to_csv(Path(folder, "wide.csv"), index=False)
    panel.to_stata(Path(folder, "wide.dta"), write_index=False)
    panel.to_parquet(Path(folder, "wide.parquet"))


def measure(statement, path):
    """CPU seconds and the peak memory in MB of a new process, imports included."""
    command = [sys.executable, "-c", _MEASURE.format(statement), str(path)]
    return map(float, subprocess.check_output(command, text=True).split())


def main():
    with tempfile.TemporaryDirectory() as folder:
        # In its own process, since a child's peak memory starts from its parent's.
        subprocess.run([sys.executable, "-m", "benchmarks.wide_file", folder], check=True)
        for kind, baseline in _BASELINES.items():
            path = Path(folder, f"wide.{kind}")
            seconds, peak = measure(_OURS, path)
            their_seconds, their_peak = measure(baseline, path)
            print(
                f"{kind}, {path.stat().st_size / 1e6:.0f} MB: {peak:.0f} MB at the peak "
                f"({peak / their_peak:.2f} times pandas), {seconds:.2f} s "
                f"({seconds / their_seconds:.1f} times)"
            )


if __name__ == "__main__":
    write(sys.argv[1]) if sys.argv[1:] else main()
