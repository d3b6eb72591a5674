"""However a table is saved, it gives the numbers of the clean one, or a message that names the doubt."""

import shutil
import subprocess

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy import nan
from numpy.testing import assert_array_equal

from calibrator.simulation.tables.reader import TableReader
from calibrator.simulation.tables.text import TableError
from calibrator.study.comparison import TableOptions

VALUES = [24.418, 1218.87, -15.5, 12]
CLEAN = "time,rain,flow\n1,0.5,24.418\n2,0,1218.87\n3,1.25,-15.5\n4,3,12\n"
HEADER, _, ROWS = CLEAN.partition("\n")
BLANKS = CLEAN.replace(",", " ")
GERMAN = CLEAN.replace(",", ";").replace(".", ",")

SAME = {
    "clean": CLEAN,
    "blanks": BLANKS,
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "tabs and blanks": CLEAN.replace(",", " ", 4).replace(",", "\t"),
    "tab after each row": "time   rain   flow\n" + ROWS.replace(",", "\t").replace("\n", "\t\n"),
    "padded": CLEAN.replace(",", " ,  "),
    "comma and blank": CLEAN.replace(",", ", "),
    "comma and tab": CLEAN.replace(",", ",\t"),
    "indented": "".join("    " + line for line in BLANKS.splitlines(True)),
    "indented by a tab": "".join("\t" + line for line in CLEAN.replace(",", "\t").splitlines(True)),
    "markdown": "| time | rain | flow |\n|---|---:|---|\n"
    + "".join(f"| {row.replace(',', ' | ')} |\n" for row in ROWS.split()),
    "decimal commas": GERMAN,
    "decimal commas, tabs": GERMAN.replace(";", "\t"),
    "decimal commas, blanks": GERMAN.replace(";", "  "),
    "decimal commas, quoted": "".join('"' + row.replace(";", '","') + '"\n' for row in GERMAN.split()),
    "thousands points": GERMAN.replace("1218", "1.218"),
    "thousands blanks": GERMAN.replace("1218", "1\xa0218"),
    "thousands commas": CLEAN.replace("1218.87", '"1,218.87"'),
    "thousands apostrophes": CLEAN.replace("1218", "1'218"),
    "accountant": CLEAN.replace("-15.5", "(15.5)"),
    "minus sign": CLEAN.replace("-", "−"),
    "fortran": BLANKS.replace("24.418", "0.24418D+02").replace(" 12\n", " 1.2+001\n"),
    "quoted": "".join('"' + row.replace(",", '","') + '"\n' for row in CLEAN.split()),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "cp1252": ("Abfluß – Müritz\n" + CLEAN).encode("cp1252"),
    "cr": CLEAN.replace("\n", "\r"),
    "double spaced": CLEAN.replace("\n", "\r\r\n"),
    "no final newline": CLEAN.rstrip(),
    "dos end of file": CLEAN + "\x1a",
    "capitals": CLEAN.upper(),
    "title": "Daily flow at station 12, 2013\n\n" + CLEAN,
    "title, blanks": "Run 3 of 5: flow against time\n2013 edition of the model\n\n" + BLANKS,
    "title of a spreadsheet": "Report,,\n,,\n" + CLEAN + ",,\n,,\n",
    "details": "Station;123\nArea;1,5\nLevel;12\nFrom;2013\nTo;2014\n\n" + GERMAN,
    "sep line": "sep=;\n" + GERMAN,
    "comments": "# 1 2 3\n" + CLEAN.replace("3,1.25", "# 2.5,0,99\n3,1.25") + "% end\n",
    "commented header": "# " + BLANKS,
    "units": f"{HEADER}\nd,mm,m3/s\n{ROWS}",
    "units as dashes": f"{HEADER}\n,-,-\n{ROWS}",
    "units, blanks": BLANKS.replace("flow\n", "flow\n(d) (mm) (1/s)\n-------------\n"),
    "units in the header": BLANKS.replace("time rain flow", "time (d) rain (mm) flow [m3/s]"),
    "names with blanks": BLANKS.replace("time rain flow", "time   daily rain   flow"),
    "groups above the header": "Details,Values,\n" + CLEAN,
    "line break in a header": CLEAN.replace("rain", '"rain\n(mm)"'),
    "blank rows": CLEAN.replace("\n2", "\n\n  \n,,\n2"),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "remarks": CLEAN.replace("flow", "flow,remark").replace("87", '87,"checked, 3 times;\n5,6,7"'),
    "flags": BLANKS.replace("87", "87 estimated on 3 May"),
    "total": CLEAN + "Total,4.75,1239.788\n",
    "total without a label": CLEAN + "\nSum,4.75,1239.788\n",
    "footer": BLANKS + "\n4 rows written in 0.02 s\nRMS = 1.5\n",
    "footer of a csv": CLEAN + "4 rows written\n",
    "pages with units": "".join(f"time rain flow\nd mm m3/s\n-----\n{row}\n\n" for row in BLANKS.splitlines()[1:]),
    "NULs in a title": "Case \0\0\0\0\n" + CLEAN,
    "colours": CLEAN.replace("flow", "\x1b[1mflow\x1b[0m"),
    "fenced": f"```csv\n{CLEAN}```\n",
    "pages": BLANKS.replace("\n3 ", "\n\f\nModel 2.1   page 2\n-----\ntime rain flow\n-----\n3 "),
    "comments after rows": CLEAN.replace("87\n", "87 # peak, 2 gauges\n").replace("12\n", "12 ! last\n"),
    "comments after all rows": "time rain flow\n" + ROWS.replace(",", " ").replace("\n", " # run 1\n"),
    "a comment like a spreadsheet's error": CLEAN.replace("\n2", "\n#checked!\n2"),
    "semicolons end the rows": "time rain flow\n" + ROWS.replace(",", " ").replace("\n", ";\n"),
    "a named column of rare flags": BLANKS.replace("flow", "flow flag").replace("87", "87 E"),
    "single quotes": CLEAN.replace(HEADER, "'time','rain','flow'"),
    "thousands blanks, tabs": GERMAN.replace(";", "\t").replace("1218", "1 218"),
    "units as dashes, blanks": BLANKS.replace("flow\n", "flow\n- - -\n"),
    "numbered columns": f"{HEADER}\n(1),(2),(3)\n{ROWS}",
    "statistics": CLEAN + "Mean,1.19,309.9\nstd,1.3,606\n",
    "a log around it": f"2013-01-31 12:00:00 INFO start\n{BLANKS}2013-01-31 12:00:05 INFO done\n",
    "a warning with a word for each column": BLANKS.replace("\n3 ", "\n\nWARNING: no convergence\n\n3 "),
    "a warning with a number": BLANKS.replace("\n3 ", "\nWARNING 7 12\n3 "),
    "a warning among the rows": BLANKS.replace("\n3 ", "\nWARNING: step cut to 0.5 at t = 2\n3 "),
}


