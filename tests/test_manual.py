"""The manual is true: its commands run and print what it shows, its main files are valid, and its links work."""

import re
import subprocess
import sys
import types
from pathlib import Path

import pytest

import calibrator
from calibrator.study.algorithms import ALGORITHMS, Algorithm
from calibrator.study.reader import parse_study
from calibrator.study.reference import reference

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")), *sorted(ROOT.glob("examples/*/README.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def blocks(page, *languages):
    found = re.findall(r"^```(\w*)\n(.*?)^```", (ROOT / page).read_text(), re.DOTALL | re.MULTILINE)
    return [(language, text) for language, text in found if language in languages]


def test_the_reference_is_that_of_the_table_of_attributes():
    assert (ROOT / "docs/main-file.md").read_text() == reference() + "\n", "run: make reference"


def test_every_main_file_is_valid():
    texts = [
        (page, text) for page in PAGES for _, text in blocks(page, "xml") if re.search("<(calibrate|optimize)", text)
    ]
    assert len(texts) > 10
    for page, text in texts:
        assert parse_study(text, str(page)).warnings == ()


@each_page
def test_links_lead_somewhere(page):
    prose = re.sub(r"^```.*?^```", "", page.read_text(), flags=re.DOTALL | re.MULTILINE)
    for path, anchor in re.findall(r"]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall("^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]


def test_the_readme_lists_every_page():
    listed = (ROOT / "README.md").read_text() + (ROOT / "docs/choosing.md").read_text()
    assert [page for page in ROOT.glob("docs/**/*.md") if f"{page.relative_to(ROOT / 'docs')})" not in listed] == []


def test_the_tutorial(folder):
    place, said = folder.path, ""
    for language, text in blocks("docs/tutorial.md", "sh", "console", "xml"):
        if language == "sh":
            done = subprocess.run(["sh", "-ec", f"exec 2>&1\n{text}pwd"], cwd=place, capture_output=True, text=True)
            assert done.returncode == 0, done.stdout
            said, place = done.stdout, Path(done.stdout.splitlines()[-1])
            assert "the report failed" not in said
        elif language == "console":
            assert re.search(".*".join(re.escape(part.strip("\n")) for part in text.split("…")), said, re.DOTALL), said
        else:
            assert text in (place / "input.xml").read_text()
    assert (place / "profile.results/profile.csv").exists()


def test_the_python_page(folder):
    folder.command("example", "influenza")
    program = "".join(text for _, text in blocks("docs/python.md", "python"))
    said = subprocess.check_output([sys.executable, "-c", program], cwd=folder.path, text=True)
    assert "'bin': 0" in said and "'beta': 1.669" in said
    assert all(name in (ROOT / "docs/python.md").read_text() for name in calibrator.__all__)


def test_the_method_of_the_architecture_page_works(monkeypatch):
    [(_, source)] = blocks("docs/architecture.md", "python")
    monkeypatch.setitem(sys.modules, "calibrator.methods.shrink", module := types.ModuleType("shrink"))
    exec(source, vars(module))
    monkeypatch.setitem(ALGORITHMS, "lhs", Algorithm("shrink.Shrink", "ever closer samples", needs="budget"))
    result = calibrator.minimize(lambda x: abs(x[0] - 3) + abs(x[1]), [(0, 10), (-1, 2)], algorithm="lhs", budget=400)
    assert result.x == pytest.approx([3, 0], abs=0.01)
