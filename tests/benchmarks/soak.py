"""100,000 runs, one in ten misbehaving, and 50 kills (Linux). Run: python -m tests.benchmarks.soak"""

import contextlib
import os
import random
import signal
import sys
import time
from collections import Counter
from pathlib import Path

from tests.benchmarks.processes import bench, monte_carlo, verdict
from tests.studies import alive, wait_for

RUNS, KILLS, WORKERS = 100_000, 50, 4
FATES = [*["no_output"] * 20, *["exit_status"] * 10, *["signal"] * 10, *["unreadable"] * 10, *["not_finite"] * 10]
FATES += [*["unreadable"] * 10, "timeout", *["ok"] * 929]
"""What unruly.c does, by the last three of x's first nine decimals."""


def simulators(folder):
    found = []
    for process in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):
            if (process / "exe").readlink() == folder / "unruly" and alive(process.name):
                found.append(process.name)
    return found


def main():
    chance = random.Random(1)
    with bench("unruly") as folder:
        monte_carlo(folder, RUNS, 'simulator="unruly" timeout="2s"')
        folder.write("calls", "")
        open_files, repeated = [], 0
        for kill in range(KILLS + 1):
            finished, before = {each["values"][0] for each in folder.journalled}, len(folder.calls)
            process = folder.start("--no-report", "-q", "--resume", "-t", WORKERS, "input.xml")
            # Every fifth kill falls by the clock, during start-up or replay; the others after so many calls.
            calls = (kill + chance.random()) * RUNS / (KILLS + 2) if kill < KILLS else RUNS * 0.999
            deadline = time.monotonic() + (chance.random() if kill % 5 == 4 else 600)
            while (folder / "calls").stat().st_size < 17 * calls and time.monotonic() < deadline:
                assert process.poll() is None, process.stderr.read()
                time.sleep(0.01)
            if kill % 5 != 4:
                open_files.append(len(os.listdir(f"/proc/{process.pid}/fd")))
            if kill < KILLS:
                process.send_signal(signal.SIGKILL)
            process.communicate()
            wait_for(lambda: not simulators(folder) and not folder.litter, 10)
            repeated += len(finished & set(folder.calls[before:]))
        rows, calls, summary = folder.table(), folder.calls, folder.summary
    fates = [FATES[int(float(row["x"]) * 1e9) % 1000] for row in rows]
    errors = [1 + (float(row["x"]) - 0.3) ** 2 for row, fate in zip(rows, fates, strict=True) if fate == "ok"]
    wrong = sum(row["status"] != fate for row, fate in zip(rows, fates, strict=True))
    print(f"statuses: {dict(Counter(fates))}; no process or scratch file was left after any kill, or at the end")
    extra, best = len(calls) - RUNS, summary["best"]["error"]
    return all(
        [
            verdict(f"{len(rows):,} evaluations, {wrong} with a wrong status", len(rows) == RUNS and not wrong),
            verdict(f"{repeated} finished runs repeated; {extra} in flight", not repeated and extra <= KILLS * WORKERS),
            verdict(f"best error {best!r}, truly {min(errors)!r}", abs(best - min(errors)) < 1e-15),
            verdict(f"open files: {min(open_files)} to {max(open_files)}", max(open_files) <= 12 + 5 * WORKERS),
        ]
    )


if __name__ == "__main__":
    sys.exit(not main())