def read(text, *values, **options):
    data = text if isinstance(text, bytes) else text.encode()
    return TableReader(TableOptions(values, **options)).read(data)


def refusal(text, *values, **options):
    with pytest.raises(TableError) as caught:
        read(text, *values, **options)
    return f"{caught.value.line}: {caught.value.text}"


@pytest.mark.parametrize("observed", [False, True])
@pytest.mark.parametrize(("column", "keys"), [("flow", ("time",)), ("flow", ()), ("3", ("1",)), ("3", ())])
@pytest.mark.parametrize("name", SAME)
def test_same_as_clean(name, column, keys, observed):
    table = read(SAME[name], column, keys=keys, observed=observed)
    assert table.values[0].tolist() == VALUES
    assert table.key_cells == (b"1\n2\n3\n4\n",) * len(keys)


@pytest.mark.parametrize("gap", ["", "nan", "NaN", "NA", "n/a", "#N/A", "-", "-9999", "-9999.0", "Ice", '""'])
@pytest.mark.parametrize("separator", ",;\t ")
@pytest.mark.parametrize("row", [0, 1, 3])
def test_gaps(gap, separator, row):
    cells = [gap if place == row else str(value) for place, value in enumerate(VALUES)]
    text = f"t{separator}q\n" + "".join(f"{place}{separator}{cell}\n" for place, cell in enumerate(cells))
    table = read(text, "q", keys=("t",), observed=True, missing=("-9999", "ice"))
    assert_array_equal(table.values[0], [nan if place == row else value for place, value in enumerate(VALUES)])


