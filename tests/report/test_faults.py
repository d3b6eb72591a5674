"""The report survives its own faults and bad surroundings, and leaves the process as it found it."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

from calibrator.errors import CalibratorError
from calibrator.report import canvas, progress, write_report
from calibrator.report.axis import Axis
from tests.report.gallery import single
from tests.report.pages import Page, reported


@pytest.fixture
def results(gallery, tmp_path):
    return shutil.copytree(gallery("line")[0].results, tmp_path / "copy")


def test_a_study_ends_with_its_report_and_not_a_word_from_matplotlib(folder):
    single(folder)
    folder.edit('name="x"', 'name="水$"')
    folder.write("matplotlibrc", "text.usetex: True\naxes.facecolor: ff00ff\nno.such.key: 1\n")
    home = str(folder.write("a-file", "") / "home")
    folder.environment |= dict.fromkeys(["HOME", "XDG_CACHE_HOME", "XDG_CONFIG_HOME", "MPLCONFIGDIR"], home)
    said = folder.command("input.xml").stderr.splitlines()
    assert [line.split()[0] for line in said] == ["input.xml:", "Finished:", "Report:"]
    page = Page(folder.results)
    assert "水$" in page.labels("variables")
    assert not page.faults and "ff00ff" not in page.source
    assert not folder.litter


def test_the_callers_matplotlib_is_left_alone(results):
    script = """
import gc, logging, os, pathlib, sys, warnings
import matplotlib
from calibrator.report import write_report
matplotlib.use("pdf")
matplotlib.rcParams["font.size"] = 31
def state():
    log = logging.getLogger("matplotlib")
    return dict(dict.items(matplotlib.rcParams)), dict(os.environ), log.level, warnings.filters[:]
before = state()
write_report(pathlib.Path(sys.argv[1]))
assert state() == before and gc.isenabled()
assert "matplotlib.pyplot" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script, results], check=True)


def test_the_same_results_give_the_same_page(gallery, results):
    assert reported(results).source == gallery("line")[1].source


def test_a_figure_that_fails_costs_only_itself(results, monkeypatch):
    (results / "figures" / "mine.svg").write_text("the user's")
    monkeypatch.setattr(progress, "lowest_so_far", lambda contents: 1 / 0)
    write_report(results)
    page = Page(results)
    assert page.faults == ["Figure 2, progress, could not be drawn (ZeroDivisionError: division by zero)."]
    assert sorted(os.listdir(results / "figures")) == ["fit-1.svg", "mine.svg", "variables.svg"]
    assert "slope = " in page.lead


def test_without_matplotlib_the_words_remain(results, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    write_report(results)
    page = Page(results)
    assert (len(page.faults), page.figures) == (3, [])
    assert "slope = " in page.lead


def test_a_spoilt_table_costs_only_its_section(results):
    (results / "fit.csv").write_text("comparison;key\nsaved;by;a;spreadsheet\n")
    write_report(results)
    page = Page(results)
    assert page.faults and page.figures == ["progress", "variables"]
    assert "slope = " in page.lead


def test_the_page_is_written_though_its_figures_cannot_be(results):
    shutil.rmtree(results / "figures")
    (results / "figures").write_text("")
    (results / "report.html").unlink()
    with pytest.raises(CalibratorError, match="figures: cannot write"):
        write_report(results)
    assert len(Page(results).figures) == 3


def test_many_points_become_an_image_that_shows_each_of_them():
    x = np.r_[np.random.default_rng(1).uniform(0, 0.4, 50_000), 0.9]
    with canvas.drawing():
        sheet = canvas.Sheet.grid([(Axis("x", 0, 1), Axis("y", 0, 1))])
        sheet.panels[0].dots(x, x / 2, canvas.BLUE)
        assert len(sheet.svg("cloud")) < 50_000
    (image,) = sheet.panels[0].axes.images
    left, right, bottom, top = image.get_extent()
    inked = image.get_array()[..., 3] > 0
    rows, columns = np.nonzero(inked)
    across = left + (columns + 0.5) / inked.shape[1] * (right - left)
    up = bottom + (rows + 0.5) / inked.shape[0] * (top - bottom)
    assert (across[across > 0.41].mean(), up[across > 0.41].mean()) == pytest.approx((0.9, 0.45), abs=0.003)
