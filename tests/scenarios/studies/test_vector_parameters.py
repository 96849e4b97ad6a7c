"""A vector's elements give what the same model gives with a parameter for each."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tradeladder as tl
from tests.models import patents
from tests.models.patents import Patents, ThreePatents

FILE = f"{patents.__file__}:Patents"


def test_a_phased_in_element_and_a_whole_vector():
    timing = {"announced": 1, "phase_in": 2}
    expected = tl.solve_transition(ThreePatents(), {"second": 0.35}, **timing).welfare_gain(20)
    for to in ({"expiry[1]": 0.35}, {"expiry": [0.1, 0.35, 0]}):
        path = tl.solve_transition(Patents(), to, **timing)
        assert [one.expiry[1] for _, one in path.schedule] == pytest.approx(
            [0.05, 0.15, 0.25, 0.35]
        )
        assert path.welfare_gain(20) == pytest.approx(expected, rel=1e-6)


def test_another_length_can_come_at_once_but_not_in_steps():
    short, long = (tl.solve_transition(Patents(), {"expiry": [0.2] * n}) for n in (1, 3))
    assert short.welfare_gain(20) == pytest.approx(long.welfare_gain(20), rel=1e-6)
    with pytest.raises(tl.InputError, match="another number of elements"):
        tl.solve_transition(Patents(), {"expiry": [0.2]}, phase_in=2)


def test_derivatives():
    economy = Patents().solve()
    expected = ThreePatents().solve().derivatives(["growth"], ["first", "second", "third"])
    found = economy.derivatives(["growth"], "expiry")
    assert list(found) == ["expiry[0]", "expiry[1]", "expiry[2]"]
    np.testing.assert_allclose(found, expected, rtol=1e-5)
    assert "expiry[2]" in economy.derivatives(["growth"])
    with pytest.raises(tl.InputError, match="there is no"):
        economy.derivatives(["growth"], ["expiry[3]"])


def test_sweeps_by_element_and_whole(tmp_path):
    expected = tl.sweep(ThreePatents(), {"second": [0, 0.2]}).growth
    for over in ({"expiry[1]": [0, 0.2]}, {"expiry": np.array([[0.1, 0, 0], [0.1, 0.2, 0]])}):
        [name] = over
        swept = tl.sweep(Patents(), over, checkpoint=tmp_path / f"work {name}")
        swept.report(figures=False).write(tmp_path / name)
        points = pd.read_csv(tmp_path / name / "points.csv")
        np.testing.assert_allclose(points.growth, expected, rtol=1e-9)
        assert list(tl.load_result(tmp_path / name).to_xarray()[name].values) == list(points[name])


@pytest.mark.parametrize(
    ("over", "message"),
    [
        ({"expiry": [0, 0.1]}, "expiry is a vector"),
        ({"expiry[3]": [0, 0.1]}, "there is no expiry[3]"),
        ({"expiry": [[0, 0]], "expiry[0]": [0, 1]}, "given twice"),
    ],
)
def test_sweeps_that_are_refused(over, message):
    with pytest.raises(tl.InputError, match=re.escape(message)):
        tl.sweep(Patents(), over)


def test_an_element_as_an_instrument():
    expected = tl.optimal_policy(ThreePatents(), {"first": [0, 5]}, [20]).best
    found = tl.optimal_policy(Patents(), {"expiry[0]": [0, 5]}, [20]).best
    np.testing.assert_allclose(found, expected, rtol=1e-6)
    with pytest.raises(tl.InputError, match="name each element"):
        tl.optimal_policy(Patents(), {"expiry": [0, 5]}, [20])


def test_a_file_and_the_command_line_are_laid_over_each_other(tradeladder):
    def expiry(*arguments):
        return json.loads(tradeladder("solve", *arguments, "--json").out)["parameters"]["expiry"]

    Path("s.toml").write_text(f"model = '{FILE}'\n[parameters]\nexpiry = [0.3, 0.2]")
    assert expiry("s.toml", "--set", "expiry[1]=0") == [0.3, 0]
    Path("s.toml").write_text(f"model = '{FILE}'\n[parameters]\n'expiry[2]' = 1")
    assert expiry("s.toml") == [0.1, 0.05, 1]
    assert expiry("s.toml", "--set", "expiry=[.7,0.1]") == [0.7, 0.1]
    Path("s.toml").write_text(f"model = '{FILE}'\n[parameters]\nexpiry[2] = 1")
    with pytest.raises(tl.InputError, match="takes quotes"):
        tl.load_scenario("s.toml")


def test_commas_within_a_vector_do_not_part_cases(tradeladder):
    cases = ["--case", "expiry=[0.1,0.3,0],subsidy=0", "--case", "expiry[1]=0.3,subsidy=0"]
    found = tradeladder("compare", FILE, *cases, "--horizon", 20, "--json").json
    whole, element = (case["welfare_gains"]["20"]["home"] for case in found["cases"].values())
    assert whole == element < 0


def test_more_elements_than_the_default_has_are_pointed_out(tradeladder):
    found = tradeladder("solve", FILE, "--set", "expiry=[0,0,0,0]", "--json").json
    assert "expiry has 4 elements, and its default 3" in found["warnings"][0]
