import math
import struct
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from calibrator_core.numbers import all_numbers, leading_number

NAN = math.nan
quick = settings(derandomize=True, deadline=None, max_examples=200, database=None)
finite = st.floats(allow_nan=False, allow_infinity=False)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        (b"1.0D+03", 1000),
        (b"1.0d3", 1000),
        (b"3.78-101", 3.78e-101),
        (b"-0.378+101", -0.378e101),
        (b"1.5-310", 1.5e-310),
        (b".5", 0.5),
        (b"5.", 5),
        (b"+5.e-1", 0.5),
        (b"\r\n \t 2.5\r\n", 2.5),
        (b"\xef\xbb\xbf2.5", 2.5),
        ("2.5\r\n".encode("utf-16"), 2.5),
        (b"\xfe\xff" + "2.5".encode("utf-16-be"), 2.5),
        ("2.5".encode("utf-32"), 2.5),
        ("−2.5".encode(), -2.5),
        (b"2.5;7", 2.5),
        (b"2.5, 7", 2.5),
        (b"2.5,", 2.5),
        (b"2.5 kg", 2.5),
        (b"1e999", math.inf),
        (b"1e-" + b"9" * 40, 0),
        (b"0e" + b"9" * 40, 0),
        (b"-Infinity", -math.inf),
        (b"NaN", NAN),
        (b"-nan(ind)", NAN),
    ],
)
def test_leading_number(text, value):
    assert_array_equal(leading_number(text), value)


@pytest.mark.parametrize(
    "text",
    [
        *b"0,25 1.5,2.5 12.345-678.901 12.345-678 3.78-10 3.78-1011 3-101 1.5-310.2 **** 1e 1e+ . - 1.5kg".split(),
        *(b"", b" \n", b"0x10", b"1_000", b"1.2.3", b"info", b"cost 1", b"1\x002", b"1.#INF", b"2013-01-31"),
    ],
)
def test_no_leading_number(text):
    with pytest.raises(ValueError, match="number"):
        leading_number(text)


@quick
@given(finite, st.sampled_from(["%r", "%.17g", "%.18e", "%.6e", "%.30e", "%f", "%.15g"]))
def test_agrees_with_python(value, form):
    text = form % value
    assert struct.pack("d", leading_number(text.encode())) == struct.pack("d", float(text))


@quick
@given(st.integers(0, 10**20), st.integers(-30, 30))
def test_rounds_short_numbers_correctly(mantissa, exponent):
    assert leading_number(b"%de%d" % (mantissa, exponent)) == float(mantissa * Fraction(10) ** exponent)


@quick
@given(st.floats(0, 1e308), st.sampled_from([-1, 0, 1]))
def test_rounds_correctly_beside_halfway(value, nudge):
    halfway = (Fraction(value) + Fraction(math.nextafter(value, math.inf))) / 2
    scaled = int(halfway * 10**1200) + nudge
    assert leading_number(b"%de-1200" % scaled) == float(Fraction(scaled, 10**1200))


def test_nineteen_digits_beside_halfway_are_not_rounded_twice():
    for step in range(3000):
        halfway = 1 + Fraction(2 * step * 7919**3 + 1, 2**53)
        text = f"{round(halfway * 10**18)}e-18"
        assert leading_number(text.encode()) == float(text)


@pytest.mark.parametrize(
    ("text", "values", "words"),
    [
        ("", [], 0),
        ("cost = 1.5, n=3", [1.5, 3], 2),
        ("1.5,2.5\n3,4\n", [1.5, 2.5, 3, 4], 0),
        ("0,25\n1,234.5\n2,24.5", [0, 25, 1, 234.5, 2, 24.5], 0),
        ("1,2,3", [1, 2, 3], 0),
        ("x1 2 x2: 3 β2 4 v1.2", [2, 3, 4], 4),
        ("x1,2.5", [2.5], 1),
        ('{"a": 1e-3, "b": [2, -3], "c": null, "d": 4}', [1e-3, 2, -3, NAN, 4], 4),
        ("1:12.5 2:0.25 3:125", [1, 12.5, 2, 0.25, 3, 125], 0),
        ("2013-01-31 12:30:45.5 1/31/2013 2013-01-31T12:30:00 7", [7], 4),
        ("2013-01-31,5", [5], 1),
        ("\x1b[32m1.5\x1b[0m 2", [1.5, 2], 0),
        ("1 **** 3", [1, NAN, 3], 0),
        ("1 2.5****** 4", [1, NAN, NAN, 4], 0),
        ("1 12.345-678.901 4", [1, NAN, NAN, 4], 0),
        ("1 12.345678.901 4", [1, NAN, NAN, 4], 0),
        ("1 NaN-678.901 4", [1, NAN, NAN, 4], 0),
        ("cost-1.5 2", [NAN, 2], 0),
        ("NaN -Infinity inf 1e999 NA 1.#INF 1.5kg <0.01 9", [NAN] * 8 + [9], 0),
        ("1.5,,3.5", [1.5, NAN, 3.5], 0),
        ("1.5 0,25 3.5", [1.5, NAN, NAN, 3.5], 0),
        ("7 0,25 3 4", [7, NAN, NAN, NAN, NAN], 0),
        ("7.5 1,234.5 3", [7.5, NAN, NAN, NAN], 0),
    ],
)
def test_all_numbers(text, values, words):
    for encoding in ("utf-8", "utf-8-sig", "utf-16"):
        found, others = all_numbers(text.encode(encoding))
        assert_array_equal(found, values)
        assert others == words


def test_counting_backwards_stops_at_a_doubt():
    assert_array_equal(all_numbers(b"7 0,25 3 4", from_end=True)[0], [NAN, NAN, NAN, 3, 4])


@quick
@given(
    st.lists(finite | st.sampled_from(["****", "NaN", "-Infinity"])), st.sampled_from([" ", ",", ";", "\r\n", " x1="])
)
def test_places_never_shift(items, between):
    text = between.join(item if isinstance(item, str) else f"{item:.17e}" for item in items)
    assert_array_equal(all_numbers(text.encode())[0], [NAN if isinstance(item, str) else item for item in items])


def test_long_dense_text():
    assert_array_equal(all_numbers(b"1 2 " * 50_000)[0], [1, 2] * 50_000)


@quick
@given(st.binary() | st.text("0123456789.,:-+eD* \n/\x1b[").map(str.encode))
def test_any_bytes_give_finite_numbers_or_nan(text):
    values, words = all_numbers(text)
    assert len(values) + words <= len(text)
    assert not any(map(math.isinf, values))
