"""What every method must do. A new row in the table of algorithms needs its settings here, and nothing else."""

import math
import os
import signal

import numpy as np
import pytest

from calibrator.results.journal import Record
from calibrator.results.past import Past
from calibrator.study.algorithms import ALGORITHMS
from tests.driver import drive
from tests.studies import wait_for

CLIMB = 'niterations="3" nbest="3" tolerance="0.2" nsteps="4" climbing="random" nestimates="4"'
SETTINGS = {
    "auto": "",
    "least-squares": "",
    "cmaes": "",
    "sweep": CLIMB,
    "orthogonal": CLIMB,
    "Monte-Carlo": f'nsimulations="40" {CLIMB}',
    "genetic": 'npopulation="30" ngenerations="40" mutation="0.2" reproduction="0.3" adaptation="0.2"',
    "lhs": "",
    "sobol": "",
    "profile": 'profile="x" nbins="8"',
    "pse": 'npopulation="20"',
    "ppse": 'npopulation="20"',
    "nsga2": 'npopulation="20"',
    "dichotomic": 'npopulation="10"',
}
READINGS = '<objective name="error2" index="1"/><observable name="sum" index="2" step="0.2"/>'
EACH = 'nsweeps="6" nbits="16" step="0.05"'
UNIT = "".join(
    f'<variable name="{name}" minimum="0" maximum="1" absolute_minimum="0" absolute_maximum="1" {EACH}/>'
    for name in "xy"
)


@pytest.fixture(params=ALGORITHMS)
def algorithm(request):
    return request.param


def search(algorithm, residuals, budget=120, variables=UNIT, root="", **options):
    """Search for small `residuals(values)`, which each method gets in the form that it needs."""
    patterns = algorithm in ("pse", "ppse")

    def function(values, *seed):
        found = np.array(residuals(values, *seed), dtype=float)
        error = math.sqrt(np.mean(found**2))
        return found if algorithm == "least-squares" else [error, found.sum()] if patterns else error

    text = f'<calibrate algorithm="{algorithm}" budget="{budget}" {SETTINGS[algorithm]} {root}>{variables}'
    return drive(text + READINGS * patterns + "</calibrate>", function, **options)


def bowl(values):
    return values[:2] - [0.3, 0.6]


def points(driven):
    return [each.point for each in driven.outcome.history]


@pytest.mark.parametrize("budget", [1, 2, 7, 61])
def test_the_budget_is_never_exceeded(algorithm, budget):
    calls = []
    found = search(algorithm, lambda values: calls.append(values) or bowl(values), budget)
    assert 1 <= len(calls) == found.summary["simulated"] <= budget
    assert found.summary["status"] == "finished"


def test_one_seed_gives_one_history_and_another_another(algorithm):
    rugged = lambda values: np.sin(9 * bowl(values)) + 2 * bowl(values) + [0, 0.01 * values[0] ** 2]  # noqa: E731
    first, again, other = (points(search(algorithm, rugged, 200, root=f'seed="{seed}"')) for seed in (1, 1, 2))
    assert first == again
    assert first != other or algorithm == "least-squares"  # It draws only to restart, and an exact fit needs none.


def test_every_kind_of_variable_stays_within_its_values(algorithm):
    variables = (
        '<variable name="x" minimum="1e-6" maximum="1e2" absolute_minimum="1e-6" absolute_maximum="1e2" scale="log" '
        'nsweeps="5" nbits="12" step="0.5" start="1"/><variable name="n" minimum="-2" maximum="2" '
        'absolute_minimum="-2" absolute_maximum="2" type="integer"/><variable name="c" choices="a,b,c"/>'
        '<variable name="fixed" minimum="4" maximum="4"/><constraint require="n != 0 or c == \'b\'"/>'
    )
    calls = []

    def residuals(values):
        calls.append(values)
        return [math.log10(values[0]) + 4, values[1] - 1, values[2] - 2]

    found = search(algorithm, residuals, 200, variables)
    x, n, c, fixed = np.array(calls).T
    assert x.min() >= 1e-6 and x.max() <= 1e2 and x.min() < 1e-3
    assert set(n) <= {-2, -1, 0, 1, 2} and set(c) <= {0, 1, 2} and set(fixed) == {4}
    assert set(c[n == 0]) <= {1}
    assert len({tuple(each) for each in calls}) == len(calls)
    assert found.summary["failed"] == 0 and found.summary["best"]["error"] < 0.9


def test_a_space_of_few_points_ends(algorithm):
    variables = '<variable name="x" choices="a,b,c"/><variable name="y" minimum="1" maximum="1"/>'
    found = search(algorithm, lambda values: [values[0] - 1, 0.5], 100, variables)
    assert found.summary["status"] == "finished" and found.summary["simulated"] <= 3
    assert found.summary["best"]["variables"]["x"] == "b"


