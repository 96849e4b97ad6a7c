"""The jobs that users wait for, each timed in turns with an older checkout on the same machine.

A library call is timed in a process that has already made it once, on a small scale. A command is
a fresh process, so its time includes starting up. Cells are the best of a few turns.
"""

import argparse
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple

HERE = Path(__file__).resolve().parents[1]
RELEASE = "8fe46a0"
LARGER = 10


class Row(NamedTuple):
    """A job. It has a `size` in lines, unless nothing in it can grow."""

    label: str
    size: int | None
    turns: int
    is_command: bool = False


ROWS = {
    "transition": Row("simulate_transition, validated, one thread", 100_000, 2),
    "calibrate": Row("tradeladder calibrate markups", None, 1, is_command=True),
    "moments": Row("tradeladder moments on a run's panel", 100_000, 1, is_command=True),
    "run": Row("tradeladder run, with panel and report", 100_000, 2, is_command=True),
    "small": Row("abm.simulate for 20 years", 1_000, 40),
    "creative_destruction": Row("abm.simulate of creative_destruction", 20_000, 3),
    "counting": Row("abm.simulate for 100 years, one thread", 500_000, 5),
}
RIVALS = {"counting": {"plain": "a plain numba loop", "two_threads": "ours on two threads"}}


class Cost(NamedTuple):
    """Seconds on the clock and of all processors, and the process's peak memory in MB."""

    seconds: float
    processor: float
    memory: float


Timer = Callable[[], Cost]


def _library_job(name: str) -> Callable[[int], object]:
    """A call that takes a number of lines. It imports from the checkout under test."""
    import abm
    import analytic

    if name == "creative_destruction":
        return partial(abm.simulate, analytic.CreativeDestruction())
    if name == "transition":
        path = analytic.solve_transition(analytic.Markups(), {"trade_cost": 1.2})
        return lambda lines: abm.simulate_transition(path, lines=lines, threads=1).validate()
    economy = analytic.Markups().solve()
    if name == "small":
        return partial(abm.simulate, economy, years=20)
    if name == "plain":
        from benchmarks.engines import plain_run

        return partial(plain_run, economy, years=100)
    return partial(abm.simulate, economy, years=100, threads=2 if name == "two_threads" else 1)


def _megabytes(peak: int) -> float:
    return peak * (1 if sys.platform == "darwin" else 1024) / 1e6


def serve(name: str, lines: int) -> None:
    """Do a library job for each line of input, and print what it cost."""
    import resource

    warnings.simplefilter("ignore")
    job = _library_job(name)
    job(1_000)
    print(flush=True)
    for _ in sys.stdin:
        began, used = time.perf_counter(), time.process_time()
        job(lines)
        spent = (time.perf_counter() - began, time.process_time() - used)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        print(json.dumps([*spent, _megabytes(peak)]), flush=True)


def _python(checkout: Path, *arguments: object, **options: object) -> subprocess.Popen:
    environment = os.environ | {"PYTHONPATH": str(checkout), "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-P", *map(str, arguments)]
    return subprocess.Popen(command, env=environment, text=True, **options)


@contextmanager
def _library_timer(checkout: Path, name: str, lines: int) -> Iterator[Timer]:
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with _python(checkout, __file__, "--serve", name, lines, **pipes) as server:

        def timer() -> Cost:
            print(file=server.stdin, flush=True)
            return Cost(*json.loads(server.stdout.readline()))

        if not server.stdout.readline():
            raise SystemExit(f"{name} failed in {checkout}")
        yield timer


