"""How busy ranks are kept, what waiting costs, and what rank 0 can feed. Run: python -m tests.benchmarks.cluster

An argument, `mpich` (the default) or `openmpi`, chooses the library. The simulator sleeps, so that many ranks fit on
few cores, and it logs its own start and end: the busy share is worked out from that log, not from Calibrator's.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from tests.launchers import LAUNCHERS, ONE_HOST
from tests.studies import CALIBRATE, XY

SLEEPER = r"""
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

static double now(void) {
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return t.tv_sec + 1e-9 * t.tv_nsec;
}

/* SHORTEST LONGEST X Y: sleeps for a time that is log-uniform between the two, and unrelated to the result. */
int main(int count, char **words) {
    double start = now(), shortest = atof(words[1]), x = atof(words[3]), y = atof(words[4]);
    usleep(1e6 * shortest * pow(atof(words[2]) / shortest, fmod(1e6 * (x + 0.37 * y), 1)));
    printf("%.17g %.17g\n", x + y, 1 - sqrt(x) + y);
    fprintf(fopen(getenv("LOG"), "a"), "%.6f %.6f\n", start, now());
    return 0;
}
"""

INSTANT = """
import os, sys, time, calibrator
from calibrator.execution.launcher import detect
from calibrator.simulation.records import RunResult
from calibrator.simulation.runner import ProcessRunner

def instant(self, run):
    x, y = (run.evaluation * 0.618 % 1, run.evaluation * 0.414 % 1)
    return RunResult("ok", float(sys.argv[1]), x, (x, y))

def slow(self, run):
    time.sleep(0.05)
    return instant(self, run)

launch = detect(os.environ)
# Rank 0's own worker is slow, so that all but a few runs cross the line.
ProcessRunner.run = slow if launch and launch.rank == 0 else instant
class Stopwatch(calibrator.Listener):
    first = None
    def progress(self, progress):
        self.last = time.process_time(), progress.done
        self.first = self.first or self.last

calibrator.run("input.xml", nthreads=1, report=False, listener=(watch := Stopwatch()))
if watch.first:
    print((watch.last[0] - watch.first[0]) / (watch.last[1] - watch.first[1]), file=open("cost", "w"), flush=True)
