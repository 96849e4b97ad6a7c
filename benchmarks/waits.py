"""The jobs that users wait for, each timed in turns with an older checkout on the same machine.

A library call is timed in a process that has already made it once. A command is a fresh process,
so its time includes starting up. Cells are the best of a few turns. Both checkouts must give the
same answer, or the exit status is 1.
"""

import argparse
import itertools
import json
import math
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
from typing import Any, NamedTuple

HERE = Path(__file__).resolve().parents[1]
RELEASE = "4fd9e75"
LARGER = 10
SAME_NUMBERS = 1e-8  # Only the order of sums, or a steady state's last digits, may differ.
SAME_PATH = 1e-5  # Two solvers of a path stop at different points within their tolerance.


class Row(NamedTuple):
    """A job.

    Attributes
    ----------
    size : its lines, unless nothing in it can grow.
    goal : how many times as fast as `RELEASE` it should be.
    answer : for a command, the keys of its JSON that hold the answer. A library call has none.
    tolerance : on each number of the answer; absolute below 1, and relative above.
    """

    label: str
    size: int | None
    turns: int
    goal: float | None = None
    answer: tuple[str, ...] = ()
    tolerance: float = SAME_NUMBERS


ROWS = {
    "tariff": Row("solve_transition of markups_tariffs, unequal", None, 2, 3, (), SAME_PATH),
    "imitation": Row("solve_transition of akcigit_ates", None, 2, 3, (), SAME_PATH),
    "policy": Row("tradeladder policy markups_tariffs", None, 1, 5, ("best",), SAME_PATH),
    "starter": Row("tradeladder transition mine.py", None, 3, 1.5, ("welfare_gain",), SAME_PATH),
    "dynamics": Row("tradeladder dynamics on a run's panel", 100_000, 1, 3, ("moments",)),
    "first_run": Row("tradeladder run, with nothing compiled", 100_000, 1, 1.5, ("moments",)),
    "transition": Row("simulate_transition, validated, one thread", 100_000, 3, 2, (), SAME_PATH),
    "creative_destruction": Row("abm.simulate of creative_destruction, one thread", 20_000, 3, 1.5),
    "two_sector_steady": Row("two_sector's balanced growth path", None, 5, 0.5),
    "two_sector_path": Row("solve_transition of two_sector", None, 2, 0.5, (), 1e-4),
    "calibrate": Row("tradeladder calibrate markups", None, 1, None, ("parameters",), 1e-4),
    "moments": Row("tradeladder moments on a run's panel", 100_000, 1, None, ("moments",)),
    "run": Row("tradeladder run, with panel and report", 100_000, 2, None, ("moments",)),
    "small": Row("abm.simulate for 20 years", 1_000, 40),
    "counting": Row("abm.simulate for 100 years, one thread", 500_000, 5),
}
RIVALS = {"counting": {"plain": "a plain numba loop", "two_threads": "ours on two threads"}}
_CALLS = itertools.count(1)


class Cost(NamedTuple):
    """Seconds on the clock and of all processors, and the process's peak memory in MB."""

    seconds: float
    processor: float
    memory: float


Timer = Callable[[], tuple[Cost, Any]]
"""Does a job once, and returns its cost and its answer."""


def _fresh(model: Any) -> Any:
    """The model with a discount rate that was never used, so that no cache can serve it."""
    return model.replace(discount_rate=model.discount_rate + 1e-14 * next(_CALLS))


def _gains(path: Any) -> list[float]:
    return [path.welfare_gain(years, side) for years in (20, None) for side in ("home", "foreign")]


