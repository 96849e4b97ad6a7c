"""Record a release's pins by running that release, from a checkout of its commit.

cd tests && PYTHONPATH=CHECKOUT python -m release.record COMMIT
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np

import analytic
import scenarios

from . import draws, stored, surface

HERE = Path(__file__).resolve().parent


def _record_solutions():
    arrays = {}
    for model in draws.SOLVED:
        economy = scenarios.preset(model).solve()
        arrays |= {f"{model} rates": economy.table.rates, f"{model} masses": economy.distribution}
    np.savez_compressed(draws.SOLUTIONS, **arrays)


def _draws(release, case):
    found = draws.SEEDED[release][case]()
    if release == surface.FIRST and case in draws.SEEDED[surface.SECOND]:
        return {name: value for name, value in found.items() if not name.endswith(draws.CORRECTED)}
    return found


def record(release):
    source = Path(analytic.__file__).resolve().parents[1]
    if source == HERE.parents[1]:
        raise SystemExit("This is today's code. Put the release's checkout on PYTHONPATH.")
    files = {}
    if release == surface.FIRST:
        _record_solutions()
    else:
        stored.write_fixtures(source)
        files["stored"] = {name: read(surface.FIXTURES) for name, read in stored.READERS.items()}
        files["resumed"] = {name: job() for name, job in stored.JOBS.items()}
    returned = surface.returned_objects(release)
    files |= {
        "names": surface.public_names(release),
        "returned": {name: surface.members(thing) for name, thing in returned.items()},
        "commands": {"flags": surface.flags(), "scripts": surface.scripts()},
        "json_keys": {command: surface.json_keys(command) for command in surface.COMMANDS[release]},
        "seeded": {case: _draws(release, case) for case in draws.SEEDED[release]},
    }
    for name, content in files.items():
        rows = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
        (HERE / release / f"{name}.json").write_text("{\n" + ",\n".join(rows) + "\n}\n")


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        record(sys.argv[1])
