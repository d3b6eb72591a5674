import math
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose

from calibrator.errors import InputError
from calibrator.simulation.compare import Comparison
from calibrator.simulation.failure import RunFailure
from calibrator.study.comparison import Compare
from calibrator.study.model import Experiment, Study

KEYED = {"key": "t", "observed_key": "t"}


@pytest.fixture
def comparison(tmp_path):
    def make(observed, /, **attributes):
        (tmp_path / "seen.csv").write_text(observed)
        compare = Compare(**{"line": 7, "file": "out.txt", "column": "q", "observed": "q"} | attributes)
        assert compare.faults() == []
        return Comparison(compare, Experiment(name="seen.csv"), Study(file="input.xml", folder=tmp_path))

    return make


def failure(comparison, simulated):
    with pytest.raises(RunFailure) as caught:
        comparison.residuals(simulated)
    assert comparison.describe(simulated)[0].startswith("observed: seen.csv")
    return f"{caught.value.kind}: {caught.value.cause}"


def test_rows_pair_in_order_and_gaps_keep_their_place(comparison):
    paired = comparison("n,q\n1,1\n2,\n3,3\n4,4\n", warmup="1")
    residuals = paired.residuals(b"q\n****\nnan\n3.5\n2\n")
    assert residuals.tolist() == [0.5, -2]
    assert paired.counts == {"used": 2, "missing": 1, "warmup": 1}
    assert [list(part) for part in paired.series(residuals)] == [[3, 4], [3, 4], [3.5, 2]]
    assert "it has 3 rows (lines 2 to 4), but seen.csv has 4" in failure(paired, b"q\n1\n2\n3\n")
    assert "it has 5 rows" in failure(paired, b"q\n1\n2\n3\n4\n5\n")


@pytest.mark.parametrize("rows", ["0 0\n2 10\n4 30\n", "4 30\n2 10\n0 0\n", "0 0\n2 10\n2 10\n4 30\n9 nan\n"])
def test_interpolates_at_unsorted_and_repeated_observations(comparison, rows):
    keyed = comparison("t,q\n3,1\n0.5,1\n4,1\n3,2\n2,0\n9,NA\n", **KEYED)
    assert keyed.residuals(b"t q\n" + rows.encode()).tolist() == [19, 1.5, 29, 18, 10]


def test_agrees_with_numpy_on_keys_that_change_between_runs(comparison):
    random = np.random.default_rng(1)
    at = random.uniform(0, 1, 200)
    keyed = comparison("t,q\n" + "".join(f"{key},0\n" for key in at), **KEYED)

    def check(seed):
        random = np.random.default_rng(seed % 3)
        keys = np.sort(np.r_[0, random.uniform(0, 1, 1500), 1])
        values = np.random.default_rng(seed).normal(size=len(keys))
        text = "t q\n" + "".join(f"{key} {value}\n" for key, value in zip(keys, values, strict=True))
        assert_allclose(keyed.residuals(text.encode()), np.interp(at, keys, values), atol=1e-12)

    with ThreadPoolExecutor(8) as pool:
        assert len(list(pool.map(check, range(32)))) == 32


def test_unsorted_simulated_rows_serve_exact_keys_only(comparison):
    assert comparison("t,q\n1,0\n3,0\n", **KEYED).residuals(b"t q\n3 7\n1 5\n2 6\n").tolist() == [5, 7]
    assert "line 4: the keys turn back at 2" in failure(comparison("t,q\n1.5,0\n", **KEYED), b"t q\n1 5\n3 7\n2 6\n")


def test_a_clock_may_miss_the_end_by_its_rounding(comparison):
    assert comparison("t,q\n0,0\n1,0\n", **KEYED).residuals(b"t q\n0 1\n0.5 2\n0.9999999 3\n").tolist() == [1, 3]


