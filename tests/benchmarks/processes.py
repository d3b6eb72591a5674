"""What the benchmarks of whole processes share: a study around a small C simulator, a stopwatch and the verdict."""

import compileall
import contextlib
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import calibrator
from tests.studies import CALIBRATE, Folder


class Cost(NamedTuple):
    seconds: float
    megabytes: float


@contextlib.contextmanager
def bench(*programs):
    """A study's folder, with these C programs of this folder built in it."""
    compileall.compile_dir(Path(calibrator.__file__).parent, quiet=1)  # As installing does.
    with tempfile.TemporaryDirectory() as parent, contextlib.closing(Folder(Path(parent) / "study")) as folder:
        for name in programs:
            source = Path(__file__).with_name(f"{name}.c")
            subprocess.run(["cc", "-O2", "-pthread", "-o", folder / name, source], check=True)
        folder.write("point.in", "@value1@\n")
        yield folder


def monte_carlo(folder, runs, program='simulator="trivial"', experiment='template1="point.in"'):
    folder.write(
        "input.xml",
        f'<optimize {program} nsimulations="{runs}"><experiment name="e" {experiment}/>'
        '<variable name="x" minimum="0" maximum="1"/></optimize>',
    )


def cost(folder, *command):
    """The wall time and peak memory of a whole process."""
    start = time.perf_counter()
    process = subprocess.Popen(
        list(map(str, command)), cwd=folder.path, env=folder.environment, stdout=subprocess.DEVNULL
    )
    _, process.returncode, usage = os.wait4(process.pid, 0)
    assert process.returncode == 0, command
    return Cost(time.perf_counter() - start, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3))


def calibrate(folder, *arguments):
    return cost(folder, CALIBRATE, "--no-report", "-q", *arguments, "input.xml")


def verdict(text, holds):
    print(f"{text}: {'ok' if holds else 'FAILS'}", flush=True)
    return holds
