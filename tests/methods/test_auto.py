import subprocess
import sys
import zlib

import numpy as np
import pytest

import calibrator
from calibrator.methods.auto import Auto
from calibrator.methods.base import Problem, Results
from calibrator.methods.cmaes import Cmaes
from tests.driver import drive, study_of
from tests.methods.resuming import run


def main_file(variables, root="", children=""):
    """A number of variables from −2 to 2, or the attributes of each."""
    variables = ['minimum="-2" maximum="2"'] * variables if isinstance(variables, int) else variables
    lines = "".join(f'<variable name="x{place}" {each}/>' for place, each in enumerate(variables))
    return f"<calibrate {root}>{lines}{children}</calibrate>"


def rosenbrock(x):
    return float(np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2))


def rastrigin(x):
    return float(np.sum(10 + x**2 - 10 * np.cos(2 * np.pi * x)))


def ellipsoid(centre, condition=100):
    """A tilted bowl whose minimum is 0, at the centre."""
    count = len(centre)
    axes = np.linalg.qr(np.random.default_rng(0).standard_normal((count, count)))[0]
    axes = axes * condition ** np.linspace(0, 0.5, count)
    return lambda x: float(np.sum(((x - centre) @ axes) ** 2))


def best(driven):
    return driven.history.values[driven.history.errors.argmin()]


def results_of(values, function):
    errors, count = np.array([function(x) for x in values]), len(values)
    flags = np.ones(count, dtype=bool)
    return Results(np.full(count, -1), values, errors, errors[:, None], values[:, :0], flags, ~flags, [None] * count)


BOWL = np.array([0.3, -0.8, 1.1, 0.5, -1.4])


@pytest.mark.parametrize(
    ("function", "budget", "answer"),
    [
        pytest.param(ellipsoid(BOWL, 1e6), 120, BOWL, id="ill-conditioned"),
        pytest.param(lambda x: ellipsoid(BOWL)(x) ** 0.5, 120, BOWL, id="an RMSE that reaches 0"),
        pytest.param(lambda x: ellipsoid(BOWL)(x) - 1000, 120, BOWL, id="negative"),
        pytest.param(rosenbrock, 300, np.ones(4), id="curved valley"),
        pytest.param(lambda x: 1e-30 * rosenbrock(x), 300, np.ones(4), id="tiny"),
        pytest.param(lambda x: 1e200 * rosenbrock(x), 300, np.ones(4), id="huge"),
        pytest.param(lambda x: 1e308 if x[0] < -0.1 else rosenbrock(x), 300, np.ones(4), id="penalty"),
        pytest.param(lambda x: np.abs(x - BOWL[:3]).max(), 400, BOWL[:3], id="kinks"),
        pytest.param(lambda x: np.sum((x - [3, -0.5, -9]) ** 2), 40, [2, -0.5, -2], id="on bounds"),
        pytest.param(lambda x: rastrigin(2.5 * (x - BOWL[:3])), 450, BOWL[:3], id="a thousand additive minima"),
        pytest.param(lambda x: (x[0] - 1.5) ** 2 / 9 - np.cos(9 * (x[0] - 1.5)), 100, [1.5], id="one variable"),
    ],
)
def test_it_finds_the_minimum(function, budget, answer):
    result = calibrator.minimize(function, [(-2, 2)] * len(answer), budget=budget, seed=1)
    assert result.x == pytest.approx(answer, abs=2e-3)
    assert result.evaluations == budget


def test_it_leaves_the_minimum_that_it_starts_in():
    def wells(x):
        return -np.exp(-4 * np.sum(x**2)) - 2 * np.exp(-4 * np.sum((x - [1.3, -1.2]) ** 2))

    assert calibrator.minimize(wells, [(-2, 2)] * 2, budget=300).x == pytest.approx([1.3, -1.2], abs=1e-3)


def test_it_crosses_plateaus():
    result = calibrator.minimize(
        lambda x: np.floor(3 * ellipsoid(BOWL[:3])(x) ** 0.5), [(-2, 2)] * 3, budget=400, threshold=0.5
    )
    assert result.error == 0


def test_five_digits_of_output_are_enough():
    result = calibrator.minimize(lambda x: float(f"{1 + rosenbrock(x):.5g}"), [(-2, 2)] * 4, budget=400)
    assert rosenbrock(result.x) < 2e-4


