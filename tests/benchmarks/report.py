"""The time and size of `calibrate report` on large studies: python -m tests.benchmarks.report [--keep DIR] [CASE…].

Each study goes through the real loop and journal; only its simulator is a formula, so that it takes seconds to make.
"""

import argparse
import contextlib
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from calibrator.invocation import Options, invoke
from calibrator.listener import Listener
from calibrator.simulation.records import RunResult
from tests.studies import CALIBRATE

SECONDS, MEGABYTES = 10, 5
SERIES, OBSERVATIONS = 40, 5000
OBSERVABLES = "".join(f'<observable name="{name}" step="0.02"/>' for name in "abc")
OBJECTIVES = "".join(f'<objective name="{name}"/>' for name in "abc")
PROFILES = 'algorithm="profile" profile="all" nbins="100" validity="0.1"'

# name: evaluations, variables, attributes, children, and whether to report on it also as if it had been killed
CASES = {
    "small": (100, 2, 'algorithm="sobol"', "", False),
    "long": (200_000, 5, 'algorithm="Monte-Carlo"', "", True),
    "wide": (1_000, 50, 'algorithm="cmaes"', "", True),
    "long-and-wide": (200_000, 50, 'algorithm="Monte-Carlo"', "", False),
    "profiles": (20_000, 50, PROFILES, "", True),
    "patterns": (200_000, 5, 'algorithm="pse" npopulation="500"', OBSERVABLES, True),
    "front": (200_000, 5, 'algorithm="nsga2" npopulation="200"', OBJECTIVES, True),
}


class Formula:
    """A crew and its executor. A bowl, which fails in a tenth of the space; its readings are three other bowls."""

    workers, unfinished = 1, 0

    @contextlib.contextmanager
    def executor(self, assignment):
        self.assignment, self.done = assignment, []
        yield self

    def submit(self, evaluations, *, urgent=False):
        if not evaluations:
            return
        plan, scorer = self.assignment.plan, self.assignment.scorer
        x, _ = plan.notation.read([each.point for each in evaluations])
        readings = np.column_stack(
            [np.roll((x - centre) ** 2, k, 1)[:, :3].sum(1) for k, centre in enumerate([0, 0.5, 1])]
        )
        errors = ((x - 0.3) ** 2).mean(1).tolist()
        for each, error, read, fails in zip(evaluations, errors, readings.tolist(), x[:, 0] > 0.9, strict=True):
            failure = RunResult("exit_status", 0.0, cause="the simulator ended with exit status 1")
            scorer.complete(each, [failure if fails else RunResult("ok", 0.0, error, tuple(read))])
        self.assignment.record(*evaluations)
        self.done += evaluations

    def collect(self, *, wait=False):
        done, self.done = self.done, []
        return done

    close = collect


def make(folder, evaluations, nvariables, attributes, children):
    folder.mkdir()
    variables = "".join(f'<variable name="x{n}" minimum="0" maximum="1"/>\n' for n in range(nvariables))
    labels = " ".join(f"@x{n}@" for n in range(nvariables))
    (folder / "input.xml").write_text(
        f'<calibrate command="true {labels}" budget="{evaluations}" {attributes}>\n'
        f'<experiment name="only"/>{children}\n{variables}</calibrate>'
    )
    invoke(Options(str(folder / "input.xml"), report=False), Formula(), Listener())


def make_series(folder):
    """Real runs of a simulator that prints a table: noise, which is the hardest to draw small."""
    folder.mkdir()
    random, walk = np.random.default_rng(1), np.sin(np.arange(OBSERVATIONS) / 500)[:, None]
    for name in ("observed", "simulated"):
        np.savetxt(folder / name, walk + random.normal(0, 0.3, (OBSERVATIONS, SERIES)), "%.4f")
    compares = "".join(f'<compare column="{n}" observed="{n}"/>' for n in range(1, SERIES + 1))
    (folder / "input.xml").write_text(
        f'<calibrate command="cat simulated" algorithm="lhs" budget="2"><experiment name="observed">'
        f'<input link="simulated"/>{compares}</experiment><variable name="x" minimum="0" maximum="1"/></calibrate>'
    )
    subprocess.run([CALIBRATE, "--no-report", folder / "input.xml"], check=True, capture_output=True)


def as_killed(results, copy):
    """Only the journal, less its last tenth."""
    copy.mkdir()
    journal = (results / "journal.jsonl").read_bytes()
    (copy / "journal.jsonl").write_bytes(journal[: len(journal) * 9 // 10])
    return copy


def timed(*command):
    before, started = resource.getrusage(resource.RUSAGE_CHILDREN), time.monotonic()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, time.monotonic() - started


def measure(title, results):
    cpu, wall = timed(CALIBRATE, "report", results)
    page = (results / "report.html").read_bytes()
    good = cpu < SECONDS and len(page) < MEGABYTES * 1e6 and b'class="fault"' not in page
    figures = len(list((results / "figures").iterdir()))
    print(
        f"{title:48} {cpu:6.2f} {wall:6.2f} {len(page) / 1e6:6.2f} {figures:7}  {'ok' if good else 'FAILS'}", flush=True
    )
    return good


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=[*CASES, "series"], help=f"{', '.join(CASES)} or series")
    parser.add_argument("--keep", type=Path, help="make the studies in this folder, or use those that are there")
    arguments = parser.parse_args()
    good = True
    print(f"{f'Must: under {SECONDS} s of CPU and {MEGABYTES} MB':48} {'CPU s':>6} {'wall s':>6} {'MB':>6} figures")
    cpu, wall = timed(sys.executable, "-c", "import matplotlib.figure, jinja2")
    print(f"{'baseline: importing matplotlib and Jinja2':48} {cpu:6.2f} {wall:6.2f}")
    with tempfile.TemporaryDirectory() as scratch:
        for name in arguments.cases:
            folder = (arguments.keep or Path(scratch)) / name
            if name == "series":
                if not folder.exists():
                    make_series(folder)
                good &= measure(f"series: {SERIES} of {OBSERVATIONS:,} observations", folder / "input.results")
                continue
            *study, killed = CASES[name]
            if not folder.exists():
                make(folder, *study)
            good &= measure(f"{name}: {study[0]:,} evaluations, {study[1]} variables", folder / "input.results")
            if killed:
                shutil.rmtree(folder / "killed", ignore_errors=True)
                good &= measure("  killed at nine tenths", as_killed(folder / "input.results", folder / "killed"))
    return int(not good)


if __name__ == "__main__":
    sys.exit(main())