@pytest.mark.parametrize(
    ("text", "column", "values"),
    [
        ("1.5\n2\n", "1", [1.5, 2]),
        ("7", "1", [7]),
        ("q\nNA\n2\nNA\n", "q", [nan, 2, nan]),
        ("q\n1,5\n2,25\n", "q", [1.5, 2.25]),
        ("1,5\n2\n", "1", [1.5, 2]),
        ("1,5\n2,25\n", "2", [5, 25]),
        ("a,b\n1,5\n2,25\n", "1", [1, 2]),
        ("1,0.5\n2,25\n", "1", [1, 2]),
        ("3\n1 5\n2 6\n3 7\n", "2", [5, 6, 7]),
        ("site,q\nA1,\nB2,1.5\nC3,NA\nD4,2\nTotal,3.5\n", "q", [nan, 1.5, nan, 2]),
        ("site q\nA 1.5\nB NA\nC 2\n", "q", [1.5, nan, 2]),
        ("a\tb\tc\n1\t\t3\n4\t5\t6\n\t8\t9\n", "b", [nan, 5, 8]),
        ("a;b\n0,5;1,234\n2;2,500\n", "b", [1.234, 2.5]),
        ("a;b\n0,5;1.234\n2;2.500\n", "b", [1234, 2500]),
        ("a;b\n0.5;1,234\n2;2,500\n", "b", [1234, 2500]),
        ("a;b\n1;1.234\n2;2.500\n", "b", [1.234, 2.5]),
        ("Q,q\n1,2\n", "q", [2]),
        ("Q1,Q2\n1,2\n", "q2", [2]),
        ("t;Discharge[ls-1]\n1;2\n", "discharge", [2]),
        ("t;Abfluß\n1;2\n".encode("cp1252"), "Abfluß", [2]),
        ("when rain q\n2013-01-31 12:00 5 6\n", "q", [6]),
        ("when rain q\n2013-01-31 12:00 5 6\n", "3", [6]),
        ("Daily model output\n2013-01-31 12:00 5 6\n", "3", [5]),
        ("Köln, Süd ".encode() + b"\xff\nt,Abflu\xc3\x9f\n1,2\n", "Abfluß", [2]),
        ("step 1: q converged\nequations solved\n" * 50 + "t q\n1 2\n", "q", [2]),
        ("agency\tday\tq\n5s\t20d\t14n\nUSGS\t2020-01-01\t\nUSGS\t2020-01-02\t8960\n", "q", [nan, 8960]),
        ('"t" "q"\n"1" 0 1.5\n"2" 1 2\n', "q", [1.5, 2]),
        ("name,q\nAnn,1\nMax,2\nSummer,3\n", "q", [1, 2, 3]),
        ("time\tq\n2013-01-30 00:00\t5\n2013-01-31 00:00\t6\n", "2", [5, 6]),
        ("# time rain q\n2013-01-30 00:00 5 6\n", "3", [6]),
        ("# t q\n1 0.5 6\n", "q", [6]),
        ("\t# q,r\n\t1,2\n", "q", [1]),
        ("Site: 4711\nArea: 12.5\nLat: 50.1\n\n0.0,2.5\n0.5,1.5\n", "2", [2.5, 1.5]),
        ("Station 12, Exe\nday q\n30.01.2013 3,75\n31.01.2013 0,5\n", "2", [3.75, 0.5]),
        ('q\n1.5\n""\n3.0\n', "q", [1.5, nan, 3]),
        (",0,1\n0,7,1.5\n1,8,2\n", "3", [1.5, 2]),
        ("0,1\n0.0,1.5\n1.0,2.0\n", "2", [1.5, 2]),
        ("0,1\n0.5,1.5\n1,2\n", "2", [1, 1.5, 2]),
        ("2\n0,1.5\n1,2\n", "2", [1.5, 2]),
        ("q;t\n1,5;0\n#WERT!;1\n#N/D;2\n#¡DIV/0!;3\n#NAME?;4\n3;5\n", "q", [1.5, nan, nan, nan, nan, 3]),
        ("land,q\nDE,1.5\nNA,2\nFR,3\n", "2", [1.5, 2, 3]),
        ("month,q\nJan,1.5\nFeb,2.5\n", "2", [1.5, 2.5]),
        ("t,q\n 01/30  24:00:00,1.5\n 01/31  24:00:00,2.5\n", "2", [1.5, 2.5]),
        ("t\tq\n0\t1 234,5\n1\t2 000,25\n", "2", [1234.5, 2000.25]),
        ('t,q\n0,"1,23,456.5"\n', "q", [123456.5]),
        ("q name\n1.5 h1\n2 h2\n3 10A\n", "q", [1.5, 2, 3]),
        ("t q\n1 1.5 m\n2 2 m\n", "q", [1.5, 2]),
        ("t q1\n0 1.5\n1 2\nt q2\n2 9\n3 9\n", "q1", [1.5, 2]),
        ("t q\n0 1.5\n1 2\nt h\n2 9\n3 9\n", "q", [1.5, 2]),
        ("# t q\n0 1.5\n1 2\n\n# t h\n2 9\n3 9\n", "q", [1.5, 2]),
        ("t q\n0 1.5\n1 2\n\ntime (d)  head (m)\n2 9\n3 9\n", "q", [1.5, 2]),
        ("depth q\n0-10 5\n10-20 6\n", "q", [5, 6]),
        ("t a\n1 2\n2 3\n\nt q\n1 4\n2 5\n\nt b\n1 6\n2 7\n", "q", [4, 5]),
        ("t a b\n1 2 3\n2 3 4\n3 4 5\n\nt q\n1 4\n2 5\n\nx y z\n1 6 1\n2 7 1\n", "q", [4, 5]),
    ],
)
def test_other_tables(text, column, values):
    assert_array_equal(read(text, column).values[0], values)


