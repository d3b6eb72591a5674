"""Templates change at their labels and nowhere else."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from calibrator import InputError
from calibrator.simulation.failure import RunFailure
from calibrator.simulation.records import run_seed
from calibrator.simulation.templates import JinjaTemplate, LabelTemplate, fields_of
from calibrator.study.model import Variable
from calibrator.study.values import Notation

NAMES = ["a", "boot-time", "débit"]
NOTATION = Notation([Variable(name="a"), Variable(name="boot-time"), Variable(name="débit", choices=("été", "b"))])
POINT = "1.5\t2\tété"
FIELDS = fields_of(POINT, 77)


def fill(data):
    return LabelTemplate(data, NAMES, "t.in").fill(POINT, FIELDS)


def render(text):
    return JinjaTemplate(text.encode(), NOTATION, "t.j2", POINT).fill(POINT, FIELDS).decode()


@pytest.mark.parametrize(
    ("template", "filled"),
    [
        (b"@variable2@=@value2@ @a@@a@ @boot-time@ @seed@", b"boot-time=2 1.51.5 2 77"),
        (b"x\r\n@value1@\r\n\x00\xff\xfe\x81 end", b"x\r\n1.5\r\n\x00\xff\xfe\x81 end"),
        (b"me@example.org@value1@ @@ @value@ @b@a@ %s", b"me@example.org1.5 @@ @value@ @b1.5 %s"),
        (b"\xef\xbb\xbf@value1@", b"\xef\xbb\xbf1.5"),
    ],
)
def test_labels(template, filled):
    assert fill(template) == filled


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1", "utf-16", "utf-16-be", "utf-32"])
def test_a_template_keeps_its_encoding(encoding):
    assert fill("abcd à = @débit@ @a@\n".encode(encoding)) == ("abcd à = été 1.5\n".encode(encoding))


def test_a_label_beyond_the_variables_is_named_with_its_line():
    with pytest.raises(InputError, match=r"t.in:3: @value4@ names no variable"):
        fill(b"@value3@\n\n@value4@")


@given(st.lists(st.binary().filter(lambda piece: b"@" not in piece), min_size=1, max_size=4))
def test_any_bytes_between_labels_are_copied(pieces):
    assert fill(b"#" + b"@value1@".join(pieces)) == b"#" + b"1.5".join(pieces)


@given(
    st.lists(
        st.binary(max_size=4) | st.sampled_from([b"@", b"value", b"9", b"{{", b"}}", b"{%", b"%}", b"a", b"\xff\xfe"])
    )
)
def test_any_bytes_give_a_template_or_our_error(pieces):
    for make in (lambda d: LabelTemplate(d, NAMES, "t"), lambda d: JinjaTemplate(d, NOTATION, "t", POINT)):
        try:
            assert isinstance(make(b"".join(pieces)).fill(POINT, FIELDS), bytes)
        except (InputError, RunFailure) as error:
            assert "t:" in str(error)


def test_jinja_loops_and_derived_values():
    text = "{% for i in range(2) %}{{ a * i }} {% endfor %}{{ variables['boot-time'] + 1 }} {{ débit }} {{ seed }}\r\n"
    assert render(text) == "0.0 1.5 3.0 été 77\r\n"
    assert render("{{ '%.2f' | format(sqrt(a)) }} <&>") == "1.22 <&>"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\n{% if a > 9 %}{{ aa }}{% endif %}", 't.j2:2: "aa" is not a variable; did you mean a'),
        ("\n\n{{ a + }}", "t.j2:3: Jinja2 cannot read"),
        ("\n{{ a.size }}", "t.j2:2: Jinja2 cannot fill"),
    ],
)
def test_jinja_mistakes_are_named_before_any_run(text, message):
    with pytest.raises(InputError, match=message):
        render(text)


def test_a_point_that_jinja_cannot_fill_fails_by_itself():
    with pytest.raises(RunFailure, match="division by zero"):
        render("{{ 1 / (a - 1.5) }}")


def test_seeds_are_distinct_and_fit_a_signed_32_bit_integer():
    seeds = [run_seed(7007, number) for number in range(-1000, 200_000)]
    assert len(set(seeds)) == len(seeds)
    assert min(seeds) > 0 and max(seeds) < 2**31 - 1
    assert len(set(seeds) & {run_seed(7008, number) for number in range(1000)}) < 3