def _command(checkout: Path, *arguments: object, out: Path | None = None) -> Cost:
    """One `tradeladder` command, started as that checkout's own script would start it."""
    module = "tradeladder.__main__" if (checkout / "tradeladder").is_dir() else "scenarios.cli"
    script = f"from {module} import main; main()"
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as said:
        arguments = (*arguments, "--out", out or Path(folder) / "out")
        began = time.perf_counter()
        with _python(checkout, "-c", script, *arguments, stdout=said, stderr=said) as child:
            _, status, usage = os.wait4(child.pid, 0)
        seconds = time.perf_counter() - began
        if status:
            said.seek(0)
            raise SystemExit(f"{arguments[0]} failed in {checkout}:\n{said.read()}")
    return Cost(seconds, usage.ru_utime + usage.ru_stime, _megabytes(usage.ru_maxrss))


@contextmanager
def _command_timer(checkout: Path, name: str, lines: int | None) -> Iterator[Timer]:
    run = ("run", "markups", "--panel", "parquet", "--lines")
    with tempfile.TemporaryDirectory() as folder:
        # This compiles what a fresh checkout lacks. Each measures the panel that it wrote itself.
        _command(checkout, *run, lines if name == "moments" else 1_000, out=Path(folder))
        arguments = {
            "calibrate": ("calibrate", "markups"),
            "moments": ("moments", Path(folder) / "panel.parquet"),
            "run": (*run, lines),
        }
        yield partial(_command, checkout, *arguments[name])


@contextmanager
def _checkout(commit_or_folder: str) -> Iterator[Path]:
    if Path(commit_or_folder).is_dir():
        yield Path(commit_or_folder).resolve()
        return
    with tempfile.TemporaryDirectory() as folder:
        archive = Path(folder) / "checkout.tar"
        if subprocess.run(["git", "archive", "-o", archive, commit_or_folder], cwd=HERE).returncode:
            raise SystemExit(f"{commit_or_folder} is neither a folder nor a commit of this clone")
        with tarfile.open(archive) as files:
            files.extractall(folder, filter="data")
        yield Path(folder)


def compare(name: str, older: Path | None, *, larger: bool) -> None:
    """Print one job's cost, and other cases' as multiples of it."""
    row = ROWS[name]
    cases = {"ours": (HERE, name, row.size)}
    if older is not None:
        cases["the older checkout"] = (older, name, row.size)
    cases |= {label: (HERE, rival, row.size) for rival, label in RIVALS.get(name, {}).items()}
    if larger and row.size is not None:
        cases[f"ours at {LARGER} times the size"] = (HERE, name, LARGER * row.size)

    timer_of = _command_timer if row.is_command else _library_timer
    with ExitStack() as stack:
        timers = [stack.enter_context(timer_of(*case)) for case in cases.values()]
        turns = [[timer() for timer in timers] for _ in range(row.turns)]
    best = [Cost(*map(min, zip(*costs, strict=True))) for costs in zip(*turns, strict=True)]

    print(row.label + (f", {row.size:,} lines" if row.size else ""))
    for label, cost in zip(cases, best, strict=True):
        seconds, processor, memory = (its / ours for its, ours in zip(cost, best[0], strict=True))
        print(
            f"  {label:28}{cost.seconds:8.3f} s {seconds:6.2f}x   "
            f"processor {cost.processor:8.3f} s {processor:6.2f}x   "
            f"{cost.memory:5.0f} MB {memory:5.2f}x",
            flush=True,
        )


def main() -> None:
    """Compare the rows that were asked for."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"of {', '.join(ROWS)}; default all")
    parser.add_argument(
        "--against", default=RELEASE, metavar="COMMIT_OR_FOLDER", help="'none' times ours alone"
    )
    parser.add_argument("--larger", action="store_true", help="also time ten times the size")
    parser.add_argument("--serve", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.serve:
        serve(options.serve[0], int(options.serve[1]))
        return
    if unknown := [name for name in options.rows if name not in ROWS]:
        parser.error(f"no row is called {unknown[0]}; choose from {', '.join(ROWS)}")
    with ExitStack() as stack:
        older = None
        if options.against != "none":
            older = stack.enter_context(_checkout(options.against))
        for name in options.rows or ROWS:
            compare(name, older, larger=options.larger)


if __name__ == "__main__":
    main()