@pytest.mark.parametrize(
    ("simulated", "message"),
    [
        (b"", "no_output: out.txt is empty"),
        (b"Segmentation fault\n", "unreadable: out.txt: it has no rows of numbers"),
        (b"t q\n1 1\n2 2\n", "line 3: the series is cut short: it ends at 2, but the observations go on to 3"),
        (b"t q\n1 1\n2 2\n2.99 3\n", "cut short"),
        (b"t q\n1 1\n2 2\n3", "cut short"),
        (b"t q\n-1 1.0E+00\n0 1.0E+00\n1 1.0E+00\n2 2.0E+00\n2.5 2.0E-01\n3 3.0E-0", '"3.0E-0" ends the file'),
        (b"t q\n2 2\n3 3\n", "line 2: the series only starts at 2, but the observations start at 1"),
        (b"t q\n1 1\n2 NaN\n3 3\n", 'not_finite: out.txt, line 3: "NaN" stands where'),
        (b"t q\n1 1\n2.5 ****\n3 3\n", 'not_finite: out.txt, line 3: "****"'),
        (b"t q\n1 1\n2 1e999\n3 3\n", "not_finite"),
        (b"t,q\n1,1\n2,\n3,3\n", "not_finite: out.txt, line 3: an empty cell"),
        (b"t q\n1 1\n2 -9999\n3 3\n", "not_finite"),
        (b"t q\n1 1\n2\n3 3\n", 'line 3: "2" has 1 cell'),
        (b"t q\n1 1\n2.0-12.5\n3 3\n", "line 3: fields touch"),
        (
            b"t,a,b,q,h\n1,5,6,1,9\n2,2*5.,2,9\n3,5,6,3,9\n",
            'line 3: "2,2*5.,2,9" has 4 cells where the other rows have 5',
        ),
        (b"t q\n1 1\n*** 2\n3 3\n", 'line 3: "***" cannot be a key'),
        (b"t q\n1 1\n2 2\n3 3\n\nt q\n1 4\n2 5\n3 6\n", "line 7: this row has the key of line 2 but another value"),
        (b"t q\n2013-01-31 1\n", "its keys are dates from 2013-01-31 to 2013-01-31, but the observed keys are numbers"),
    ],
)
def test_a_bad_output_fails_with_its_cause(comparison, simulated, message):
    keyed = comparison("t,q\n1,0\n2,0\n3,0\n", missing=("-9999",), **KEYED)
    assert keyed.residuals(b"t q\n1 1\n2 2\n3 3\n").tolist() == [1, 2, 3]
    assert message in failure(keyed, simulated)


HOURS = [datetime(2013, 1, 30) + timedelta(hours=hour) for hour in range(0, 100, 4)]
HOURLY = b"t,q\n" + "".join(f"{moment.isoformat()},{4 * row}\n" for row, moment in enumerate(HOURS)).encode()


@pytest.mark.parametrize(
    ("first", "second", "hours", "attributes"),
    [
        ("2013-01-31", "2013-02-01", [24, 48], {}),
        ("31.01.2013", "01.02.2013", [24, 48], {}),
        ("01/31/2013", "2/1/2013", [24, 48], {}),
        ("2013/1/31", "2013/2/1", [24, 48], {}),
        ("20130131", "20130201", [24, 48], {}),
        ("2013013106", "2013020100", [30, 48], {}),
        ("201301310630", "201302010000", [30.5, 48], {}),
        ("20130131063000", "20130201000036", [30.5, 48.01], {}),
        ("31/01/2013 6:30 a. m.", "31/01/2013 1:00 p.m.", [30.5, 37], {}),
        ("31 Jan 2013", "1-FEB-2013", [24, 48], {}),
        ('"January 31, 2013"', "Fri 1 Feb 2013", [24, 48], {}),
        ("2013-01-31 06:30", "2013-01-31T24:00:00", [30.5, 48], {}),
        ("2013-01-31T00:00:36.0Z", "20130131T0130Z", [24.01, 25.5], {}),
        ("1/31/2013 12:30 AM", "1/31/2013 1:30:00 PM", [24.5, 37.5], {}),
        ("2013-01-31T03:00+01:00", "2013-01-31 03:00-0530", [26, 32.5], {"utc_offset": 0.0}),
        ("2013-01-31T03:00+01:00", "2013-01-31T03:00Z", [27, 28], {"utc_offset": 1.0}),
        ("01/02/2013", "02/02/2013", [48, 72], {"observed_dates": "day-first"}),
        ("02/01/13", "01/31/13", [48, 24], {"observed_dates": "month-first"}),
        ("41305.25", "41306.0416666667", [30, 49], {"observed_dates": "spreadsheet"}),
        ("2013031", "2013032", [24, 48], {"observed_dates": "%Y%j"}),
    ],
)
def test_dates(comparison, first, second, hours, attributes):
    dated = comparison(f"t,q\n{first},0\n{second},0\n", **KEYED, **attributes)
    assert_allclose(dated.residuals(HOURLY), hours)


@pytest.mark.parametrize(
    ("observed", "key"),
    [
        ("date,time,q\n31.01.2013,06:00,0\n", "date"),
        ("date time q\n31.01.2013 06:00 0\n", "1"),
        ("date q\n31.01.2013 06:00 0\n", "date"),
        ("date time half q\n1/31/2013 6:00 AM 0\n", "date"),
        ("date,time,half,q\n1/30/2013,12:00,PM,NA\n1/31/2013,6:00,AM,0\n", "date"),
        ("when q\n1/31/2013 6:00 AM 0\n", "when"),
        ("y m d h q\n2.013e+03 1.0 31.0 6.0 0\n", "y + m + d + h"),
        ("d,h,q\n20130131,6,0\n", "d + h"),
        ("d,h,q\n20130131,0600,0\n", "d + h"),
        ("y m d h q\n2013 1 31 6 0\n", "y + m + d + h"),
        ("d,m,y,t,q\n31,Jan,2013,6:00,0\n", "3+2+1+4"),
    ],
)
def test_a_key_may_span_columns(comparison, observed, key):
    assert comparison(observed, key="t", observed_key=key).residuals(HOURLY).tolist() == [30]