def test_a_format_that_rounds_the_values():
    driven = drive(main_file(['minimum="-2" maximum="2" precision="1"'] * 4, 'budget="200"'), ellipsoid(BOWL[:4]))
    assert best(driven).tolist() == BOWL[:4].tolist()


@pytest.mark.parametrize(
    ("variable", "count"),
    [('minimum="-2" maximum="2" precision="1"', 41), ('minimum="1" maximum="1.000000000000001"', 6)],
)
def test_a_real_variable_with_few_values_is_tried_once_over(variable, count):
    driven = drive(main_file([variable], 'budget="200"'), lambda x: (x[0] - 0.3) ** 2)
    assert len(set(driven.history.values[:, 0].tolist())) == count
    assert len(driven.history.values) <= count + 1  # −0.0 is written differently from 0.0.
    assert "it finds no untried point" in driven.heard.notes[-1]


def test_what_a_constraint_forbids_is_not_tried_once_over():
    text = main_file(['type="integer" minimum="1" maximum="3000"'], 'budget="50"', '<constraint require="x0 &lt; 9"/>')
    history = drive(text, lambda x: 1.0).history
    assert sorted(history.values[history.simulated, 0]) == list(range(1, 9))
    assert history.infeasible.sum() < 1500


def test_fifty_variables():
    centre = np.linspace(-1, 1, 50)
    driven = drive(main_file(50, 'budget="1500" threshold="1e-3"'), ellipsoid(centre, 4))
    assert driven.history.errors.min() < 1e-3


def test_hundreds_of_variables():
    driven = drive(main_file(300, 'budget="400"'), lambda x: np.sum((x[:10] - 1.5) ** 2))
    assert "too many for a quadratic model" in driven.heard.notes[0]
    assert driven.history.errors.min() < 0.2 * driven.history.errors[0]


@pytest.mark.parametrize(
    ("function", "answer"),
    [
        pytest.param(
            lambda x: np.nan if zlib.crc32(x.tobytes()) % 10 < 3 else ellipsoid(BOWL[:4])(x), BOWL[:4], id="at random"
        ),
        pytest.param(lambda x: np.nan if x @ x < 1.5 else ellipsoid(BOWL[:4])(x), BOWL[:4], id="around the centre"),
        pytest.param(lambda x: np.nan if x.sum() > 1 else np.sum((x - 1) ** 2), [0.25] * 4, id="beyond the minimum"),
    ],
)
def test_runs_that_fail(function, answer):
    lowest = np.nan_to_num(function(np.array(answer)))
    result = calibrator.minimize(function, [(-2, 2)] * 4, budget=400, threshold=lowest + 1e-5)
    assert result.x == pytest.approx(answer, abs=0.01)


@pytest.mark.parametrize(
    ("require", "function", "answer"),
    [
        ("x0 + x1 + x2 + x3 &lt;= 1", lambda x: np.sum((x - 1) ** 2), [0.25] * 4),
        ("x0**2 + x1**2 + x2**2 + x3**2 &lt;= 1", lambda x: x.sum() + 5, [-0.5] * 4),
        ("x0 &lt; x1 and x2 &lt; x3", lambda x: np.sum((x - [2, -1, 0, -1]) ** 2), [0.5, 0.5, -0.5, -0.5]),
        ("x0 &lt; x1 &lt; x2 &lt; x3", lambda x: np.sum((x - [-1, 2, 1, 0]) ** 2), [-1, 1, 1, 1]),
    ],
)
def test_a_minimum_on_a_constraint(require, function, answer):
    driven = drive(main_file(4, 'budget="50"', f'<constraint require="{require}"/>'), function)
    assert best(driven) == pytest.approx(answer, abs=2e-3)
    assert driven.history.infeasible.sum() < 100


def test_constraints_that_nothing_meets_end_the_study():
    driven = drive(main_file(2, 'budget="50"', '<constraint require="x0 > 3"/>'), np.sum)
    assert driven.outcome.status == "failed"
    assert not driven.history.simulated.any()


INTEGER = 'type="integer" minimum="-20" maximum="20"'
REAL = 'minimum="-2" maximum="2"'


def test_integers_coupled_to_real_variables():
    answer = np.array([3, -7, 12, 0.3, -0.4, 0.7])
    driven = drive(main_file([INTEGER] * 3 + [REAL] * 3, 'budget="400" threshold="1e-9"'), ellipsoid(answer))
    assert best(driven) == pytest.approx(answer, abs=1e-4)