def _library_job(name: str) -> tuple[Callable[[int], Any], Callable[[Any], Any]]:
    """A call that takes a number of lines, and a function that reads its answer afterwards.

    It imports from the checkout under test.
    """
    import abm
    import analytic
    from scenarios.examples.akcigit_ates import AkcigitAtes

    def moments(result: Any) -> dict[str, float]:
        return dict(result.moments)

    changes = {
        "tariff": (analytic.MarkupsTariffs(foreign_labor=10), {"tariff": 0.25}),
        "imitation": (AkcigitAtes(), {"imitation": AkcigitAtes().imitation / 2}),
        "two_sector_path": (analytic.TwoSector(), {"trade_cost": 1.1}),
    }
    if name in changes:
        model, change = changes[name]
        return lambda _: analytic.solve_transition(_fresh(model), change), _gains
    if name == "two_sector_steady":
        return lambda _: _fresh(analytic.TwoSector()).solve(), moments
    if name == "creative_destruction":
        return partial(abm.simulate, analytic.CreativeDestruction(), threads=1), moments
    if name == "transition":
        path = analytic.solve_transition(analytic.Markups(), {"trade_cost": 1.2})

        def validated(lines: int) -> Any:
            run = abm.simulate_transition(path, lines=lines, threads=1)
            run.validate()
            return run

        # Means of levels have been corrected since, so the answer is what counts events.
        counted = ("growth", "entry_rate", "exit_rate", "leader_turnover")
        names = [prefix + name for prefix in ("", "baseline_") for name in counted]
        return validated, lambda run: {name: run.moments[name] for name in names}
    economy = analytic.Markups().solve()
    if name == "small":
        return partial(abm.simulate, economy, years=20), moments
    if name == "plain":
        from benchmarks.engines import plain_run

        return partial(plain_run, economy, years=100), lambda _: None
    threads = 2 if name == "two_threads" else 1
    return partial(abm.simulate, economy, years=100, threads=threads), moments


def _megabytes(peak: int) -> float:
    return peak * (1 if sys.platform == "darwin" else 1024) / 1e6


def serve(name: str, lines: int) -> None:
    """Do a library job for each line of input, and print its cost and its answer."""
    import resource

    warnings.simplefilter("ignore")
    job, answer_of = _library_job(name)
    job(1_000)
    print(flush=True)
    for _ in sys.stdin:
        began, used = time.perf_counter(), time.process_time()
        result = job(lines)
        spent = (time.perf_counter() - began, time.process_time() - used)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        print(json.dumps([[*spent, _megabytes(peak)], answer_of(result)]), flush=True)


def _python(
    checkout: Path, *arguments: object, cache: str | None = None, **options: Any
) -> subprocess.Popen:
    environment = os.environ | {"PYTHONPATH": str(checkout), "OPENBLAS_NUM_THREADS": "1"}
    if cache is not None:
        environment["NUMBA_CACHE_DIR"] = cache
    command = [sys.executable, "-P", *map(str, arguments)]
    return subprocess.Popen(command, env=environment, text=True, **options)


@contextmanager
def _library_timer(checkout: Path, name: str, lines: int | None) -> Iterator[Timer]:
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with _python(checkout, __file__, "--serve", name, lines or 0, **pipes) as server:

        def reply() -> str:
            if not (line := server.stdout.readline()):
                raise SystemExit(f"{name} failed in {checkout}")
            return line

        def timer() -> tuple[Cost, Any]:
            print(file=server.stdin, flush=True)
            cost, answer = json.loads(reply())
            return Cost(*cost), answer

        reply()
        yield timer


def _command(checkout: Path, *arguments: object, cache: str | None = None) -> tuple[Cost, Any]:
    """One `tradeladder` command's cost and JSON. It starts as that checkout's script would."""
    module = "tradeladder.__main__" if (checkout / "tradeladder").is_dir() else "scenarios.cli"
    script = ("-c", f"from {module} import main; main()", *arguments, "--json")
    with tempfile.TemporaryFile("w+") as printed, tempfile.TemporaryFile("w+") as said:
        began = time.perf_counter()
        with _python(checkout, *script, cache=cache, stdout=printed, stderr=said) as child:
            _, status, usage = os.wait4(child.pid, 0)
        seconds = time.perf_counter() - began
        printed.seek(0)
        said.seek(0)
        if status:
            raise SystemExit(f"{arguments[0]} failed in {checkout}:\n{printed.read()}{said.read()}")
        cost = Cost(seconds, usage.ru_utime + usage.ru_stime, _megabytes(usage.ru_maxrss))
        return cost, json.load(printed)


@contextmanager
def _command_timer(checkout: Path, name: str, lines: int | None) -> Iterator[Timer]:
    with tempfile.TemporaryDirectory() as folder:
        first, mine = Path(folder) / "first", Path(folder) / "mine.py"
        run = ("run", "markups", "--panel", "parquet", "--lines")
        policy = ("policy", "markups_tariffs", "--instrument", "tariff", "--horizon", 20)
        starter = ("transition", mine, "--to", "subsidy=0.3")
        # Each job follows a command that compiles what it needs, or writes the panel it measures.
        warm_up, job = {
            "policy": ((*policy, "--tariffs", "0,0.04"), policy),
            "starter": (starter, starter),
            "dynamics": ((*run, lines), ("dynamics", first / "panel.parquet")),
            "moments": ((*run, lines), ("moments", first / "panel.parquet")),
            "first_run": ((*run, 1_000), (*run, lines)),
            "run": ((*run, 1_000), (*run, lines)),
            "calibrate": ((*run, 1_000), ("calibrate", "markups")),
        }[name]
        if name == "starter":
            _command(checkout, "new", mine)
        _command(checkout, *warm_up, "--out", first)
        if name in ("dynamics", "moments"):
            small = Path(folder) / "small"
            _command(checkout, *run, 1_000, "--out", small)
            _command(checkout, name, small / "panel.parquet", "--out", Path(folder) / "measured")

        def timer() -> tuple[Cost, Any]:
            with tempfile.TemporaryDirectory() as new:
                cache = new if name == "first_run" else None
                cost, printed = _command(checkout, *job, "--out", Path(new) / "out", cache=cache)
            return cost, {key: printed[key] for key in ROWS[name].answer}

        yield timer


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


