"""The dichotomic search, on problems whose optimum is known."""

import math
from itertools import pairwise

import numpy as np
import pytest

from calibrator.methods.dichotomic import rewards_of
from tests.driver import drive
from tests.methods.resuming import run

AGENT = 'minimum="0" maximum="1" per_agent="true"'


def main_file(budget, *variables, root="", more=""):
    children = "".join(f'<variable name="v{place}" {text}/>' for place, text in enumerate(variables))
    return f'<calibrate algorithm="dichotomic" nagents="10" budget="{budget}" {root}>{children}{more}</calibrate>'


def intervals(driven, name):
    return [row[1:] for row in driven.conclusion.tables["intervals.csv"].rows if row[0] == name]


def best(driven):
    return list(driven.summary["best"]["variables"].values())


def bowl(x):
    return np.mean((x[0] - 0.37) ** 2 + (x[1] - 0.82) ** 2)


def noisy_bowl(x, seed):
    return bowl(x) * math.exp(0.1 * np.random.default_rng(seed).normal())


@pytest.fixture(scope="module")
def noisy():
    return drive(main_file(1000, AGENT, 'minimum="0" maximum="1"', AGENT), noisy_bowl, seeded=True)


def test_rewards_are_ranks_whatever_the_sign():
    assert rewards_of(np.array([-5.0, 7.0, math.inf, 7.0, -9.0])) == pytest.approx([0.7, 0.4, 0, 0.4, 0.9])


def test_agents_differ_in_their_own_variables_only(noisy):
    spreads = np.ptp(noisy.history.agents, axis=2)
    assert (spreads[:, 1] == 0).all()
    assert (spreads[:, 0] > 0).mean() > 0.85


def test_the_solution_is_the_midpoint_of_the_narrowest_intervals(noisy):
    assert best(noisy) == pytest.approx([0.37, 0.82, 0.5], abs=0.02)
    for name, value in zip(("v0", "v1"), best(noisy), strict=False):
        rows = intervals(noisy, name)
        assert (rows[0][0], rows[-1][1]) == (0, 1)
        assert all(left[1] == right[0] for left, right in pairwise(rows))
        low, high = noisy.summary["intervals"][name]
        assert value == pytest.approx((low + high) / 2)
        inside = [row for row in rows if low <= row[0] < high]
        assert [row[1] - row[0] for row in inside] == pytest.approx([min(b - a for a, b, *_ in rows)] * len(inside))
        assert inside[0][2] > rows[0][2] + 0.3


def test_the_solution_is_scored_on_fresh_seeds_within_the_budget(noisy):
    assert noisy.summary["simulated"] == 1000
    assert (noisy.history.agents[-10:] == np.array(best(noisy))[:, None]).all()
    assert len(set(noisy.history.errors[-10:])) == 10
    assert noisy.summary["best"]["error"] == np.median(noisy.history.errors[-10:])
    assert not noisy.conclusion.warnings


def test_an_unused_variable_stays_evenly_divided(noisy):
    rows = np.array(intervals(noisy, "v2"))
    assert rows[:, 0] == pytest.approx(np.arange(10) / 10)
    assert rows[:, 2] == pytest.approx(0.5, abs=0.1)
    assert noisy.summary["no_effect_seen"] == ["v2"]


def test_an_effect_that_the_heuristic_cannot_see_is_found_by_the_batches():
    driven = drive(
        main_file(1500, AGENT, AGENT), lambda x: np.mean((x[0] - 0.9) ** 2 + abs(x[0] - 0.5) * abs(x[1] - 0.2))
    )
    assert best(driven) == pytest.approx([0.9, 0.2], abs=0.05)


def test_a_maximised_objective_where_part_of_the_space_fails():
    text = main_file(1000, AGENT, AGENT, more='<objective name="food" index="1" maximize="true"/>')
    driven = drive(text, lambda x: math.nan if x[0].mean() > 0.6 else 1000 - bowl(x))
    assert best(driven) == pytest.approx([0.37, 0.82], abs=0.02)
    assert driven.summary["best"]["error"] == pytest.approx(-1000)


def test_log_scales_integers_choices_and_fixed_variables():
    text = main_file(
        2000,
        'minimum="1e-6" maximum="1" scale="log" per_agent="true"',
        'minimum="1000001" maximum="1000035" type="integer" per_agent="true"',
        'choices="a,b,c" per_agent="true"',
        'minimum="4" maximum="4" per_agent="true"',
    )
    driven = drive(text, lambda x: np.mean(abs(np.log10(x[0]) + 4.3) + abs(x[1] - 1000023) / 5 + (x[2] != 2)))
    assert best(driven) == [pytest.approx(10**-4.3, rel=0.1), 1000023, "c", 4]
    assert [value for low, high, *_ in intervals(driven, "v1") for value in range(low, high + 1)] == list(
        range(1000001, 1000036)
    )
    assert [row[:2] for row in intervals(driven, "v2")] == [["a", "a"], ["b", "b"], ["c", "c"]]


