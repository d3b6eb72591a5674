"""The two ways in which a user installs, each into a clean environment outside the checkout, with no MPI."""

import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from tests.studies import need

ROOT = Path(__file__).parents[1]
pytestmark = pytest.mark.timeout(900)


def run(*command, cwd):
    environment = {name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "VIRTUAL_ENV")}
    environment["PATH"] = os.pathsep.join(environment["PATH"].split(os.pathsep)[1:])
    done = subprocess.run(list(map(str, command)), cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture
def source(tmp_path):
    """The files that git tracks, as they are now."""
    if not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    for name in run(need("git"), "ls-files", "-z", cwd=ROOT).split("\0")[:-1]:
        (tmp_path / "source" / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, tmp_path / "source" / name)
    return tmp_path / "source"


def install_and_calibrate(place, *requirements):
    run(sys.executable, "-m", "venv", "--without-pip", "clean", cwd=place)
    run(
        sys.executable,
        "-m",
        "pip",
        "--python",
        place / "clean/bin/python",
        "install",
        "--no-compile",
        *requirements,
        cwd=place,
    )
    run(place / "clean/bin/calibrate", "example", "influenza", cwd=place)
    run(place / "clean/bin/calibrate", "influenza/input.xml", cwd=place)
    best = json.loads((place / "influenza/input.results/summary.json").read_text())["best"]
    assert best["variables"] == pytest.approx({"beta": 1.6692, "gamma": 0.4435}, abs=2e-4)
    assert "beta" in (place / "influenza/input.results/report.html").read_text()


def test_a_wheel_from_the_source_archive_with_the_oldest_dependencies(source, tmp_path):
    import tomllib

    run(sys.executable, "-m", "build", "--outdir", tmp_path, source, cwd=tmp_path)
    [wheel] = tmp_path.glob("*.whl")
    packed = set(zipfile.ZipFile(wheel).namelist())
    files = {str(path.relative_to(source)) for path in source.rglob("*") if path.is_file()}
    assert {name for name in files if name.startswith("calibrator/")} <= packed
    assert {f"calibrator/{name}" for name in files if name.startswith("examples/")} <= packed
    assert not [name for name in packed if name.startswith("tests/")]
    floors = tomllib.loads((source / "pyproject.toml").read_text())["project"]["dependencies"]
    install_and_calibrate(tmp_path, wheel, *(floor.replace(">=", "==") for floor in floors))
    program = (
        "import calibrator as c\n"
        "for name in 'auto cmaes lhs sobol nsga2'.split():\n"
        "    print(c.minimize(lambda x: abs(x - 0.3).sum(), [(0, 1)] * 2, algorithm=name, budget=400).error)"
    )
    assert max(map(float, run(tmp_path / "clean/bin/python", "-c", program, cwd=tmp_path).split())) < 0.1


def test_pip_install_from_git(source, tmp_path):
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for arguments in (["init"], ["add", "--all"], [*identity, "commit", "--message", "All"]):
        run("git", *arguments, cwd=source)
    install_and_calibrate(tmp_path, f"git+file://{source}")