def _numbers(answer: Any, name: str = "") -> Iterator[tuple[str, float]]:
    """Each number in nested dicts and lists, with its path. JSON's null is NaN."""
    if isinstance(answer, dict | list):
        for key, part in answer.items() if isinstance(answer, dict) else enumerate(answer):
            yield from _numbers(part, f"{name}/{key}")
    elif not isinstance(answer, str):
        yield name, math.nan if answer is None else float(answer)


def largest_difference(ours: Any, older: Any) -> tuple[float, str]:
    """Over the older answer's numbers, and which it is. One that we lack differs infinitely."""
    found = dict(_numbers(ours))
    differences = []
    for name, old in _numbers(older):
        new = found.get(name, math.nan)
        same = new == old or (math.isnan(new) and math.isnan(old))
        difference = 0.0 if same else abs(new - old) / max(abs(old), 1)
        differences.append((math.inf if math.isnan(difference) else difference, name))
    return max(differences, default=(math.inf, "no number at all"))


def compare(name: str, older: Path | None, *, larger: bool) -> bool:
    """Print one job's cost, and other cases' as multiples of it. Returns whether answers agree."""
    row = ROWS[name]
    cases = {"ours": (HERE, name, row.size)}
    if older is not None:
        cases["the older checkout"] = (older, name, row.size)
    cases |= {label: (HERE, rival, row.size) for rival, label in RIVALS.get(name, {}).items()}
    if larger and row.size is not None:
        cases[f"ours at {LARGER} times the size"] = (HERE, name, LARGER * row.size)

    timer_of = _command_timer if row.answer else _library_timer
    with ExitStack() as stack:
        timers = [stack.enter_context(timer_of(*case)) for case in cases.values()]
        turns = [[timer() for timer in timers] for _ in range(row.turns)]
    costs = [[cost for cost, _ in case] for case in zip(*turns, strict=True)]
    best = [Cost(*map(min, zip(*case, strict=True))) for case in costs]

    print(f"{name}: {row.label}" + (f", {row.size:,} lines" if row.size else ""))
    for label, cost in zip(cases, best, strict=True):
        seconds, processor, memory = (its / ours for its, ours in zip(cost, best[0], strict=True))
        print(
            f"  {label:28}{cost.seconds:8.3f} s {seconds:6.2f}x   "
            f"processor {cost.processor:8.3f} s {processor:6.2f}x   "
            f"{cost.memory:5.0f} MB {memory:5.2f}x",
            flush=True,
        )
    if older is None:
        return True
    if row.goal is not None:
        ratio = best[1].seconds / best[0].seconds
        verdict = "met" if ratio >= row.goal else "MISSED"
        print(f"  {ratio:.2f} times as fast; the goal against {RELEASE} is {row.goal:g}: {verdict}")
    (_, our_answer), (_, older_answer) = turns[0][:2]
    difference, where = largest_difference(our_answer, older_answer)
    agree = difference <= row.tolerance
    verdict = "the same answer" if agree else f"ANOTHER ANSWER, most of all in {where}"
    print(f"  {verdict}: differences up to {difference:.1e}, of {row.tolerance:g} allowed")
    return agree


def main() -> None:
    """Compare the rows that were asked for."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"of {', '.join(ROWS)}; default all")
    parser.add_argument("--goals", action="store_true", help="add the rows that have a goal")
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
        goals = [name for name, row in ROWS.items() if options.goals and row.goal is not None]
        names = dict.fromkeys([*options.rows, *goals] or ROWS)
        agreed = [compare(name, older, larger=options.larger) for name in names]
    if not all(agreed):
        raise SystemExit(1)


if __name__ == "__main__":
    main()
