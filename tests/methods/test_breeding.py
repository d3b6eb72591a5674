"""What profile, pse and nsga2 share."""

import pickle

import numpy as np
import pytest

from calibrator.methods import create
from calibrator.methods.base import Problem, Results
from tests.driver import drive, study_of

pytestmark = pytest.mark.parametrize("algorithm", ["profile", "pse", "nsga2"])
VARIANTS = pytest.mark.parametrize("variant", ["default", "paper"])
SCHEDULES = pytest.mark.parametrize("schedule", ["generational", "steady", "islands"])
READINGS = {
    "profile": '<objective name="f" index="1"/>',
    "pse": '<observable name="f" index="1" step="0.02"/><observable name="g" index="2" step="0.02"/>',
    "nsga2": '<objective name="f" index="1"/><objective name="g" index="2"/>',
}
TABLES = {"profile": "profile.csv", "pse": "patterns.csv", "nsga2": "pareto.csv"}
REALS = "".join(f'<variable name="{name}" minimum="0" maximum="1"/>' for name in "abcd")
MIXED = """<variable name="fixed" minimum="7" maximum="7"/><variable name="a" minimum="1e-3" maximum="1" scale="log"/>
<variable name="n" minimum="-2" maximum="3" type="integer"/><variable name="c" choices="x,y,z"/>"""


def text(algorithm, attributes, variables=REALS):
    profile = 'profile="a"' * (algorithm == "profile")
    return f'<calibrate algorithm="{algorithm}" {profile} {attributes}>{variables}{READINGS[algorithm]}</calibrate>'


def two(x):
    return np.stack([((x - 0.25) ** 2).sum(axis=-1), ((x - 0.75) ** 2).sum(axis=-1)], axis=-1)


def method_for(algorithm, attributes, variables=REALS, **problem):
    study = study_of(text(algorithm, attributes, variables))
    return create(Problem(study, **{"budget": study.budget, **problem}, objectives=("f", "g")))


def results_of(values, first=None):
    n, numbers = len(values), two(values)
    ids = np.full(n, -1) if first is None else np.arange(first, first + n)
    return Results(ids, values, numbers[:, 0], numbers, numbers, np.ones(n, bool), np.zeros(n, bool), [None] * n)


@pytest.mark.parametrize(
    ("attributes", "lines"),
    [
        ('npopulation="7" ngenerations="5"', 35),
        ('nsimulations="53"', 53),
        ('npopulation="2" ngenerations="9" nsimulations="100"', 18),
        ('npopulation="50" ngenerations="9" budget="3"', 3),
        ('ngenerations="2"', 100),
    ],
)
@SCHEDULES
def test_its_length(algorithm, attributes, lines, schedule):
    assert len(drive(text(algorithm, f'{attributes} schedule="{schedule}"'), two).history.ids) == lines


@VARIANTS
@SCHEDULES
def test_mixed_variables_failures_and_constraints(algorithm, variant, schedule):
    attributes = f'budget="250" variant="{variant}" schedule="{schedule}"'
    variables = MIXED.replace('scale="log"', 'scale="log" start="0.5"') + '<constraint require="n != 0 or a > 0.1"/>'
    run = drive(text(algorithm, attributes, variables), lambda x: two(x[1:]) * (np.nan if x[3] == 0 else 1))
    history, points = run.history, run.conclusion.tables[TABLES[algorithm]].points
    assert history.values[0, :2].tolist() == [7, 0.5]
    assert (history.values[:, 1] == 0.5).sum() < 30
    assert history.simulated.sum() == 250
    assert (~history.simulated & ~history.infeasible).sum() < 15
    assert set(history.values[:, 2]) == {-2, -1, 0, 1, 2, 3}
    assert len(points) > 3
    assert set(map(tuple, points)) <= set(map(tuple, history.values[history.ok]))


