"""Peak memory and time as runs grow. Each case runs in a fresh process."""

import multiprocessing
import resource
import sys
import tempfile
import time
from pathlib import Path

import abm
from abm import panel_moments
from analytic import Markups

CASES = (
    ("moments", 1_000, 20),
    ("moments", 10_000_000, 20),
    ("moments", 100_000_000, 20),
    ("moments", 10_000_000, 200),
    ("write and measure panel", 1_000_000, 49),
)


def measure(task: str, lines: int, years: int) -> tuple[float, float]:
    """Seconds taken, and the process's peak resident memory in MB."""
    economy = Markups().solve()
    abm.simulate(economy, 1_000, 1)
    began = time.perf_counter()
    run = abm.simulate(economy, lines, years)
    if "panel" in task:
        with tempfile.TemporaryDirectory() as folder:
            panel_moments(run.write_panel(Path(folder) / "panel.parquet"))
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6
    return time.perf_counter() - began, peak


def main() -> None:
    """Print each case, with memory as a multiple of the smallest run's."""
    smallest = None
    for task, lines, years in CASES:
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            seconds, peak = pool.apply(measure, (task, lines, years))
        smallest = smallest or peak
        print(
            f"{task:24}{lines:>12,} lines {years:>4} years {seconds:7.2f} s "
            f"{peak:5.0f} MB ({peak / smallest:.2f}x)"
        )


if __name__ == "__main__":
    main()