@pytest.mark.parametrize(
    ("text", "column", "message"),
    [
        ("a;b\n1;1,234\n2;2,500\n", "b", '2: "1,234" is ambiguous: add observed_decimal="comma" if it is 1.234'),
        ("1,5\n2,25\n", "1", 'add observed_separator="comma" or observed_separator="blank"'),
        ("1\t\t2\t3\n", "3", 'add observed_separator="tab" or observed_separator="blank"'),
        ("01/30/2013 569,158\n01/31/2013 948,696\n", "2", '"569,158" is ambiguous'),
        ("Station 12, Exe\n01/30/2013 1,5\n01/31/2013 2,25\n", "2", "commas or blanks"),
        ("a;b\n1;1.5\n2;2,5\n", "b", '3: "2,5" has another decimal mark'),
        ("a,b\n1,1,5\n2,2,5\n", "b", "2: this row has 3 cells, but line 1 names 2; if numbers have decimal commas"),
        ("a,b\n1,1,5\n2,2,5\n", "2", "2: this row has 3 cells, but line 1 names 2"),
        (CLEAN.replace("1218", "1,218"), "flow", '3: "2,0,1,218.87" has 4 cells where the other rows have 3'),
        (CLEAN.replace("24.418", "about 24"), "flow", "2: "),
        (CLEAN.replace(",12\n", ",dry\n"), "flow", '5: "4,3,dry" has a word where a number should be'),
        (CLEAN.replace("-15.5", "15.5-"), "flow", '4: "15.5-" is not a number'),
        (CLEAN.replace("-15.5", "<0.01"), "flow", '4: "<0.01" is not a number'),
        (CLEAN.replace("\n1,", "\none,"), "flow", "2: "),
        (CLEAN.replace("\n2,", "\ntwo,"), "flow", "3: "),
        (BLANKS.replace("1.25 ", ""), "flow", '4: "3 -15.5" has 2 cells where the other rows have 3'),
        (BLANKS.replace("0.5 ", ""), "flow", "2: "),
        (BLANKS.replace("0.5 24.418", "24.418\n# checked"), "flow", "2: "),
        (BLANKS.replace("1.25 ", "1.25"), "flow", '4: fields touch in "3 1.25-15.5"'),
        ("1 2.5-3.5 4\n2 2.5-3.5 5\n", "3", "1: fields touch"),
        (CLEAN, "flw", '1: no column is called "flw": there are "time", "rain", "flow"; did you mean "flow"?'),
        (CLEAN, "4", "2: there is no column 4"),
        (ROWS, "flow", "1: no header above this row"),
        ("a,q,q\n1,2,3\n", "q", '1: columns 2 and 3 are all called "q"'),
        ('q\n"a" 1 2\n', "q", "no header"),
        (CLEAN + "\nday,wind,level\n1,2,3\n", "flow", "8: "),
        ("1 2\n3 4\n5 6\nnext\n1 2 3\n4 5 6\n", "2", '5: "1 2 3" seems to belong to another table'),
        ("t;q\n0;987\n1;1.234\n2;12.500\n", "q", '3: "1.234" is ambiguous: add observed_decimal="comma" if it is 1234'),
        ("t\tq\tsite\n5\t0\t1.5\ta\n6\t1\t2\tb\n", "q", "name every column"),
        ("t,h\nh,m\n0,1.5\n", "h", 'columns 1 and 2 are all called "h"'),
        ("t,10-20\n1000000,1234.5\n", "10-20", "but also a header; give its number, or write 10:20"),
        ("q,t\n1.5,0\nbdl,1\n3,2\n", "q", '3: "bdl,1" has a word where a number should be'),
        ("q,t\n1.5,0\n3,1\nbdl,2\n", "q", '4: "bdl,2" has a word'),
        ("id,t,q\n11,0,1\n12,1,2\nwest,2,3\n", "q", '4: "west,2,3" stands among the rows'),
        ("site t q\nNew York 0 1\nRome 1 2\nOslo 2 3\n", "q", '2: blanks part the label of "New York 0 1"'),
        ("t p q flag\n0 7 1 A\n1   2 A\n2 7 3 A\n", "p", '3: "1 2 A" has 3 cells where the other rows have 4'),
        ("t,q,note\n0,1.5,\n1,2,25,\n2,3.5,\n", "q", '3: "1,2,25," has 4 cells where the other rows have 3'),
        ("Station A\nt,q\n0,1\n1,2\n\nStation B\nt,q\n0,9\n", "q", '7: "t,q" seems to belong to another table'),
        (HEADER, "flow", "no rows of numbers"),
        ("", "flow", "no rows of numbers"),
        (b"PK\x03\x04\x14\x00", "flow", "a workbook"),
        (b"1 2\n3 4\x00\x00\n5 6\n", "2", '2: "4\ufffd\ufffd" is not a number'),
        (b"\x01\x00\x00\x00\n1 2\n", "2", "a binary file"),
    ],
)
def test_refusals(text, column, message):
    assert message in refusal(text, column, observed=True)


