"""`Run.write_panel` beside pandas, for the default run's panel.

Ours simulates the lines again and makes their rows. pandas is handed the finished rows.
"""

import tempfile
from functools import partial
from pathlib import Path

import abm
from analytic import Markups
from benchmarks.timing import best_seconds


def main() -> None:
    """Print each one's time and its file's size."""
    run = abm.simulate(Markups())
    panel = run.panel()
    writers = {
        "ours, with making the rows": partial(run.write_panel, overwrite=True),
        "pandas, from rows in memory": partial(panel.to_parquet, index=False),
    }
    print(f"{len(panel):,} rows, which take {panel.memory_usage().sum() / 1e6:,.0f} MB in memory")
    ours = None
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "panel.parquet"
        for name, write in writers.items():
            seconds = best_seconds(partial(write, path), 2)
            ours = ours or seconds
            size = path.stat().st_size / 1e6
            print(f"  {name:30}{seconds:6.2f} s {seconds / ours:6.2f}x {size:6.0f} MB on disk")


if __name__ == "__main__":
    main()
