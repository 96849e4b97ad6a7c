import numpy as np
import pytest

from analytic import InputError, ModelWarning
from scenarios import optimal_policy, sweep
from scenarios.examples.starter import Starter
from scenarios.inputs.ranges import read_values

COLONS = ("LOW:HIGH:COUNT", "FIRST:LAST:STEP")


@pytest.mark.parametrize("colons", COLONS)
@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0..0.3by0.1", [0, 0.1, 0.2, 0.3]),
        ("0..0.3 in 4", [0, 0.1, 0.2, 0.3]),
        ("-1..1by0.75", [-1, -0.25, 0.5]),
        ("3..1in3", [3, 2, 1]),
        ("1e-14..3e-14in3", [1e-14, 2e-14, 3e-14]),
    ],
)
def test_dots_mean_the_same_everywhere(text, expected, colons):
    assert read_values("x", text, colons, 100) == expected


def test_a_number_needs_no_digit_before_or_after_its_point():
    assert read_values("x", "0,.1,-.5,2.,+3,.1e1", COLONS[0], 100) == [0, 0.1, -0.5, 2, 3, 1]


def test_a_sweep_reads_numbers_that_come_as_text():
    swept = sweep(Starter(max_gap=6), {"imitation": ["10", 9.5]})
    assert swept.imitation.to_numpy().tolist() == [10, 9.5]


def test_a_search_of_one_point_says_so():
    with pytest.warns(ModelWarning, match="one value of subsidy, so what is called best"):
        optimal_policy(Starter(max_gap=6, imitation=2), {"subsidy": [0.1]}, [5])


def test_colons_keep_both_meanings():
    assert read_values("x", "0:6:3", COLONS[0], 100) == [0, 3, 6]
    assert read_values("x", "0:6:2", COLONS[0], 100) == [0, 6]
    assert read_values("x", "0:6:2", COLONS[1], 100) == [0, 2, 4, 6]


def test_steps_and_counts_agree_and_reach_the_end():
    generator = np.random.default_rng(1)
    for low, step, steps in generator.integers([-999, 1, 1], [999, 99, 50], (200, 3)):
        ends = f"{low / 1000}..{(low + steps * step) / 1000}"
        expected = [(low + index * step) / 1000 for index in range(steps + 1)]
        assert read_values("x", f"{ends}by{step / 1000}", COLONS[0], 100) == expected
        assert read_values("x", f"{ends}in{steps + 1}", COLONS[0], 100) == expected


@pytest.mark.parametrize(
    "text",
    ["0..1", "0...3in2", "0..1by0", "1..0by1", "0..1by2", "0..1in1", "0..1in2.5", "0..1in101"],
)
def test_a_doubtful_range_is_refused(text):
    with pytest.raises(InputError, match="x takes a list"):
        read_values("x", text, COLONS[0], 100)


@pytest.mark.parametrize(
    ("text", "colons"), [("0:0.8:5", COLONS[1]), ("1:1:0.1", COLONS[1]), ("1:1:5", COLONS[0])]
)
def test_a_range_of_one_value_is_refused(text, colons):
    with pytest.raises(InputError, match=text):
        read_values("x", text, colons, 100)