XVG = """\
# gmx energy
@    title "GROMACS Energies"
@ view 0.15, 0.15, 0.75, 0.85
@ legend 0.78, 0.8
@ s0 legend "Potential"
@ s1 legend "q"
    0.000000  -900.5  1.5  7
"""


@pytest.mark.parametrize("observed", [False, True])
@pytest.mark.parametrize(
    ("text", "column", "key"),
    [
        ('"t" "q" "site"\n"5" 0 1.5 "a"\n"6" 1 2 "b"\n', "q", "t"),
        ('"t"\t"q"\t"site"\n"a"\t0\t1.5\t"x"\n"b"\t1\t2\t"y"\n', "q", "t"),
        ('"t","q"\n"1",0,1.5\n"2",1,2\n', "q", "t"),
        ('"t","q"\n"0","1.5",\n"1","2",\n', "q", "t"),
        ("     t    q site\n5    0  1.5    a\n6    1  2.0    b\n", "q", "t"),
        ("t,h\nh,m\n0,1.5\n1,2\n", "h", "t"),
        ("id,t,q\nB7,0,1.5\n12,1,2\n", "3", "2"),
        ("id,t,q\n12,0,1.5\nB7,1,2\n", "q", "t"),
        ("site,t,q\nA,0,1.5\n,1,2\n", "q", "t"),
        (",t,q\n0,0,1.5\n1,1,2\nmean,0.5,1.75\n", "q", "t"),
        (XVG.replace("0.000000", "0") + "1  -901.5  2  7\n", "q", "1"),
        (XVG.replace("0.000000", "0") + "1  -901.5  2  7\n&\n", "3", "1"),
    ],
)
def test_values_stay_with_their_keys(text, column, key, observed):
    table = read(text, column, keys=(key,), observed=observed)
    assert (table.values[0].tolist(), table.key_cells) == ([1.5, 2], (b"0\n1\n",))


def test_plot_directives_are_no_rows():
    assert read(XVG, "2").values[0].tolist() == [-900.5]


def test_attributes_settle_ambiguities():
    assert read("a;b\n1;1,234\n", "b", decimal="comma").values[0] == 1.234
    assert read("a;b\n1;1,234\n", "b", decimal="point").values[0] == 1234
    assert read("1,5\n", "1", separator="blank").values[0] == 1.5
    assert read("1,5\n", "1", separator="comma").values[0] == 1
    assert read("t,průtok\n1,5\n".encode("cp1250"), "průtok", encoding="cp1250").values[0] == 5
    assert "read as cp1252" in refusal("t,průtok\n1,5\n".encode("cp1250"), "průtok")


