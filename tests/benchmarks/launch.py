"""The overhead of a run, of start-up and of uneven runs. Run: python -m tests.benchmarks.launch"""

import sys
from statistics import median

from tests.benchmarks.processes import bench, calibrate, cost, monte_carlo, verdict

RUNS, WORKERS = 20_000, 2


def pairs(count, ours, theirs):
    """The medians of both, and of their ratio, taken in turns so that a drifting machine affects them alike."""
    times = [(ours().seconds, theirs().seconds) for _ in range(count)]
    return *map(median, zip(*times, strict=True)), median(a / b for a, b in times)


def overhead(folder, name, *scratch):
    bare = [folder / "bare_loop", RUNS, WORKERS, folder / "trivial", *scratch]
    ours, theirs, ratio = pairs(5, lambda: calibrate(folder, "-t", WORKERS), lambda: cost(folder, *bare))
    assert (folder.summary["simulated"], folder.summary["failed"]) == (RUNS, 0)
    text = f"{name}, {RUNS:,} runs: {ours:.2f} s; a bare C loop {theirs:.2f} s; {ratio:.2f}× (at most 1.3×)"
    return verdict(text, ratio <= 1.3)


def start_up(folder):
    monte_carlo(folder, 1)
    imports = [sys.executable, "-c", "import numpy, lxml.etree, click"]
    ours, theirs, ratio = pairs(21, lambda: calibrate(folder), lambda: cost(folder, *imports))
    return verdict(
        f"one run: {ours:.3f} s; the imports alone {theirs:.3f} s; {ratio:.2f}× (at most 1.5×)", ratio <= 1.5
    )


def uneven(folder):
    """The work is what the simulators were told to sleep, so their own start-up counts as idleness too."""
    points, short = 512, 0.05
    folder.script(
        "sleeper", f'read x < "$1"; [ $x -lt {7 * points // 8} ] && sleep {short} || sleep {20 * short}; echo $x > "$2"'
    )
    folder.write(
        "input.xml",
        '<optimize simulator="sleeper" algorithm="sweep"><experiment name="e" template1="point.in"/>'
        f'<variable name="x" minimum="0" maximum="{points - 1}" nsweeps="{points}" precision="0"/></optimize>',
    )
    work = points / 8 * short * (7 + 20)
    share = work / (8 * calibrate(folder, "-t", 8).seconds)
    fixed = work / (8 * points / 8 * 20 * short)
    return verdict(
        f"uneven sweep, 8 workers: {share:.1%} busy; fixed blocks would be {fixed:.0%} (at least 90%)", share >= 0.9
    )


def main():
    with bench("trivial", "bare_loop") as folder:
        held = [start_up(folder)]
        monte_carlo(folder, RUNS)
        held.append(overhead(folder, "simulator"))
        monte_carlo(folder, RUNS, 'command="trivial point.in out"', 'template1="point.in" output="out"')
        held += [overhead(folder, "command", folder.scratch), uneven(folder)]
    return all(held)


if __name__ == "__main__":
    sys.exit(not main())