@pytest.mark.parametrize("observed", ["d,t,half,q\n1/30/2013,6:00,PM,0\n", "d q\n2013-01-30 20:00 +02:00 0\n"])
def test_a_time_takes_its_suffix_from_the_next_cell(comparison, observed):
    assert comparison(observed, key="t", observed_key="d", utc_offset=0.0).residuals(HOURLY).tolist() == [18]


def test_a_gap_code_of_zero_spares_keys_and_simulated_values(comparison):
    keyed = comparison("t,q\n0,5\n1,0\n2,3\n", missing=("0",), **KEYED)
    assert keyed.residuals(b"t q\n0 0\n1 1\n2 2\n").tolist() == [-5, -1]


def test_a_last_row_without_its_last_cells_is_cut_short(comparison):
    keyed = comparison("t,q\n3,0\n", **KEYED)
    assert keyed.residuals(b"t,q,h\n1,1,9\n2,2,9\n3,31.5,9").tolist() == [31.5]
    assert "line 4: the file ends in the middle of this row" in failure(keyed, b"t,q,h\n1,1,9\n2,2,9\n3,3")


def test_times_of_day_and_months(comparison):
    assert comparison("t,q\n25:30,0\n", **KEYED).residuals(b"t q\n00:00:00 0\n30:00:00 60\n") == 51
    assert comparison("t,q\n2013-02,0\n", **KEYED).residuals(HOURLY) == 48


@pytest.mark.parametrize("warmup", ["2013-02-01", "2d", "48h", "1.2.2013"])
def test_warmup_by_date(comparison, warmup):
    dated = comparison("t;q\n30.01.2013;nan\n31.01.2013;1\n01.02.2013;2\n02.02.2013;\n", warmup=warmup, **KEYED)
    assert dated.counts == {"used": 1, "missing": 1, "warmup": 2}
    assert dated.series(dated.residuals(HOURLY)) == (["2013-02-01"], 2, 48)


def test_log_and_uncertainty(comparison):
    logged = comparison("q,sd\n0,0.5\n9,2\nNA,\n", transform="log", offset=1.0, uncertainty="sd")
    residuals = logged.residuals(b"q\n1\n4\n-7\n")
    assert_allclose(residuals, [math.log(2) / 0.5, math.log(0.5) / 0.2])
    assert_allclose(logged.series(residuals)[1:], [[0, 9], [1, 4]])
    assert 'line 3: "-1" leaves no logarithm' in failure(logged, b"q\n1\n-1\n0\n")
    assert_allclose(comparison("q\n10\n-20\n", uncertainty="5%").residuals(b"q\n11\n-23\n"), [2, -3])


@pytest.mark.parametrize("uncertainty", ["±2", "+-2", "+/- 2", "2.0", "0.2e1"])
def test_one_uncertainty_for_all(comparison, uncertainty):
    assert comparison("q,n\n10,7\n-20,7\n", uncertainty=uncertainty).residuals(b"q\n11\n-23\n").tolist() == [0.5, -1.5]


def test_observed_and_simulated_are_not_swapped(comparison):
    scored = comparison("q\n1\n2\n6\n", metric="nse")
    assert scored.block.score(scored.residuals(b"q\n2\n2\n3\n")) == pytest.approx(10 / 14)