def test_character_ranges():
    text = "Results 2013\n  t       x       y\n  1  12.345-678.901\n# 9  99.999 999.999\n"
    text += "  2********   1.500\n  3\nSum   1.000   2.000\n"
    table = read(text, "12-19", keys=("1-3",))
    assert_array_equal(table.values[0], [-678.901, 1.5, nan])
    assert table.key_cells == (b"1\n2\n3\n",)
    assert read("Zürich12.5\nGenève13.5\n", "7-10").values[0].tolist() == [12.5, 13.5]


@pytest.mark.parametrize(("column", "cell"), [("5-13", "1.500E-03"), ("3-9", "-1.500"), ("3-12", "-1.500E-0")])
def test_a_range_may_not_cut_off_a_sign_or_an_exponent(column, cell):
    text = "1  -1.500E-0312.000E+00\n"
    assert f'1: "{cell}" lacks the sign or the exponent' in refusal(text, column)
    assert read(text, "3-13").values[0] == -1.5e-3


LISTING = """\
  Model 5.2   run of 01/31/2013
  Node   Area
  1      2.5
  10     3.5

  <<< Node 10 >>>
  -----------------------------------------
                           Inflow     Depth
  Date        Time            CMS    meters
  -----------------------------------------
   01/31/2013 00:05:00      9.000     9.000
   01/31/2013 00:10:00      9.000     9.000
   01/31/2013 00:15:00      9.000     9.000

  <<< Node 1 >>>
  -----------------------------------------
                           Inflow     Depth
  Date        Time            CMS    meters
  -----------------------------------------
   01/31/2013 00:05:00      0.125     0.500
   01/31/2013 00:10:00      0.250     0.750

  <<< Node 2 >>>
   01/31/2013 00:05:00      8.000     8.000
"""


@pytest.mark.parametrize("column", ["Inflow", "3", "26-33"])
@pytest.mark.parametrize("where", [{"marker": "node  1"}, {"marker": "<<<", "occurrence": 2}])
def test_marker(column, where):
    table = read(LISTING, column, **where)
    assert table.values[0].tolist() == [0.125, 0.25]
    assert table.line(1) == 21


def test_a_name_is_not_taken_from_another_table():
    text = "Rain\nt p\n1 2\n2 3\n\nRiver\nt q\n1 4\n2 5\n\nLake\nt h q\n1 6 8\n2 7 9\n"
    assert 'no column is called "q"' in refusal(text, "q", marker="Rain")
    assert '12: this table and that of line 7 both have "q"' in refusal(text, "q")
    assert 'no column is called "x"' in refusal("x p\n1 2\n\nt q\n1 4\n", "q", keys=("x",))
    assert "3: " in refusal("t,q\n1,2\n2,dry\n3,4\nt,q\n4,5\n", "q", observed=True)
    assert read(text, "q", marker="Lake").values[0].tolist() == [8, 9]


LOG = """\
Lattice spacing in x,y,z = 1.5 1.5 1.5
   Step   Temp   Energy
      0   3.0    -6.75
     50   1.5    -4.5
Loop time of 0.2 on 1 procs

Section | least | most
Pair    | 0.1   | 0.1
Lists   | 0.2   | 0.2
Output  | 0.3   | 0.4
"""


def test_a_longer_table_with_another_separator_does_not_take_over():
    assert read(LOG, "Temp", keys=("Step",)).values[0].tolist() == [3, 1.5]
    assert read(LOG, "2", marker="Step").values[0].tolist() == [3, 1.5]
    assert '3: "0 3.0 -6.75" seems to belong to another table' in refusal(LOG + "\n" + "1,2\n" * 5, "2")
    assert 'there are "Step", "Temp", "Energy"' in refusal(LOG, "Temp", keys=("Steps",))


@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
def test_the_paged_tables_that_ngspice_prints(tmp_path):
    circuit = "Divider\nV1 1 0 1\nR1 1 2 3k\nR2 2 0 1k\n.dc V1 0 200 1\n.print dc v(1) v(2) i(v1) v(1,2) v(2,1)\n.end\n"
    (tmp_path / "divider.cir").write_text(circuit)
    listing = subprocess.run(["ngspice", "-n", "-b", "divider.cir"], cwd=tmp_path, capture_output=True).stdout
    for column, share in (("v(2)", 0.25), ("v(1)-v(2)", 0.75)):
        assert read(listing, column, keys=("v-sweep",)).values[0].tolist() == [share * volts for volts in range(201)]


