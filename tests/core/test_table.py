import csv
import io
from array import array

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from calibrator_core import outline as outlines
from calibrator_core.cells import columns, slices, split

quick = settings(derandomize=True, deadline=None, max_examples=200, database=None)
noise = st.text('01.,;|"-+e \t\n#é*', max_size=40).map(str.encode)


def column(text, separator, cells, numbers=-1):
    _, starts = outlines.outline(text)
    return columns(text, starts, array("q", range(len(starts) - 1)), separator, cells, numbers)


def test_outline():
    text = b"t,  q1\n1, 2.5\n 2,-3e4\n\n2013-01-31 12:00\tx25\n1,5"
    outline, starts = outlines.outline(text)
    assert [(outlines.weight(line[0]), line[1:]) for line in outline.splitlines()] == [
        (1, b" t, q0"),
        (2, b".0,0"),
        (1, b" "),
        (1, b" 0000-00-00 00:00\tx0"),
        (1, b" 0,0"),
    ]
    assert list(starts) == [0, 7, 22, 23, 44, 47]


@pytest.mark.parametrize(("lines", "weight"), [(16, 16), (31, 16), (32, 32), (63, 32), (64, 64), (100_000, 65_536)])
def test_weight(lines, weight):
    assert outlines.weight(outlines.outline(b"1\n" * lines)[0][0]) == weight


@quick
@given(st.lists(st.lists(st.text("a1,;", max_size=4), min_size=2, max_size=4), max_size=5), st.sampled_from(",;\t"))
def test_reads_what_the_csv_module_writes(rows, separator):
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator="\n").writerows(rows)
    for place in range(4):
        cells, _ = column(text.getvalue().encode(), separator.encode(), place)
        assert cells.decode().split("\n")[:-1] == [row[place] if place < len(row) else "" for row in rows]


@quick
@given(noise, st.sampled_from([b" ", b",", b";", b"|", b"\t"]), st.integers(0, 2), st.integers(0, 2))
def test_every_way_to_a_cell_agrees(text, separator, first, second):
    lines = text.removesuffix(b"\n").split(b"\n") if text else []
    rows = [[line[start:end] for start, end in split(line, separator)] + [b""] * 3 for line in lines]
    cells, numbers = column(text, separator, first, second)
    assert cells == b"".join(row[first] + b"\n" for row in rows)
    if numbers is not None:
        assert_array_equal(numbers, [float(row[second]) for row in rows])


@quick
@given(noise, st.integers(0, 9), st.integers(1, 9))
def test_slices_count_characters(text, start, width):
    sliced = slices(text, array("q", [start, start + width])).decode().split("\n")
    for line, cut in zip(text.decode().split("\n"), sliced, strict=False):
        wanted = line[start : start + width].replace("\t", " ").replace('"', " ")
        assert cut[2:].removesuffix("\x7f") == (wanted if line.strip() else "")


def test_runs_outside_the_text_are_refused():
    _, starts = outlines.outline(b"1 2\n")
    for text, run in ((b"1 2\n", 1), (b"1 2\n", -1), (b"1", 0)):
        with pytest.raises(IndexError):
            columns(text, starts, array("q", [run]), b" ", 0)