@pytest.mark.parametrize(
    ("observed", "attributes", "message"),
    [
        ("t,q\n1,\n2,NA\n", {}, "seen.csv:2: all 2 observations"),
        ("t,q\n1,5\n2,inf\n", {}, 'seen.csv:3: "inf" is not a finite number'),
        ("t,q\n1,5\n2,-9999\n", {}, 'seen.csv:3: "-9999" looks like a code for a gap: add missing="-9999"'),
        ("t,q\n1,5\n2,-99\n3,Ice\n", {"missing": ("Ice",)}, 'add missing="Ice,-99" if it is'),
        ("t,q\n2013-01-31,5\n########,6\n", KEYED, 'seen.csv:3: "########" is not'),
        ("t,q\n2013-01-30,1\n2013-01-31,2\nO1.02.2013,3\n", KEYED, 'seen.csv:4: "O1.02.2013,3" stands among the rows'),
        ("t\tq\nabout 0\t1\n1\t2\n2\t3\n", KEYED, 'seen.csv:2: "about 0 1" stands among the rows'),
        ("t,q\n1,5\n2,0\n", {"transform": "log"}, 'seen.csv:3: "0" has no logarithm'),
        ("t,q\n1,0.1\n2,0.1\n3,0.1\n", {"metric": "nse"}, 'input.xml:7: seen.csv: metric="nse" is undefined'),
        ("t,q\n1,0.1\n2,0.2\n3,-0.3\n", {"metric": "kge"}, "the mean of the observations, which is 0"),
        ("q,sd\n1,1\n2,0\n", {"uncertainty": "sd"}, 'seen.csv:3: "0" is no uncertainty'),
        ("q,sd\n1,1\n2,\n", {"uncertainty": "sd"}, "seen.csv:3: an empty cell is no uncertainty"),
        ("t,q\n1,5\n", {"uncertainty": "2"}, 'write "±2"'),
        ("t,q\n1,5\n", {"observed": "1"} | KEYED, "is the column of the keys"),
        ("q\n0\n", {"uncertainty": "5%"}, "no relative uncertainty"),
        ("t,q\n1,5\n", {"warmup": "2"} | KEYED, "leaves no observation to score; the last is at 1"),
        ("t,q\n1,5\n", {"warmup": "2d"} | KEYED, "must be a number"),
        ("t,q\n2013-01-31,5\n", {"warmup": "365"} | KEYED, 'like "365d"'),
        ("t,q\n1,5\n,6\n3,7\n", KEYED, 'seen.csv:3: ",6" has a value but no key'),
        ("t,q\n01/01/2013,5\n01/02/2013,5\n", KEYED, 'observed_dates="day-first" if it is 2013-02-01'),
        ("t,q\n01.02.2013,5\n", KEYED, 'seen.csv:2: "01.02.2013" is ambiguous'),
        ("t,q\n31/01/2013,5\n01/31/2013,5\n", KEYED, 'seen.csv:3: "01/31/2013" is not'),
        ("t,q\n2013-02-28,5\n2013-02-30,5\n", KEYED, 'seen.csv:3: "2013-02-30" is not'),
        ("t,q\n31/01/13,5\n", KEYED, "has a year of two digits"),
        ("t,q\n2013-01-31 25:00,5\n", KEYED, "an hour that no day has"),
        ("t,q\n2013-01-31 12:00+01:00,5\n2013-01-31 13:00,5\n", KEYED, "utc_offset"),
        ("q\n1\n", {"observed_file": "absent.csv"}, 'input.xml:7: cannot read the observations "absent.csv"'),
    ],
)
def test_bad_observations_are_refused(comparison, observed, attributes, message):
    with pytest.raises(InputError) as caught:
        comparison(observed, **attributes)
    assert message in str(caught.value)


def test_a_time_zone_on_one_side_only_is_not_guessed(comparison):
    assert "utc_offset" in failure(comparison("t,q\n2013-01-31T03:00+01:00,0\n", **KEYED), HOURLY)


def test_a_gap_code_may_be_a_measurement(comparison):
    assert comparison("q\n5\n-999\n", missing=("none",)).counts["used"] == 2
    assert comparison("q\n-1200\n-999\n").counts["used"] == 2


@pytest.mark.parametrize(
    ("attributes", "message"),
    [
        ({"key": "t"}, "go together"),
        ({"column": "0"}, "count from 1"),
        ({"column": "9-5"}, "runs upwards"),
        ({"column": "5-9"} | KEYED, "as a character range, or none"),
        ({"offset": 1.0}, 'add transform="log"'),
        ({"metric": "kge", "uncertainty": "sd"}, "no place"),
        ({"uncertainty": "±0"}, "above 0"),
        ({"warmup": "2d"}, "a number of rows"),
        ({"observed_occurrence": 2}, '"observed_marker"'),
    ],
)
def test_attributes_that_contradict(attributes, message):
    (fault,) = Compare(**{"column": "q", "observed": "q"} | attributes).faults()
    assert message in fault


def test_describe(comparison):
    dated = comparison("Gauge 7\nt;q\n30.01.2013;0,5\n31.01.2013 01:00;1\n01.02.2013;\n", **KEYED)
    assert dated.describe(HOURLY) == [
        "observed: seen.csv: 3 rows on lines 3 to 5, separated by semicolons, with decimal commas; values from column "
        '2 "q", keys from column 1 "t"; dates (day-first) from 2013-01-30 to 2013-02-01',
        "2 observations used, 1 missing",
        'simulated: out.txt: 25 rows on lines 2 to 26, separated by commas; values from column 2 "q", keys from '
        'column 1 "t"; dates from 2013-01-30 to 2013-02-03',
        "2 matched by key, 1 of them by interpolation; the first, at 2013-01-30, has 0.5 observed and 0 simulated",
    ]
    assert dated.describe(None) == dated.describe(HOURLY)[:2]
    assert dated.describe(b"\x00\x01")[-1].startswith("not matched: out.txt")
