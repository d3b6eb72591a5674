"""Ticks say what is at their place, and numbers keep the digits that matter."""

import datetime
import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from calibrator.report.axis import Axis, text_width
from calibrator.report.words import number, percent, span, with_doubt
from tests.report.pages import tick

FLOATS = st.floats(allow_nan=False, allow_infinity=False)


@given(FLOATS, FLOATS, st.booleans(), st.floats(1, 6), st.booleans())
def test_a_tick_is_where_its_label_says(a, b, log, inches, across):
    axis = Axis.around("", [a, b], log=log)
    places, labels = axis.ticks(inches, across=across)
    assert places
    assert len(set(labels)) == len(labels)
    assert axis.unit(list(map(tick, labels))) == pytest.approx(places, abs=0.02)
    for (left, first), (right, second) in itertools.pairwise(zip(places, labels, strict=True)):
        assert not across or (right - left) * inches >= (text_width(first) + text_width(second)) / 2


@given(st.integers(-3 * 10**9, 3 * 10**9), st.integers(0, 9), st.integers(1, 9))
def test_a_date_is_where_its_label_says(first, power, digit):
    axis = Axis("", first, first + digit * 10**power, dates=True)
    places, labels = axis.ticks(3.5, across=True)
    assert places
    for place, label in zip(places, labels, strict=True):
        text = label.replace("\n", "T")
        moment = datetime.datetime.fromisoformat(text + "0000-01-01T00:00:00+00:00"[len(text) :])
        assert axis.unit(moment.timestamp()) == pytest.approx(place, abs=1e-3)


def test_a_few_huge_errors_do_not_flatten_the_rest():
    axis = Axis.of_errors("", np.r_[np.linspace(1, 2, 98), 1e30, np.inf])
    assert np.ptp(axis.unit([1, 2])) > 0.2


@pytest.mark.parametrize(
    ("value", "doubt", "expected"),
    [
        (1.66922, 0.0257, ("1.669", "0.026")),
        (2.0, 0.01, ("2.000", "0.010")),
        (123456.7, 321.0, ("123457", "321")),
        (3.1068e-7, 3.3e-8, ("3.11e-07", "3.3e-08")),
        (0.0, 0.25, ("0", "0.25")),
        (0.5, 1e-30, ("0.500000000000000", "1e-30")),
    ],
)
def test_a_value_is_shown_to_the_digits_of_its_doubt(value, doubt, expected):
    assert with_doubt(value, doubt) == expected


def test_rounding_never_hides_a_difference():
    assert span(1000.001, 1000.002) == "1000.001 to 1000.002"
    assert (percent(0.99999), percent(1e-5), percent(1)) == ("over 99.9%", "under 0.1%", "100%")
    assert (number(12345.6), number(2**60), number(None)) == ("12346", "1152921504606846976", "–")
