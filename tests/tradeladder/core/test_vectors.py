"""Declaring a vector parameter, and giving it whole or by element."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest

from tests.models.patents import Patents
from tradeladder import InputError, parameter
from tradeladder.core.vectors import overlaid


class Others(Patents):
    expiry = [0.2, 0.2]  # noqa: RUF012
    pair: tuple[float, float] = parameter([1, 2], "", "", gt=0)
    counts: tuple[int, ...] = parameter((1, 2), "", "", ge=1)
    optional: tuple[float, ...] | None = parameter(None, "", "", ge=0)
    listed: list[float] = parameter(np.zeros(2), "", "")


@pytest.mark.parametrize(
    "given", [[0.5, 1], (0.5, 1), np.array([0.5, 1]), pd.Series([0.5, 1]), "[.5, 1]", "(0.5,1,)"]
)
def test_any_list_of_numbers_becomes_a_tuple_of_floats(given):
    model = Patents(expiry=given)
    assert model.expiry == (0.5, 1.0)
    assert {type(x) for x in model.expiry} == {float}
    assert len({model, Patents(expiry=[0.5, 1]), pickle.loads(pickle.dumps(model))}) == 1


def test_an_element_changes_alone():
    model = Patents(**{"expiry[1]": 0.3})
    assert model.expiry == (0.1, 0.3, 0)
    assert model.replace(**{"expiry[0]": np.float64(2), "expiry[2]": 1}).expiry == (2, 0.3, 1)
    assert model.replace(expiry=[0] * 5).replace(**{"expiry[4]": 1}).expiry == (0, 0, 0, 0, 1)
    assert model.expiry == (0.1, 0.3, 0)


def test_other_declarations():
    values = Others(**{"counts[0]": 3.0}).to_dict()
    assert [values[name] for name in ("expiry", "pair", "counts", "listed")] == [
        (0.2, 0.2),
        (1, 2),
        (3, 2),
        (0, 0),
    ]
    assert type(values["counts"][0]) is int
    ranges = {row["name"]: row["range"] for row in Others.describe()}
    assert ranges["expiry"] == "a list of numbers >= 0 and <= 5"
    assert ranges["pair"] == "a list of 2 numbers > 0"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"expiry[2]": 0}, "run from expiry[0] to expiry[1]"),
        ({"expiry[-1]": 0}, "there is no expiry[-1]"),
        ({"expiry[a]": 0}, "there is no expiry[a]"),
        ({"expiri[0]": 0}, "did you mean 'expiry'"),
        ({"subsidy[0]": 0}, "subsidy is not a vector"),
        ({"subsidy": [0]}, "subsidy must be a number"),
        ({"expiry": 0.1}, "name one element, as in expiry[0]"),
        ({"expiry": "0,7"}, "put the numbers in brackets"),
        ({"expiry": []}, "must be a list of numbers"),
        ({"expiry": {0.1, 0.2}}, "must be a list of numbers"),
        ({"expiry": [0, 0], "expiry[0]": 1}, "expiry[0] is given twice"),
        ({"expiry": [0, -1]}, "expiry[1] must be a number >= 0 and <= 5, not -1"),
        ({"expiry[0]": [1]}, "expiry[0] must be a number"),
        ({"expiry[0]": True}, "expiry[0] must be a number"),
        ({"listed[0]": np.nan}, "listed[0] must be a number"),
        ({"optional": [-1]}, "optional[0] must be a number >= 0"),
        ({"pair": [1, 2, 3]}, "a list of 2 numbers"),
        ({"counts[1]": 1.5}, "counts[1] must be a whole number"),
    ],
)
def test_mistakes_are_named(changes, message):
    for make in (Others, Others().replace):
        with pytest.raises(InputError, match=re.escape(message)):
            make(**changes)


def test_later_changes_win_whole_or_by_element():
    saved = {"expiry": [1, 2]}
    assert overlaid(saved, {"expiry[0]": 3}) == {"expiry": [3, 2]}
    assert saved == {"expiry": [1, 2]}
    assert overlaid({"expiry[0]": 3}, saved) == saved
    assert overlaid({"expiry[0]": 3}, {"expiry[0]": 4}) == {"expiry[0]": 4}
