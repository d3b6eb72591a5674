"""`steady` and `islands` on local workers, and the warning that leads a user to them."""

import os
import signal
from collections import Counter

import pytest

import calibrator
from tests.driver import Heard, drive
from tests.studies import XY, wait_for

METHODS = {
    "nsga2": ("", '<objective name="a" index="2"/><objective name="b" index="3"/>'),
    "pse": ("", '<observable name="a" index="2" step="0.1"/><observable name="b" index="3" step="0.1"/>'),
    "profile": ('profile="y"', ""),
    "genetic": ('ngenerations="1000" mutation="0.2" reproduction="0.3" adaptation="0.2"', ""),
}
PAIRS = [(name, "steady") for name in METHODS] + [(name, "islands") for name in METHODS if name != "genetic"]
every_pair = pytest.mark.parametrize(("algorithm", "schedule"), PAIRS)
both = pytest.mark.parametrize("schedule", ["steady", "islands"])


def study(folder, algorithm, schedule, attributes, before="", children="", **options):
    """Its simulator prints x as the error, and then x and y."""
    own, readings = METHODS[algorithm]
    folder.classic(
        f'algorithm="{algorithm}" schedule="{schedule}" npopulation="10" {own} {attributes}',
        before,
        body='echo "$x $x $y" > "$2"',
        each='nbits="24"' if algorithm == "genetic" else "",
        children=readings + children,
        **options,
    )


@pytest.fixture
def run(folder, monkeypatch):
    monkeypatch.setenv("STUDY", str(folder.path))

    def run(workers, **options):
        calibrator.run(folder / "input.xml", nthreads=workers, report=False, listener=(heard := Heard()), **options)
        return heard

    return run


def points(lines):
    return [tuple(map(float, line.split())) for line in lines]


def recorded(folder, *statuses):
    return [(float(row["x"]), float(row["y"])) for row in folder.table() if row["status"] in statuses]


@every_pair
def test_the_budget_is_spent_exactly_and_every_run_is_recorded(folder, run, algorithm, schedule):
    fails = 'case $y in ?.??[123]*) echo "$x $y" >> crashed; exit 3;; esac'
    study(folder, algorithm, schedule, 'budget="83"', fails, '<constraint require="x + y > 0.4"/>')
    run(4)
    called = points(folder.calls)
    assert len(called) == folder.summary["simulated"] == 83
    assert set(recorded(folder, "ok", "exit_status")) == set(called)
    assert set(recorded(folder, "exit_status")) == set(points(folder.lines("crashed"))) != set()
    assert all(x + y > 0.4 for x, y in called) and all(x + y <= 0.4 for x, y in recorded(folder, "infeasible"))
    run(4, resume=True)
    assert len(folder.calls) == folder.summary["simulated"] == 83
    folder.edit('budget="83"', 'budget="100"')
    run(2, resume=True)
    assert len(folder.calls) == folder.summary["simulated"] == 100


@every_pair
def test_a_killed_study_resumes_with_nothing_lost(folder, run, algorithm, schedule):
    hold = 'if [ -e hold ] && [ "$(wc -l < calls)" -gt 30 ]; then echo "$x $y" >> held; sleep 1000; fi'
    study(folder, algorithm, schedule, 'budget="70"', hold)
    folder.write("hold", "")
    process = folder.start("-t", 3, "input.xml")
    wait_for(lambda: len(folder.lines("held")) == 3)
    os.kill(process.pid, signal.SIGKILL)
    process.wait()
    (folder / "hold").unlink()
    run(2, resume=True)
    assert folder.summary["simulated"] == 70 == len(folder.calls) - 3
    assert set(recorded(folder, "ok")) == set(Counter(points(folder.calls)) - Counter(points(folder.lines("held"))))
    assert len({row["evaluation"] for row in folder.table()}) == folder.summary["evaluations"]


@every_pair
def test_a_slow_run_holds_up_nobody(folder, run, algorithm, schedule):
    """One run lasts until five generations' worth of others have been made."""
    slow = 'if mkdir slow 2> /dev/null; then while [ "$(wc -l < calls)" -le 50 ]; do sleep 0.02; done; fi'
    study(folder, algorithm, schedule, 'budget="100" timeout="100"', slow)
    run(3)
    assert (folder.summary["simulated"], folder.summary["failed"]) == (100, 0)