def test_only_integers_and_no_point_twice():
    answer = np.array([3, -7, 12, 0, 5, -2])
    driven = drive(main_file([INTEGER] * 6, 'budget="300"'), ellipsoid(answer, 30))
    assert best(driven).tolist() == answer.tolist()
    assert len(np.unique(driven.history.values, axis=0)) == len(driven.history.values) == 300


def test_a_choice_that_wins_only_once_the_others_follow():
    def function(x):
        return [3, 1, 4, 0, 2][int(x[0])] / 5 + np.sum((x[1:] - [0.5, -1, 0, 1.2, -0.3][int(x[0])]) ** 2)

    driven = drive(main_file(['choices="a,b,c,d,e"', REAL, REAL], 'budget="300" threshold="1e-9"'), function)
    assert best(driven) == pytest.approx([3, 1.2, 1.2], abs=1e-4)


@pytest.mark.parametrize("root", ["", 'budget="1000"', 'npopulation="5"', 'algorithm="cmaes" budget="1000"'])
def test_a_tiny_space_is_tried_once_over(root):
    variables = ['choices="a,b,c"', 'type="integer" minimum="1" maximum="8" scale="log"']
    driven = drive(main_file(variables, root), lambda x: zlib.crc32(x.tobytes()))
    assert sorted(driven.history.values.tolist()) == [[a, b] for a in range(3) for b in range(1, 9)]
    assert driven.outcome.status == "finished"


@pytest.mark.parametrize("algorithm", ["auto", "cmaes"])
@pytest.mark.parametrize("seeded", [False, True])
def test_every_variable_fixed(algorithm, seeded):
    text = main_file(['minimum="3" maximum="3"'], f'algorithm="{algorithm}" budget="100"')
    driven = drive(text, lambda x, seed=0: x[0], seeded=seeded)
    assert driven.summary["best"]["error"] == 3
    assert len(driven.history.errors) <= (10 if seeded else 1)


@pytest.mark.parametrize("algorithm", ["auto", "cmaes"])
@pytest.mark.parametrize("budget", [1, 2, 7, 60])
def test_it_begins_at_the_start_and_keeps_fixed_variables(algorithm, budget):
    seen = []
    bounds = [(1e-9, 10), (5, 5), (-3, 4)]
    scale, start = ["log", "linear", "linear"], [0.003, 5, 0.7]
    options = {"algorithm": algorithm, "budget": budget, "scale": scale, "start": start}
    calibrator.minimize(lambda x: seen.append(x.tolist()) or rosenbrock(x), bounds, **options)
    assert seen[0] == start
    assert [x[1] for x in seen] == [5] * budget


def test_a_budget_below_the_first_design_still_descends():
    # One step of 0.8 along each axis, kept where it helps, leaves 20 × 0.2².
    assert calibrator.minimize(lambda x: np.sum((x - 1) ** 2), [(-2, 2)] * 20, budget=21).error == pytest.approx(0.8)


def test_without_a_budget_it_says_so_and_stops_once_restarts_agree():
    driven = drive(main_file(5), ellipsoid(BOWL))
    first, last = driven.heard.notes
    assert first.startswith("auto: quadratic-model searches")
    assert "at most 1,200 evaluations" in first
    assert "restarts agree" in last
    assert len(driven.history.errors) < 400
    assert best(driven) == pytest.approx(BOWL, abs=1e-5)


def test_a_plateau_is_no_agreement():
    driven = drive(main_file(2), lambda x: min(1.0, 25 * np.sum((x - [1.3, -0.6]) ** 2)))
    assert best(driven) == pytest.approx([1.3, -0.6], abs=1e-4)


def test_restarts_that_disagree_do_not_stop_it():
    tilt = np.array([[0.8, 0.6, 0], [-0.6, 0.8, 0.3], [0.2, 0, 1]])
    assert len(drive(main_file(3), lambda x: rastrigin(4 * tilt @ (x - BOWL[:3]))).history.errors) == 800


@pytest.mark.parametrize(("width", "rounds"), [(4, 70), (16, 40), (64, 35)])
def test_wide_batches_are_full_and_save_rounds(width, rounds):
    method = Auto(Problem(study_of(main_file(4, f'npopulation="{width}"')), 10_000, 10_000))
    lowest, seen = np.inf, set()
    for _ in range(rounds):
        values = method.ask()
        assert len(values) % width == 0
        assert seen.isdisjoint(map(bytes, values))
        seen.update(map(bytes, values))
        method.tell(results := results_of(values, rosenbrock))
        if (lowest := min(lowest, results.errors.min())) < 1e-6:
            break
    assert lowest < 1e-6