@VARIANTS
@SCHEDULES
def test_a_small_discrete_space_ends_when_every_point_is_known(algorithm, variant, schedule):
    variables = """<variable name="a" minimum="0" maximum="3" type="integer"/><variable name="c" choices="x,y"/>
    <variable name="rounded" minimum="0.06" maximum="0.34" format="%.1f"/>"""
    run = drive(text(algorithm, f'budget="1000" variant="{variant}" schedule="{schedule}"', variables), two)
    assert len(np.unique(run.history.values, axis=0)) == 24
    assert len(run.history.ids) < 150
    assert run.conclusion.warnings == []


@VARIANTS
def test_one_free_variable_gives_few_repeats(algorithm, variant):
    run = drive(
        text(algorithm, f'budget="300" variant="{variant}"', '<variable name="a" minimum="0" maximum="1"/>'), two
    )
    assert run.history.simulated.sum() == 300
    assert len(run.history.ids) < 330


@VARIANTS
def test_a_coarse_format_gives_few_repeats(algorithm, variant):
    variables = REALS.replace("/>", ' format="%.1f"/>')
    assert len(drive(text(algorithm, f'budget="400" variant="{variant}"', variables), two).history.ids) < 410


@VARIANTS
@pytest.mark.parametrize("noisy", [False, True])
def test_only_failures_give_an_empty_table(algorithm, variant, noisy):
    run = drive(text(algorithm, f'budget="40" variant="{variant}"'), lambda *_: [np.nan] * 2, seeded=noisy)
    assert len(run.conclusion.tables[TABLES[algorithm]].rows) == 0


@VARIANTS
@pytest.mark.parametrize("noisy", [False, True])
def test_it_breeds_any_number_at_any_time(algorithm, variant, noisy):
    method = method_for(algorithm, f'budget="400" variant="{variant}"', noisy=noisy)
    assert method.kept().shape == (0, 4)
    assert len(method.conclude(results_of(np.empty((0, 4)))).tables[TABLES[algorithm]].rows) == 0
    waiting = np.concatenate([method.breed(1) for _ in range(100)])
    assert len(np.unique(waiting, axis=0)) == 100
    for number in range(99, 0, -1):
        method.absorb(results_of(waiting[[number]], number))
        assert method.breed(number % 7).shape == (number % 7, 4)
    method.absorb(results_of(method.breed(300)))
    assert method.breed(5000).shape == (5000, 4)


@VARIANTS
def test_it_builds_on_adopted_points(algorithm, variant):
    method = method_for(algorithm, f'budget="1000" variant="{variant}"')
    known = 0.5 + 0.02 * np.random.default_rng(1).normal(size=(300, 4))
    method.adopt(results_of(known))
    # Of uniform points, one in 125 would have its last three values this near.
    assert (np.abs(method.breed(400)[:, 1:] - 0.5) < 0.1).all(axis=1).mean() > 0.2


@VARIANTS
@pytest.mark.parametrize("noisy", [False, True])
def test_an_island_is_small_and_leaves_the_mainland_alone(algorithm, variant, noisy):
    attributes = f'budget="30000" npopulation="2000" variant="{variant}"' + ' nbins="5000"' * (algorithm == "profile")
    method, twin = (method_for(algorithm, attributes, noisy=noisy) for _ in range(2))
    for each in (method, twin):
        each.adopt(results_of(np.random.default_rng(1).random((24_000, 4))))
    island = method.island(np.random.default_rng(2))
    twin.island(np.random.default_rng(3))
    packed = pickle.dumps(island)
    assert len(packed) < 100_000
    for traveller in (island, pickle.loads(packed)):
        for _ in range(30):
            traveller.absorb(results_of(traveller.breed(1)))
    assert np.array_equal(method.breed(50), twin.breed(50))


def test_raising_the_budget_leaves_the_first_proposals_as_they_were(algorithm):
    histories = []
    for budget in (300, 5000):
        method, batches = method_for(algorithm, f'budget="{budget}"', first_budget=300, noisy=True), []
        while sum(map(len, batches)) < 300:
            batches.append(method.ask())
            method.tell(results_of(batches[-1], sum(map(len, batches[:-1]))))
        histories.append(np.concatenate(batches))
    assert np.array_equal(*histories)
