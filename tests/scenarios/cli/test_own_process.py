"""The short cuts of a command that has its process to itself change no result."""

import json
import os
import subprocess
import sys

import pytest

from tradeladder.core.workers.forks import in_background
from tradeladder.core.workers.threads import usable_cores

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or usable_cores() < 2, reason="nothing is forked here"
)


def _printed(script: str) -> object:
    start = """
import json, os, sys, warnings
from tradeladder.core.own_process import claim_process
from tradeladder.core.workers.forks import in_background
claim_process()
parent = os.getpid()
"""
    done = subprocess.run([sys.executable, "-c", start + script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_background_work_sends_back_its_result_and_warnings_or_is_done_again():
    script = """
def warned():
    warnings.warn("mind this")
    return os.getpid() != parent

def fails():
    raise KeyError(os.getpid() == parent)

found = []
with warnings.catch_warnings(record=True) as caught, in_background(warned) as result:
    found += [result(), [str(one.message) for one in caught if "mind" in str(one.message)]]
with in_background(lambda: os.getpid() == parent or os._exit(9)) as result:
    found.append(result())
try:
    with in_background(fails) as result:
        result()
except KeyError as error:
    found += error.args
print(json.dumps(found))
"""
    assert _printed(script) == [True, ["mind this"], True, True]


def test_a_users_program_is_never_forked():
    with in_background(os.getpid) as result:
        assert result() == os.getpid()


def test_forked_workers_find_the_gains_that_one_process_does():
    script = """
from analytic import MarkupsTariffs
from scenarios import optimal_policy
model = MarkupsTariffs(max_gap=3)
searches = [optimal_policy(model, "tariff", [5], tariffs=[0.1, 0.2], threads=n) for n in (2, 1)]
print(json.dumps([one.gains.values.tolist() for one in searches]))
"""
    forked, alone = _printed(script)
    assert forked == alone