@pytest.mark.parametrize("root", ["", 'npopulation="1"'])
def test_global_variables_alone(root):
    assert best(drive(main_file(600, *['minimum="0" maximum="1"'] * 2, root=root), bowl)) == pytest.approx(
        [0.37, 0.82], abs=0.03
    )


@pytest.mark.parametrize("budget", [1, 2, 11, 101])
def test_any_budget_ends_with_a_scored_solution(budget):
    driven = drive(main_file(budget, AGENT, AGENT), noisy_bowl, seeded=True)
    assert driven.summary["simulated"] == budget
    assert (driven.history.agents[-1] == np.array(best(driven))[:, None]).all()


@pytest.mark.parametrize("seeded", [False, True])
@pytest.mark.parametrize("variable", [AGENT, 'minimum="0" maximum="1"'])
def test_a_study_too_short_to_settle_reports_its_best_run_with_a_true_score(variable, seeded):
    def error(x, seed=None):
        return np.mean((x[0] - 0.05) ** 2 + 0.01 * x[1]) * (1 + 0.01 * math.sin(seed or 0))

    driven = drive(main_file(12, variable, variable), error, seeded=seeded)
    # Mid-range scores 0.2075.
    assert driven.summary["best"]["error"] == pytest.approx(error(best(driven)), rel=0.011)
    assert driven.summary["best"]["error"] < min(0.1, 1.5 * driven.history.errors.min())
    assert driven.summary["simulated"] <= 12
    assert "the best point shown is that of the best run" in driven.conclusion.warnings[0]


@pytest.mark.parametrize("variable", [AGENT, 'minimum="0" maximum="1"'])
def test_the_run_that_passed_the_threshold_is_the_best(variable):
    driven = drive(main_file(400, variable, variable, root='threshold="0.001"'), bowl)
    assert driven.summary["best"]["error"] == driven.history.errors[-1] < 0.001


def test_a_weak_slope_is_seen_and_an_idle_variable_is_not():
    def error(x, seed):
        return 1000 + x[0].mean() + 0.9 * np.random.default_rng(seed).normal()

    seen = [drive(main_file(400, AGENT, AGENT, root=f'seed="{seed}"'), error, seeded=True) for seed in range(12)]
    idle = [each.summary["no_effect_seen"] for each in seen]
    # Looking only for any difference between the ten intervals, it is seen one time in six.
    assert idle.count(["v1"]) >= 6
    assert all("v1" in names for names in idle)


def test_an_interrupted_study_reports_a_solution_with_its_own_score():
    driven = run(main_file(2000, AGENT, AGENT), bowl, stop_at=700)
    assert driven.summary["status"] == "interrupted"
    assert driven.summary["best"]["error"] == pytest.approx(bowl(best(driven)))
    assert best(driven) == pytest.approx([0.37, 0.82], abs=0.05)


def test_an_infeasible_solution_is_not_reported_as_best():
    text = main_file(300, *['minimum="0" maximum="1"'] * 2, more='<constraint require="v1 != 0.5"/>')
    driven = drive(text, lambda x: abs(x[0] - 0.3))
    assert driven.summary["best"]["error"] == driven.history.errors.min()
    assert any("solution" in warning for warning in driven.conclusion.warnings)


def test_a_raised_budget_replays_and_scores_again():
    before = run(main_file(400, AGENT, AGENT), noisy_bowl, seeded=True)
    after = run(main_file(415, AGENT, AGENT), noisy_bowl, seeded=True, after=before)
    assert after.history.agents[:400].tolist() == before.history.agents.tolist()
    assert after.summary["best"]["error"] == np.median(after.history.errors[405:])


def test_a_journal_that_does_not_replay_is_learnt_from():
    before = run(main_file(1000, AGENT, AGENT, AGENT, root='npopulation="40"'), bowl)
    before.spoil(0)
    after = run(main_file(1100, AGENT, AGENT, AGENT, root='npopulation="40"'), bowl, after=before)
    # The last run, of the solution, is free if that was run before.
    assert after.summary["simulated"] == 1099 + after.history.simulated[-1]
    assert best(after) == pytest.approx([0.37, 0.82, 0.5], abs=0.02)
    assert after.summary["no_effect_seen"] == ["v2"]


def test_the_solutions_outputs_are_those_that_its_error_rests_on():
    text = (
        '<calibrate algorithm="dichotomic" budget="300"><objective name="food" maximize="true"/>'
        '<variable name="x" minimum="0" maximum="1"/></calibrate>'
    )
    best = drive(text, lambda x, seed: [np.random.default_rng(seed).normal(9 - abs(x[0] - 0.3), 0.1)], seeded=True)
    assert best.summary["best"]["outputs"] == {"food": -best.summary["best"]["error"]}
