"""`calibrator.run` and `calibrator.minimize`."""

import doctest
import math
import os
import signal

import numpy as np
import pytest

import calibrator
import calibrator.api


def test_run_is_silent_and_returns_the_best(folder, monkeypatch, capfd):
    monkeypatch.setenv("STUDY", str(folder.path))
    folder.classic('algorithm="sweep"', each='nsweeps="11"')
    handler, descriptors = signal.getsignal(signal.SIGTERM), os.listdir("/dev/fd")
    result = calibrator.run(folder / "input.xml", nthreads=4, seed=1, report=False)
    assert (result.x.tolist(), result.error, result.evaluations) == ([0.3, 0.6], 0, 121)
    assert (result.status, result.folder, result.summary) == ("finished", folder.results, folder.summary)
    assert capfd.readouterr() == ("", "")
    assert (signal.getsignal(signal.SIGTERM), os.listdir("/dev/fd")) == (handler, descriptors)


def test_run_raises_with_the_result_so_far(folder, monkeypatch):
    monkeypatch.setenv("STUDY", str(folder.path))
    folder.classic('nsimulations="9"', "[ $(wc -l < calls) != 4 ] || { kill -INT $PPID; sleep 1000; }")
    with pytest.raises(calibrator.Interrupted) as interrupted:
        calibrator.run(folder / "input.xml", nthreads=1)
    assert (interrupted.value.signal, interrupted.value.result.evaluations) == (signal.SIGINT, 3)
    folder.script("simulator", "exit 1")
    with pytest.raises(calibrator.StudyFailed, match="no evaluation succeeded") as failed:
        calibrator.run(folder / "input.xml", report=False)
    assert math.isnan(failed.value.result.error)
    with pytest.raises(calibrator.InputError, match="nthreads"):
        calibrator.run(folder / "input.xml", nthreads=0)


def test_a_number_is_minimised_with_its_sign_and_no_file_is_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    calls = []
    result = calibrator.minimize(
        lambda x: calls.append(x) or (x[0] - 0.2) ** 2 - x[1], [(0, 1), (2, 5)], budget=80, seed=1
    )
    assert result.x == pytest.approx([0.2, 5], abs=1e-5) and result.error == pytest.approx(-5)
    assert result.evaluations == len(calls) <= 80
    assert not list(tmp_path.iterdir())


def test_the_rms_of_residuals_is_minimised():
    t, y = np.array([0.0, 1, 2, 3]), np.array([1.0, 2, 2, 5])
    result = calibrator.minimize(lambda x: x[0] * t + x[1] - y, np.array([[-5, 5], [-5, 5]]))
    assert result.x == pytest.approx([1.2, 0.7], abs=1e-6) and result.error == pytest.approx(math.sqrt(1.8 / 4))
    assert result.summary["standard_errors"]["x0"] == pytest.approx(math.sqrt(0.9 / 5), rel=1e-3)


def test_an_exception_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        calibrator.minimize(lambda x: 1 / 0, [(0, 1)])
    with pytest.raises(TypeError, match="not None"):
        calibrator.minimize(lambda x: None, [(0, 1)])
    with pytest.raises(calibrator.InputError, match="residuals"):
        calibrator.minimize(lambda x: 1.0, [(0, 1)], algorithm="least-squares")
    with pytest.raises(calibrator.StudyFailed):
        calibrator.minimize(lambda x: math.nan, [(0, 1)])


def test_keywords_are_attributes():
    bounds = [(1, 100), {"name": "n", "minimum": 0, "maximum": 2, "type": "integer"}]
    result = calibrator.minimize(
        lambda x: abs(x[0] - 10) + x[1], bounds, algorithm="sweep", nsweeps=3, scale=["log", None]
    )
    assert (result.variables, result.evaluations) == ({"x0": 10, "n": 0}, 9)
    profile = calibrator.minimize(lambda x: x @ x, [(0, 1)] * 2, algorithm="profile", profile="x1", nbins=4, budget=200)
    assert [row["bin"] for row in profile.tables["profile.csv"]] == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("bounds", "keywords", "words"),
    [
        ([(1, 0)], {}, "above maximum"),
        ([(0, math.inf)], {}, "finite"),
        ([0, 1], {}, "pair"),
        ([], {}, "no variable"),
        ([(0, 1)], {"bugdet": 3}, 'did you mean "budget"'),
        ([(0, 1)], {"x0": 0.5}, 'did you mean "start"'),
        ([{"low": 0, "maximum": 1}], {}, 'write that instead of "low"'),
        ([(0, 1)], {"listener": print}, "calibrator.Listener"),
        ([(0, 1)], {"algorithm": "pse"}, "use run"),
        ([(0, 1)], {"algorithm": "profile", "budget": 9}, 'or "all"'),
        ([(0, 1)], {"timeout": 3}, "for programs"),
        ([(0, 1)], {"start": [0, 1]}, "one for each"),
    ],
)
def test_bad_arguments(bounds, keywords, words):
    with pytest.raises(calibrator.InputError, match=words):
        calibrator.minimize(lambda x: 0, bounds, **keywords)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [({"algorithm": "nsga2"}, "only one objective"), ({"profile": "x0"}, 'add algorithm="profile"')],
)
def test_a_study_that_is_probably_not_the_one_meant_is_warned_of(keywords, words):
    result = calibrator.minimize(lambda x: (x[0], 1 - x[0]), [(0, 1)], budget=10, **keywords)
    assert words in result.summary["warnings"][0]


def test_an_ordinary_call_has_no_warning():
    assert calibrator.minimize(lambda x: x[0] ** 2, [(-1, 2)], budget=20).summary["warnings"] == []


def test_the_docstrings_example():
    assert tuple(doctest.testmod(calibrator.api)) == (0, 2)


def test_a_long_plan_that_proposes_nothing_new_ends():
    shares = {"mutation": 0.2, "reproduction": 0.2, "adaptation": 0.2}
    result = calibrator.minimize(
        sum, [(0, 1)], algorithm="genetic", nbits=3, npopulation=50, ngenerations=10**6, **shares
    )
    assert (result.summary["reason"], result.error) == ("stalled", 0)


def test_the_largest_errors_are_scored_again_without_overflow():
    result = calibrator.minimize(
        lambda x: 1.7e308 - 1e306 * x[0], [(0, 1)], algorithm="lhs", budget=200, replications=2
    )
    assert result.error == pytest.approx(1.7e308 - 1e306 * result.x[0]) and result.x[0] > 0.98