def test_marker_must_name_one_line():
    assert "15: 3 lines have the marker" in refusal(LISTING, "3", marker="<<< Node")
    assert "no line has" in refusal(LISTING, "3", marker="Node 3")
    assert "only 3 lines" in refusal(LISTING, "3", marker="<<<", occurrence=-4)
    assert read(LISTING, "3", marker="<<<", occurrence=-1).values[0] == 8


def test_marker_may_be_the_header_or_a_comment():
    assert read("a 1\n\nt  q\n1 2\n", "q", marker="t q").values[0] == 2
    assert read("# case 1\n1 2\n2 3\n# case 2\n1 4\n", "2", marker="case 1").values[0].tolist() == [2, 3]


@pytest.mark.parametrize("observed", [False, True])
@pytest.mark.parametrize(
    "text",
    [
        "Node 1\nt q\n0 1.5\n\nt q\n1 2\n\nNode 2\nt q\n0 9\n",
        "Node 1\nt q\n0 1.5\nWARNING: step cut\n1 2\n",
        "Node 1\nt q\n0 1.5\n\n# recalibrated\n1 2\n",
        "Node 1\nt q\n0 1.5\n1 2\n\n# another\nt q\n0 9\n",
        "Node 1\nwell q\nA 1.5\nB 2\n\nHeads in layer 2\nwell q\nA 9\n",
        "Node 1\nA 1.5\nB 2\n\nNode 2\nA 9\n",
        "Node 1\nwell q\nA 1.5\nB 2\n\nLayer 2\nwell q\nA 9\n",
    ],
)
def test_where_a_marked_table_ends(text, observed):
    assert read(text, "2", marker="Node 1", observed=observed).values[0].tolist() == [1.5, 2]


@pytest.mark.parametrize("column", ["q", "2"])
@pytest.mark.parametrize(("one", "two"), [("Node 1", "Node 2"), ("Node A", "Node B")])
def test_an_empty_marked_table_is_not_replaced_by_the_next(one, two, column):
    text = f"{one}\nt q\n\n{two}\nt q\n0 9\n1 9\n"
    assert f'4: "{two}" starts another table, and the marked one has no rows' in refusal(text, column, marker=one)


def test_columns_that_change_places_are_not_joined():
    assert 'both have "q"' in refusal("t q h\n0 1 9\n1 2 9\nt h q\n2 9 3\n", "q")


def outcome(reader, text):
    try:
        table = reader.read(text.encode())
        return [repr(value) for value in table.values[0]], table.key_cells, table.describe()
    except TableError as error:
        return error.line, error.text


CELLS = st.sampled_from(
    [
        "1",
        "25",
        "-2.5",
        "1,234",
        "0,5",
        "1.234",
        "",
        "nan",
        "***",
        "t",
        "q1",
        "q2",
        "#",
        '"',
        "1-2.5",
        '"1"',
        "(1)",
        "-",
    ]
)
TEXTS = st.builds(
    lambda separator, rows: "\n".join(map(separator.join, rows)),
    st.sampled_from([",", ";", " ", "\t", "   ", "|"]),
    st.lists(st.lists(CELLS, max_size=3), max_size=6),
)


@settings(derandomize=True, deadline=None, max_examples=300, database=None)
@given(TEXTS, st.sampled_from(["q1", "2", "2-5"]), st.booleans())
def test_a_reading_never_depends_on_earlier_runs(text, column, observed):
    options = TableOptions((column,), observed=observed)
    seasoned = TableReader(options)
    for variant in (text, text.translate(str.maketrans("12", "21")), text.replace("1.234", "7"), "t q1\n" + text, text):
        assert outcome(seasoned, variant) == outcome(TableReader(options), variant)


def test_the_layout_is_detected_once_and_the_header_checked_every_time():
    reader = TableReader(TableOptions(("q1",)))
    first = reader.read(b"done in 0.5 s\nq1 q2\n1 2\n3 4\n")
    assert reader.read(b"done in 12.25 s\nq1 q2\n  -1e-3  2.5\n30.25 0\n").layout is first.layout
    assert reader.read(b"done in 0.5 s\nq2 q1\n1 2\n3 4\n").values[0].tolist() == [2, 4]
