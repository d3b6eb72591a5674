import math
from collections import Counter

import numpy as np
import pytest

from calibrator.methods.pse import HitMap
from tests.benchmarks.exploration_problems import FUNNEL_OBSERVABLES, funnel, main_file
from tests.driver import drive


def test_the_map_counts_hits_and_keeps_first_records_as_it_grows():
    rng, hit_map, hits, first = np.random.default_rng(1), HitMap(2, 1), Counter(), {}
    for count in (0, 1, 1, 5, 300, 1, 2000, 0, 40):
        cells, records = rng.integers(-15, 15, size=(count, 2)), rng.random((count, 1))
        hit_map.add(cells, records)
        for cell, record in zip(map(tuple, cells.tolist()), records.tolist(), strict=True):
            hits[cell] += 1
            first.setdefault(cell, record)
    assert list(map(tuple, hit_map.cells.tolist())) == list(hits)
    assert hit_map.hits.tolist() == list(hits.values())
    assert hit_map.records.tolist() == list(first.values())


@pytest.mark.parametrize("schedule", ["generational", "steady", "islands"])
def test_it_finds_nearly_all_of_a_funnel(schedule):
    # Of these 320 patterns, uniform points would find about 120.
    run = drive(main_file("pse", 5, 0, 1, FUNNEL_OBSERVABLES, budget=3000, schedule=schedule), funnel(3, levels=20))
    assert 300 <= run.summary["patterns"] <= 320


def test_the_published_operators_beat_uniform_points():
    observe = funnel(0)
    run = drive(main_file("pse", 5, 0, 1, FUNNEL_OBSERVABLES, budget=3000, variant="paper"), observe)
    uniform = len(np.unique(observe(np.random.default_rng(1).random((3000, 5))), axis=0))
    assert run.summary["patterns"] > 1.3 * uniform


@pytest.mark.parametrize("variant", ["default", "paper"])
def test_the_table_counts_every_evaluation_that_has_a_result(variant):
    observables = '<observable name="u" index="1" step="0.25"/><observable name="v" index="2" step="0.5"/>'
    text = main_file("pse", 2, -1, 1, observables, budget=300, variant=variant)
    run = drive(text, lambda x: [np.nan if x[0] > 0.4 else x[0], x[1] ** 3])

    def cell(x):
        return math.floor(x[0] * 4), math.floor(x[1] ** 3 * 2)

    table = run.conclusion.tables["patterns.csv"]
    assert table.columns == ["cell_u", "cell_v", "hits"]
    assert {(u, v): hits for u, v, hits in table.rows} == Counter(cell(x) for x in run.history.values if x[0] <= 0.4)
    assert [cell(point) for point in table.points] == [(u, v) for u, v, _ in table.rows]
    assert run.conclusion.tables["discovery.csv"].rows[-1] == (300, len(table.rows))


def test_flukes_do_not_hold_up_a_noisy_search():
    observe, flukes = funnel(3, levels=20), iter(range(100, 130))

    def noisy(x, seed):
        return [level, 0, 0, 0, 0] if (level := next(flukes, None)) else observe(x)

    run = drive(main_file("pse", 5, 0, 1, FUNNEL_OBSERVABLES, budget=3000), noisy, seeded=True)
    assert run.summary["patterns"] >= 30 + 290


@pytest.mark.parametrize("algorithm", ["pse", "nsga2"])
def test_without_a_free_variable_one_evaluation_is_enough(algorithm):
    children = '<objective name="f" index="1"/><observable name="u" index="1" step="1"/>'
    run = drive(main_file(algorithm, 2, 3, 3, children, budget=100), lambda x: [x[0]])
    assert run.conclusion.tables["patterns.csv"].rows == [[3, 1]]