def test_slow_replications_leave_no_worker_idle(folder, run):
    """Each point has one run that lasts until three such are under way, which takes three points at once."""
    slow = 'if mkdir "slow-$x" 2> /dev/null; then while [ "$(ls | grep -c ^slow-)" -lt 3 ]; do sleep 0.02; done; fi'
    study(folder, "pse", "steady", 'budget="6" replications="8" timeout="100"', slow)
    run(3)
    assert (len(folder.calls), folder.summary["failed"]) == (48, 0)


@both
@pytest.mark.parametrize("algorithm", ["nsga2", "profile"])
def test_reruns_and_probes_fit_in_the_budget(folder, run, algorithm, schedule):
    study(folder, algorithm, schedule, 'budget="120" reevaluate="0.3"', '[ "$(wc -l < calls)" -gt 60 ] || exit 1')
    run(2)
    assert folder.summary["probes"] and 110 <= len(folder.calls) <= 120
    assert len(folder.calls) == folder.summary["simulated"] + folder.summary["probes"]
    assert max(Counter(folder.calls).values()) > 1


@both
def test_a_threshold_ends_the_study(folder, run, schedule):
    study(folder, "profile", schedule, 'budget="5000" threshold="0.02"')
    run(3)
    assert folder.summary["reason"] == "threshold"
    assert folder.summary["best"]["error"] < 0.02 and len(folder.calls) < 1000


@pytest.mark.parametrize(("schedule", "workers"), [("steady", 4), ("islands", 1)])
def test_a_small_space_is_run_once_and_the_study_ends(folder, run, schedule, workers):
    """Islands that are under way together cannot know of each other's points."""
    variables = XY.format(' type="integer"').replace('maximum="1"', 'maximum="2"')
    study(folder, "nsga2", schedule, 'budget="500"', variables=variables)
    run(workers)
    assert set(points(folder.calls)) == {(x, y) for x in range(3) for y in range(3)}
    assert len(folder.calls) == 9


@both
def test_a_broken_simulator_stops_the_study_early(folder, run, schedule):
    study(folder, "nsga2", schedule, 'budget="5000"', "exit 1")
    with pytest.raises(calibrator.StudyFailed, match="probes"):
        run(4)
    assert len(folder.calls) <= 110


@both
@pytest.mark.parametrize("variant", ["default", "paper"])
def test_the_front_is_approached(schedule, variant):
    """On ZDT1 the front has g = 1. Of 3,000 uniform points, hardly one has g below 2."""

    def zdt1(x):
        g = 1 + 9 * x[1:].mean()
        return [x[0], g * (1 - (x[0] / g) ** 0.5)]

    variables = "".join(f'<variable name="x{k}" minimum="0" maximum="1"/>' for k in range(8))
    driven = drive(
        f'<calibrate algorithm="nsga2" schedule="{schedule}" variant="{variant}" budget="3000" npopulation="40">'
        f'{variables}<objective name="a" index="1"/><objective name="b" index="2"/></calibrate>',
        zdt1,
    )
    front = driven.conclusion.tables["pareto.csv"].points
    assert len(front) > 10 and 1 + 9 * front[:, 1:].mean() < 1.5


@pytest.mark.parametrize(
    ("algorithm", "schedule", "workers", "idle"),
    [
        ("nsga2", "generational", 16, 6),
        ("nsga2", "generational", 8, 3),
        ("nsga2", "generational", 5, 0),
        ("nsga2", "steady", 16, 0),
    ],
)
def test_idle_workers_are_warned_of(folder, run, algorithm, schedule, workers, idle):
    """A batch of 10 takes two turns on 8 workers, in which 5 are busy on average."""
    study(folder, algorithm, schedule, 'budget="20"')
    warnings = [text for text in run(workers).warnings if "idle" in text]
    assert len(warnings) == bool(idle)
    if idle:
        assert f"about {idle} of the {workers} workers" in warnings[0]
        assert warnings[0].endswith('use schedule="steady", npopulation="16" or fewer workers')
