import math
from fractions import Fraction

import numpy as np
import pytest

from calibrator.methods.base import Results
from calibrator.methods.exploring.patterns import FARTHEST, cells, pattern_table
from calibrator.study.model import Observable, Study


def study_with(*steps):
    return Study(observables=tuple(Observable(name="abc"[i], step=step) for i, step in enumerate(steps)))


def history_of(observables, simulated=None):
    observables = np.array(observables, dtype=float).reshape(-1, 2)
    n = len(observables)
    errors = np.where(np.isnan(observables[:, 0]), np.inf, 0.0)
    simulated = np.array(simulated or [True] * n, dtype=bool)
    values = np.arange(n, dtype=float)[:, None]
    return Results(np.arange(n), values, errors, errors[:, None], observables, simulated, np.zeros(n, bool), [None] * n)


@pytest.mark.parametrize("step", ["0.1", "0.05", "0.2", "0.003", "7", "1e-9", "40"])
def test_cells_are_the_floor_of_the_decimal_quotient(step):
    exact = [
        Fraction(step) * Fraction(k, 4) + nudge * Fraction(step) / 10**9
        for k in range(-900, 900)
        for nudge in (-1, 0, 1)
    ]
    found = cells(study_with(float(step)), np.array([[float(value)] for value in exact]))
    assert found[:, 0].tolist() == [math.floor(value / Fraction(step)) for value in exact]


def test_observables_without_a_step_have_no_cell():
    assert cells(study_with(None, 2.0), np.array([[np.nan, -0.5], [1.0, 4.0]])).tolist() == [[-1], [2]]


def test_huge_values_share_the_outermost_cell_with_a_warning():
    conclusion = pattern_table(study_with(1e-10, 1.0), history_of([[1e308, 2.0**60], [-1e30, 0], [1e200, 2.0**60]]))
    assert conclusion.tables["patterns.csv"].rows == [[-FARTHEST, 0, 1], [FARTHEST, 2**60, 2]]
    assert [warning.split()[1] for warning in conclusion.warnings] == ['"a"']


def test_the_tables_leave_out_failures_and_count_only_simulated_evaluations():
    rows = [[np.nan, np.nan], [1.5, 0], [1.5, 0], [-0.5, 3], [1.9, 1], [np.nan, np.nan]]
    conclusion = pattern_table(study_with(1.0, 2.0), history_of(rows, [True, True, False, True, True, True]))
    table = conclusion.tables["patterns.csv"]
    assert table.columns == ["cell_a", "cell_b", "hits"]
    assert table.rows == [[-1, 1, 1], [1, 0, 3]]
    assert table.points.tolist() == [[3.0], [1.0]]
    assert conclusion.tables["discovery.csv"].rows == [(2, 1), (3, 2), (5, 2)]
    assert conclusion.summary == {"patterns": 2}


@pytest.mark.parametrize("rows", [[], [[np.nan, np.nan]]])
def test_no_result_gives_empty_tables(rows):
    conclusion = pattern_table(study_with(1.0, 1.0), history_of(rows))
    assert conclusion.tables["patterns.csv"].rows == []
    assert conclusion.summary == {"patterns": 0}


def test_with_noise_a_cell_shows_the_point_that_reached_it_most_often():
    history = history_of([[0.5, 0], [0.5, 0], [7, 0], [0.5, 0], [7, 0], [7, 0]])
    history = history._replace(values=np.array([[9.0], [4.0], [9.0], [4.0], [2.0], [4.0]]))
    table = pattern_table(study_with(1.0, 1.0), history, noisy=True).tables["patterns.csv"]
    assert table.points.tolist() == [[4.0], [9.0]]
