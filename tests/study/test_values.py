"""How values are written."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from calibrator.study.values import Notation, fit_width
from tests.driver import study_of


@pytest.mark.parametrize(
    ("width", "value", "text"),
    [
        (8, 3.14159265, "3.141593"),
        (8, -3.14159265, "-3.14159"),
        (6, 9.999996, "10.000"),
        (5, 1234.4, "1234."),
        (5, 12345.4, "12345"),
        (8, 1.23456e-9, "1.235e-9"),
        (8, 1.23456e12, "1.235e12"),
        (4, 123456.0, "****"),
    ],
)
def test_width_keeps_as_many_digits_as_fit(width, value, text):
    assert fit_width(width, value) == text


@given(st.integers(10, 30), st.floats(-1e300, 1e300).filter(lambda value: abs(value) > 1e-300))
def test_width_is_exact_and_close(width, value):
    text = fit_width(width, value)
    assert len(text) == width
    assert float(text) == pytest.approx(value, rel=max(10.0 ** (8 - width), 1e-15), abs=0)


@pytest.mark.parametrize(
    ("root", "attributes", "text"),
    [
        ('calibrate nsimulations="1"', "", "1.234568e+01"),
        ('optimize nsimulations="1"', "", "12.34567890000000"),
        ("calibrate", "", "12.3456789"),
        ("optimize", "", "12.3456789"),
        ("optimize", 'precision="0"', "12"),
        ("calibrate", 'format="%10.3lg"', "      12.3"),
        ("calibrate", 'format="%+.2LE"', "+1.23E+01"),
        ("calibrate", 'type="integer" width="4"', "  12"),
    ],
)
def test_formats(root, attributes, text):
    study = study_of(f'<{root}><variable name="x" minimum="0" maximum="99" {attributes}/></{root.split()[0]}>')
    notation = Notation(study.variables)
    assert notation.write(np.array([[12.3456789]])) == [text]
    assert notation.read([text])[0].tolist() == [[float(text)]]


def test_choices_integers_and_agents():
    study = study_of(
        '<calibrate nagents="2"><variable name="c" choices="a b,z"/><variable name="n" minimum="-1" maximum="1" '
        'type="integer"/><variable name="s" minimum="0" maximum="9" per_agent="true"/></calibrate>'
    )
    notation = Notation(study.variables, 2)
    [point] = notation.write(np.array([[[0, 0], [-0.2, -0.2], [1.5, 2.5]]]))
    assert notation.texts(point) == ["a b", "0", "1.5 2.5"]
    assert notation.named(point) == {"c": "a b", "n": 0, "s": [1.5, 2.5]}
    assert notation.single(point)["s"] == 2


@pytest.mark.parametrize("form", ["%r", "%.17e", "%+.3E", "%g", "%.14f", "%#.0f", "%30.20g", "%-30.5e"])
@given(st.lists(st.tuples(*[st.floats(-1e308, 1e308)] * 2), min_size=1, max_size=5))
def test_points_are_read_to_the_bit_as_python_reads_them(form, rows):
    variables = "".join(f'<variable name="{name}" minimum="0" maximum="1"/>' for name in "xy")
    study = study_of(f"<calibrate>{variables}</calibrate>")
    texts = [[form % value for value in row] for row in rows]
    values, _ = Notation(study.variables).read(["\t".join(row) for row in texts])
    assert values.tobytes() == np.array([[float(text) for text in row] for row in texts]).tobytes()