"""


class Bench:
    def __init__(self, folder, library):
        self.folder, self.library = folder, library
        self.environment = {**os.environ, **ONE_HOST, "LOG": str(folder / "log"), "OPENBLAS_NUM_THREADS": "1"}
        subprocess.run(["cc", "-O2", "-xc", "-", "-o", folder / "sleeper", "-lm"], input=SLEEPER.encode(), check=True)

    def mpirun(self, ranks):
        return [*LAUNCHERS[self.library], "--bind-to", "none", "-n", str(ranks)] if ranks else []

    def start(self, command, attributes, shortest=1, longest=None):
        children = '<objective name="a"/><objective name="b"/>' if "nsga2" in attributes else ""
        (self.folder / "input.xml").write_text(
            f'<calibrate command="sleeper {shortest} {longest or shortest} @x@ @y@" {attributes}>'
            f'<experiment name="e"/>{XY.format("")}{children}</calibrate>'
        )
        (self.folder / "log").write_text("")
        return subprocess.Popen(command, cwd=self.folder, env=self.environment, stdout=subprocess.DEVNULL)

    def calibrate(self, ranks, workers=1):
        return [*self.mpirun(ranks), CALIBRATE, "-q", "--no-report", "-t", str(workers), "input.xml"]

    def busy(self, ranks, workers, *study):
        """From the first run's start to the last one's end."""
        finish(self.start(self.calibrate(ranks, workers), *study))
        starts, ends = np.loadtxt(self.folder / "log").T
        return (ends - starts).sum() / (max(ranks, 1) * workers * (ends.max() - starts.min()))

    def waiting(self, runs, seconds):
        """The share of a core that rank 0 uses, and the busiest of 3 other ranks, while runs of this length go on."""
        (self.folder / "ranks").write_text("")
        noted = ["sh", "-c", 'echo ${PMI_RANK:-$OMPI_COMM_WORLD_RANK} $$ >> ranks; exec "$@"', "sh"]
        job = self.start([*self.mpirun(4), *noted, *self.calibrate(0)], f'nsimulations="{runs}"', seconds)
        while job.poll() is None and not (self.folder / "log").stat().st_size:
            time.sleep(0.01)
        ranks = [line.split()[1] for line in sorted((self.folder / "ranks").read_text().splitlines())]
        before, start = np.array(list(map(cpu_seconds, ranks))), time.monotonic()
        time.sleep(2)
        shares = (list(map(cpu_seconds, ranks)) - before) / (time.monotonic() - start)
        finish(job)
        return shares[0], shares[1:].max()

    def rate(self, ranks, count=100_000, method="", claimed=1e-6):
        """Evaluations a second. Workers claim that a run took so long, which decides whether runs come in parcels."""
        command = [*self.mpirun(ranks), sys.executable, "-c", INSTANT, str(claimed)]
        finish(self.start(command, f'{method} nsimulations="{count}"'))
        summary = json.loads((self.folder / "input.results/summary.json").read_text())
        assert summary["evaluations"] == count
        return count / summary["seconds"]


def finish(job):
    if job.wait():
        sys.exit(f"{job.args} ended with status {job.returncode}")


def cpu_seconds(pid):
    return sum(int(path.read_text().split()[0]) for path in Path(f"/proc/{pid}/task").glob("*/schedstat")) / 1e9


def busy_share(bench):
    local = bench.busy(0, 16, 'nsimulations="320"', 0.25)
    shares = {ranks: bench.busy(ranks, 1, f'nsimulations="{20 * ranks}"', 0.25) for ranks in (16, 64)}
    print(f"busy, 0.25 s runs: 16 ranks {shares[16]:.1%}, 64 ranks {shares[64]:.1%}; 16 local workers {local:.1%}")
    return shares[16] >= 0.95


def waiting_cpu(bench):
    # With 5 runs of 3 s, the fifth is under way and the other ranks have nothing to do.
    cases = {"a 3 s run, or work": bench.waiting(5, 3), "0.25 s runs": bench.waiting(48, 0.25)}
    for case, (first, other) in cases.items():
        print(f"share of a core while waiting for {case}: rank 0 {first:.2%}, others {other:.2%}; spinning is 100%")
    return max(map(max, cases.values())) < 0.05


def feeding(bench):
    local, rates = bench.rate(0), {ranks: bench.rate(ranks) for ranks in (2, 8)}
    print(
        f"evaluations a second, instant workers: 2 ranks {rates[2]:,.0f}, 8 ranks {rates[8]:,.0f}; local {local:,.0f}"
    )
    for name, method in (("Monte-Carlo", ""), ("steady nsga2", 'algorithm="nsga2" schedule="steady"')):
        rate = bench.rate(8, 5000, method, claimed=0.03)
        cost = float((bench.folder / "cost").read_text())
        print(f"one run a message, {name}, 8 ranks: {rate:,.0f} a second, {1e6 * cost:.0f} µs of rank 0's CPU each")
    return min(rates.values()) >= 10_000


def uneven_runs(bench):
    steady, generational = (
        bench.busy(16, 1, f'algorithm="nsga2" npopulation="48" schedule="{schedule}" budget="{budget}"', 0.01, 1)
        for schedule, budget in (("steady", 2400), ("generational", 384))
    )
    print(f"busy, runs of 0.01 to 1 s on 16 ranks: steady {steady:.1%}; generational, in 48s, {generational:.1%}")
    return steady >= 0.95


def main(library="mpich"):
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), library)
        missed = [part.__name__ for part in (busy_share, waiting_cpu, feeding, uneven_runs) if not part(bench)]
    sys.exit(f"below the mark: {', '.join(missed)}" if missed else 0)


if __name__ == "__main__":
    main(*sys.argv[1:])
