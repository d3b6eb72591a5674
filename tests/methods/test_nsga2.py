from dataclasses import replace

import numpy as np
import pytest

from calibrator.methods import create
from calibrator.methods.base import Problem, Results
from calibrator.study.model import Experiment
from tests.benchmarks.exploration_problems import (
    TWO_OBJECTIVES,
    bowl,
    inverted_generational_distance,
    main_file,
    zdt,
    zdt_front,
)
from tests.driver import drive, study_of

SCHEDULES = pytest.mark.parametrize("schedule", ["generational", "steady", "islands"])


def front_of(run):
    table = run.conclusion.tables["pareto.csv"]
    return np.array(table.rows), table.points


@pytest.mark.parametrize(
    ("number", "schedule", "variant", "distance"),
    [
        (1, "generational", "default", 0.015),
        (2, "steady", "default", 0.015),
        (3, "islands", "default", 0.015),
        (1, "generational", "paper", 0.05),
    ],
)
def test_it_converges_on_a_known_front(number, schedule, variant, distance):
    text = main_file("nsga2", 5, 0, 1, TWO_OBJECTIVES, budget=3000, schedule=schedule, variant=variant)
    found, _ = front_of(drive(text, zdt(number, 2, 5)))
    assert inverted_generational_distance(found, zdt_front(number)) < distance


def test_the_front_is_every_evaluation_that_none_dominates():
    def three(x):
        return [np.nan] * 3 if x[0] < 0.3 else [round(x[0], 1), x[1], 2 - x[0] - x[1] + x[2]]

    run = drive(main_file("nsga2", 3, 0, 1, TWO_OBJECTIVES + '<objective name="h" index="3"/>', budget=400), three)
    good = {tuple(x): np.array(three(x)) for x in run.history.values if x[0] >= 0.3}
    everything = np.array(list(good.values()))
    expected = [x for x, f in good.items() if not ((everything <= f).all(axis=1) & (everything < f).any(axis=1)).any()]
    found, points = front_of(run)
    assert sorted(map(tuple, points)) == sorted(expected)
    assert found.tolist() == [three(x) for x in points] == sorted(found.tolist())


def test_objectives_are_shown_unweighted_and_with_their_own_sign():
    objectives = """<objective name="gain" index="1" maximize="true" weight="3"/>
    <objective name="cost" index="2" weight="0.7"/><objective name="miss" index="3" target="2" weight="1e-3"/>"""
    run = drive(
        main_file("nsga2", 2, 0, 1, objectives, budget=600), lambda x: [round(x[0], 12), round(x[0] ** 2, 5), x[1]]
    )
    found, points = front_of(run)
    assert run.conclusion.tables["pareto.csv"].columns == ("gain", "cost", "miss")
    assert found[:, :2].tolist() == [[round(x[0], 12), round(x[0] ** 2, 5)] for x in points]
    assert found[:, 2] == pytest.approx(2 - points[:, 1])
    assert np.ptp(found[:, 0]) > 0.95


def test_experiments_are_shown_without_their_weights():
    experiments = tuple(Experiment(name=name, weight=weight) for name, weight in [("a", 4.0), ("b", 0.5), ("c", 0.0)])
    study = replace(study_of(main_file("nsga2", 1, 0, 1, budget=9)), experiments=experiments)
    weighted, flags = np.array([[4.0, 1.0, 0.0], [8.0, 0.5, 0.0], [8.0, 1.0, 0.0]]), np.ones(3, dtype=bool)
    values = np.arange(3.0)[:, None]
    history = Results(np.arange(3), values, weighted.sum(axis=1), weighted, values[:, :0], flags, ~flags, [None] * 3)
    table = create(Problem(study, 9, objectives=("a", "b", "c"))).conclude(history).tables["pareto.csv"]
    assert table.rows == [(1.0, 2.0, ""), (2.0, 1.0, "")]


@SCHEDULES
def test_one_objective_finds_the_optimum_beside_failures(schedule):
    error, centre, _ = bowl(1, 3, 10.0)
    text = main_file("nsga2", 3, -1, 1, budget=1500, schedule=schedule)
    run = drive(text, lambda x: np.nan if x[0] > 0.4 else error(x))
    found, points = front_of(run)
    assert found.tolist() == [[run.history.errors.min()]]
    assert points[0] == pytest.approx(centre, abs=2e-3)


@SCHEDULES
def test_a_noisy_front_is_not_made_of_lucky_draws(schedule):
    objectives = zdt(1, 1, 3)
    text = main_file("nsga2", 3, 0, 1, TWO_OBJECTIVES, budget=2000, schedule=schedule)
    run = drive(text, lambda x, seed: objectives(x) + 0.1 * np.random.default_rng(seed).normal(size=2), seeded=True)
    found, points = front_of(run)
    # A front of single draws lies about 0.15 too low.
    assert abs(np.mean(found - objectives(points))) < 0.05
    assert inverted_generational_distance(objectives(points), zdt_front(1)) < 0.1


def test_a_front_of_single_noisy_draws_is_said_to_be():
    run = drive(main_file("nsga2", 2, 0, 1, TWO_OBJECTIVES, budget=10), lambda x, seed: x + seed % 7, seeded=True)
    assert run.conclusion.warnings[0].startswith("no point of the front was run again")


@pytest.mark.parametrize(("variant", "reevaluate"), [("default", 0), ("paper", 0.2)])
def test_a_freak_result_does_not_stay(variant, reevaluate):
    objectives, freaks = zdt(1, 1, 3), iter([[-100.0, -100.0]] * 3)
    text = main_file("nsga2", 3, 0, 1, TWO_OBJECTIVES, budget=600, variant=variant, reevaluate=reevaluate)
    found, points = front_of(drive(text, lambda x, seed: next(freaks, objectives(x)), seeded=True))
    assert len(found) > 5
    assert found == pytest.approx(objectives(points))