@pytest.mark.parametrize("kind", [Auto, Cmaes])
def test_it_builds_on_adopted_points(kind):
    def needle(x):
        return -np.exp(-400 * np.sum((x - BOWL[:3]) ** 2))

    method = kind(Problem(study_of(main_file(3)), 500, 500))
    method.tell(results_of(method.ask(), needle))
    outstanding = method.ask()
    method.adopt(results_of(BOWL[None, :3] + 0.03, needle))
    method.tell(results_of(outstanding, needle))
    for _ in range(150):
        method.tell(results_of(method.ask(), needle))
    assert method.archive.lowest == pytest.approx(-1, abs=1e-3)


@pytest.mark.parametrize("root", ["", 'npopulation="6"', 'algorithm="cmaes"'])
def test_a_raised_budget_replays(root):
    def function(x):
        calls.append(x)
        return rastrigin(x) + x[0] * x[1]

    calls = []
    whole = run(main_file(2, f'budget="300" {root}'), function)
    short = run(main_file(2, f'budget="170" {root}'), function)
    calls.clear()
    resumed = run(main_file(2, f'budget="300" {root}'), function, after=short)
    assert resumed.history.values.tolist() == whole.history.values.tolist()
    assert len(calls) == 130


DAYS = np.arange(12.0)
DECAY = 1.5 * np.exp(-0.3 * DAYS) + 0.02 * np.cos(5 * DAYS)


def decay(x):
    return x[0] * np.exp(-x[1] * DAYS) - DECAY


def test_residuals_go_straight_to_least_squares():
    variables = ['minimum="0" maximum="4"', 'minimum="0" maximum="2"']
    chosen = drive(main_file(variables, 'budget="40"'), decay)
    named = drive(main_file(variables, 'budget="40" algorithm="least-squares"'), decay)
    assert chosen.heard.notes[0] == "auto: least squares with restarts, since the residuals are known"
    assert chosen.history.values.tolist() == named.history.values.tolist()
    assert chosen.summary["standard_errors"] == named.summary["standard_errors"]


def test_residuals_are_noticed_after_a_failed_start():
    variables = ['minimum="0" maximum="4"', 'minimum="0" maximum="2"']
    driven = drive(main_file(variables, 'budget="80"'), lambda x: np.nan if x[1] > 0.9 else decay(x))
    assert "least squares" in driven.heard.notes[0]
    assert best(driven) == pytest.approx([1.5, 0.3], abs=0.03)


def test_under_noise_the_answer_is_well_within_the_noise():
    true = ellipsoid(BOWL[:3])
    driven = drive(
        main_file(3, 'budget="600"'), lambda x, seed: true(x) + np.random.default_rng(seed).normal(), seeded=True
    )
    assert "noisy" in driven.heard.notes[0]
    assert true(np.array(list(driven.summary["best"]["variables"].values()))) < 0.05


def test_noise_with_choices():
    def function(x, seed):
        return [2, 0, 3][int(x[0])] + (x[1] - 1) ** 2 + 0.3 * np.random.default_rng(seed).normal()

    found = drive(main_file(['choices="a,b,c"', REAL], 'budget="400"'), function, seeded=True).summary["best"]
    assert found["variables"] == {"x0": "b", "x1": pytest.approx(1, abs=0.35)}


def test_noise_that_was_not_declared():
    rng, true = np.random.default_rng(1), ellipsoid(BOWL[:3])
    assert true(calibrator.minimize(lambda x: true(x) + 0.01 * rng.normal(), [(-2, 2)] * 3, budget=400).x) < 0.02


def test_pycma_leaves_no_trace(tmp_path):
    script = """
import sys, numpy as np, calibrator
state = np.random.get_state()[1].tobytes(), np.random.get_state()[2]
calibrator.minimize(lambda x: abs(x).sum() + np.cos(9 * x[0] * x[1]), [(-1, 2)] * 2, budget=300)
calibrator.minimize(lambda x: x @ x, [(-1, 2)] * 400, budget=200, algorithm="cmaes")
assert state == (np.random.get_state()[1].tobytes(), np.random.get_state()[2])
assert not {"cma", "matplotlib.pyplot", "scipy.stats"} & set(sys.modules)
"""
    (tmp_path / "cma_signals.in").write_text("not options")
    done = subprocess.run([sys.executable, "-W", "error", "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
    assert [path.name for path in tmp_path.iterdir()] == ["cma_signals.in"]