def test_the_optimum_is_found_although_30_percent_of_the_space_crashes(algorithm):
    def residuals(values):
        return [math.nan] * 2 if 0.45 <= values[0] < 0.75 else bowl(values)

    found = search(algorithm, residuals, 500)
    best = found.summary["best"]
    assert found.summary["status"] == "finished" and found.summary["failed"] > 0
    assert best["variables"] == pytest.approx({"x": 0.3, "y": 0.6}, abs=0.1)
    assert best["error"] == pytest.approx(
        math.hypot(best["variables"]["x"] - 0.3, best["variables"]["y"] - 0.6) / 2**0.5
    )


def test_nothing_but_failures_is_a_failed_study(algorithm):
    found = search(algorithm, lambda values: [math.nan] * 2, 1000)
    assert (found.summary["status"], found.summary["best"]) == ("failed", None)
    assert found.summary["simulated"] + found.summary["probes"] <= 100


def test_the_threshold_ends_the_history(algorithm):
    found = search(algorithm, bowl, 500, root='threshold="0.12"')
    assert found.history.errors[-1] < 0.12 <= found.history.errors[:-1].min(initial=1)


def test_noise_is_kept_within_the_budget_and_no_lucky_draw_is_reported(algorithm):
    seeds = []

    def residuals(values, seed):
        seeds.append(seed)
        return [*bowl(values), 1 + 0.3 * np.random.default_rng(seed).standard_normal()]

    share = 0 if algorithm == "ppse" else 0.1
    found = search(algorithm, residuals, 300, root=f'replications="2" reevaluate="{share}"', seeded=True)
    assert len(set(seeds)) == len(seeds) == 2 * found.summary["simulated"] <= 600
    # No point truly scores under sqrt(1/3) = 0.577; the luckiest of a hundred draws is near 0.3.
    assert found.summary["best"]["error"] > 0.42


def test_a_journal_that_does_not_replay_is_kept_and_built_on(algorithm):
    earlier = search(algorithm, bowl, 30, UNIT.replace('minimum="0" maximum="1"', 'minimum="0.1" maximum="0.8"'))
    past = Past()
    past.evaluations = {each.id: each for each in earlier.outcome.history}
    calls = []
    found = search(algorithm, lambda values: calls.append(values) or bowl(values), 80, record=Record(past))
    assert points(found)[: len(points(earlier))] == points(earlier)
    assert len(calls) == found.summary["simulated"] - earlier.summary["simulated"] <= 80 - earlier.summary["simulated"]
    assert found.history.errors.min() <= earlier.history.errors.min()


MODEL = """echo "$1 $2" >> "$STUDY/calls"
if [ -e "$STUDY/hold" ] && [ $(wc -l < "$STUDY/calls") -ge $(cat "$STUDY/hold") ] && mkdir "$STUDY/held"
then sleep 1000; fi
exec awk -v x="$1" -v y="$2" 'BEGIN { if (x > 0.8 && y < 0.4) exit 1
    printf "%.17g %.17g\\n", (x - 0.3)^2 + (y - 0.6)^2 + 0.1 + 0.01 * sin(40 * x), sin(3 * x + y) }'"""


def test_killed_and_resumed_on_other_workers_it_ends_as_an_unbroken_study(folder, algorithm):
    folder.script("model", MODEL)
    readings = READINGS * (algorithm in ("pse", "ppse"))
    root = f'command="model @x@ @y@" algorithm="{algorithm}" budget="70" {SETTINGS[algorithm]}'
    folder.write("input.xml", f"<calibrate {root}>{UNIT}{readings}</calibrate>")
    folder.run("-t", 1, "-o", "whole")
    runs = len(folder.calls)
    (folder / "calls").unlink()
    for workers, hold in ((3, runs // 4), (2, 2 * runs // 3)):
        folder.write("hold", str(hold))
        process = folder.start("--no-report", "--resume", "-t", workers, "input.xml")
        wait_for((folder / "held").exists)
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()
        wait_for(lambda: not folder.litter)
        (folder / "held").rmdir()
    (folder / "hold").unlink()
    finished = {" ".join(each["values"]) for each in folder.journalled}
    before = len(folder.calls)
    folder.run("--resume", "-t", 4)
    for path in (folder / "whole").glob("*.csv"):
        assert (folder.results / path.name).read_text() == path.read_text()
    assert folder.variables == (folder / "whole/variables").read_text()
    assert not finished & set(folder.calls[before:])
    assert runs + 2 <= len(folder.calls) <= runs + 3 + 2
