"""The influenza, solar-cell and swmm examples, through the real command and the real simulators."""

import importlib.util
import os
import shutil
import sys
from pathlib import Path

import pytest

from tests.examples.copies import CALIBRATE, Results, call


def copy(name, folder):
    call(CALIBRATE, "example", name, folder / name)
    return folder / name


def fit(main, output, *options):
    call(CALIBRATE, "--no-report", "--output", output, *options, main)
    results = Results(output)
    assert results.summary["failed"] == 0
    return results


def contents(folder):
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.iterdir()}


@pytest.mark.parametrize("main", ["input.xml", "classic.xml"])
def test_influenza_reaches_the_least_squares_fit(tmp_path, main):
    results = fit(copy("influenza", tmp_path) / main, tmp_path / "results")
    assert results.summary["best"]["error"] == pytest.approx(17.159, abs=0.001)
    assert results.best["beta"] == pytest.approx(1.6692, abs=0.001)
    assert results.best["gamma"] == pytest.approx(0.4435, abs=0.0003)
    if main == "input.xml":
        assert results.summary["standard_errors"] == pytest.approx({"beta": 0.0257, "gamma": 0.0156}, abs=1e-4)


@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
def test_solar_cell_reaches_the_best_fit_alike_on_any_workers(tmp_path):
    folder = copy("solar-cell", tmp_path)
    before = contents(folder)
    one, eight = (fit(folder / "input.xml", tmp_path / workers, "-t", workers) for workers in "18")
    assert one.summary["best"]["error"] == pytest.approx(7.731e-4, abs=1e-7)
    assert one.best == pytest.approx(
        {"Iph": 0.76079, "Is": 3.109e-7, "N": 1.4773, "Rs": 0.03654, "Rp": 52.93}, rel=0.01
    )
    for name in ("variables", "evaluations.csv"):
        assert (one.folder / name).read_bytes() == (eight.folder / name).read_bytes()
    assert contents(folder) == before


@pytest.mark.skipif(not importlib.util.find_spec("swmm"), reason="swmm-toolkit is not installed")
def test_swmm_recovers_the_parameters_of_its_synthetic_flows(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    folder = copy("swmm", tmp_path)
    # 144 quarter hours, of which 12 are in the warm-up; then an outage of 6, and 6 more codes at every 19th.
    assert "120 observations used, 12 missing, 12 left out as warm-up" in call(CALIBRATE, "check", folder / "input.xml")
    results = fit(folder / "input.xml", tmp_path / "results")
    assert results.summary["best"]["error"] < 0.001
    assert results.best == pytest.approx({"impervious": 45, "width": 200, "storage": 1.8, "infiltration": 6}, rel=0.05)
