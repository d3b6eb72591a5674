"""The genetic algorithm's generations, coding and survivors. Its operators are tested with the kernel."""

import math

import numpy as np
import pytest
from scipy.stats import chisquare

from calibrator.methods import create
from calibrator.methods.base import Problem, Results
from tests.driver import drive, study_of

BYTE = 'minimum="0" maximum="256" nbits="8"'
WORD = 'minimum="0" maximum="4294967296" nbits="32" precision="0"'


def main_file(*variables, population=40, generations=20, shares=(0.25, 0.25, 0.25), more=""):
    children = "".join(f'<variable name="v{place}" {text}/>' for place, text in enumerate(variables))
    return (
        f'<optimize algorithm="genetic" npopulation="{population}" ngenerations="{generations}" mutation="{shares[0]}" '
        f'reproduction="{shares[1]}" adaptation="{shares[2]}" {more}>{children}</optimize>'
    )


def results(values, errors, ids=None):
    values, errors, paid = np.array(values, dtype=float), np.array(errors, dtype=float), np.ones(len(errors), bool)
    ids = np.full(len(errors), -1) if ids is None else np.array(ids)
    return Results(ids, values, errors, errors[:, None], values[:, :0], paid, ~paid, [None] * len(errors))


def flips(child, parent):
    return (int(child) ^ int(parent)).bit_count()


def test_only_children_are_evaluated_after_the_first_generation():
    driven = drive(main_file(BYTE, population=100, generations=4, shares=(0.29, 0.105, 0.019)), sum)
    assert driven.summary["evaluations"] == 100 + 3 * (29 + 10 + 1)


def test_children_come_from_the_survivors_that_succeeded():
    text = main_file(WORD, 'minimum="3" maximum="3"', population=20, generations=6, shares=(0.4, 0, 0.3))
    values = drive(text, lambda x: math.nan if x[0] % 3 == 0 else x[0]).history.values[:, 0]
    for first in range(20, 90, 14):
        survivors = sorted(value for value in values[:first] if value % 3)[:6]
        assert all(any(flips(child, parent) == 1 for parent in survivors) for child in values[first : first + 14])


def test_codes_are_decoded_on_each_scale():
    text = main_file(
        'minimum="-1" maximum="1" nbits="2"',
        'minimum="1" maximum="1e4" scale="log" nbits="2"',
        'minimum="1" maximum="8" type="integer" scale="log" nbits="3"',
        'choices="a,b,c" nbits="2"',
        population=3000,
        generations=1,
    )
    values = drive(text, lambda x: 1.0).history.values
    assert [sorted(set(column)) for column in values.T] == [
        [-1, -0.5, 0, 0.5],
        [1, 10, 100, 1000],
        [1, 2, 3, 4, 5, 6, 7, 8],
        [0, 1, 2],
    ]
    assert chisquare(np.bincount(values[:, 3].astype(int))).pvalue > 1e-3


def test_the_first_guess_is_run_exactly_and_breeds():
    text = main_file(f'{BYTE} start="100.2"', population=200, generations=2, shares=(0.99, 0, 0))
    values = drive(text, lambda x: 1.0).history.values[:, 0]
    assert values[0] == 100.2
    assert {100 ^ 1 << bit for bit in range(8)} <= set(values[200:])


def test_genomes_keep_the_bits_that_a_format_rounds_away_in_any_order_of_results():
    method = create(Problem(study_of(main_file(WORD, population=10, shares=(0.8, 0, 0))), None))
    values = method.breed(10)
    for number in reversed(range(10)):
        method.absorb(results([[0]], [number], [number]))
    assert all(min(flips(child, parent) for parent in values[:2, 0]) == 1 for child in method.breed(50)[:, 0])


def test_adopted_points_become_parents_and_shorten_the_study():
    method = create(Problem(study_of(main_file(WORD, population=4, generations=3, shares=(0.5, 0, 0))), None))
    method.adopt(results([[123456789], [5], [987654321], [6], [7], [8], [9]], [1, math.inf, 2, 3, 4, 5, 6]))
    (child,) = method.ask()[:, 0]
    assert 1 in (flips(child, 123456789), flips(child, 987654321))


def test_a_steady_study_keeps_no_clones():
    study = study_of(main_file(BYTE, population=6, shares=(0.5, 0, 0), more='schedule="steady"'))
    method = create(Problem(study, None))
    method.adopt(results([[9], [1], [1], [1], [2], [3]], [9, 1, 1, 1, 2, 3]))
    assert method.kept().tolist() == [[1], [2], [3]]


def test_a_lucky_survivor_is_unmasked():
    method = create(Problem(study_of(main_file(BYTE, population=6, shares=(0.5, 0, 0))), None))
    method.adopt(results([[1], [2], [3], [4]], [1, 2, 3, 4]))
    method.revise(results([[1], [2], [9]], [7, math.inf, 0]))
    assert method.kept().tolist() == [[3], [1]]


@pytest.mark.parametrize("schedule", ["generational", "steady"])
def test_it_finds_an_optimum_where_most_of_the_space_fails(schedule):
    text = main_file(*[BYTE] * 3, population=60, generations=40, more=f'schedule="{schedule}"')
    driven = drive(text, lambda x: math.nan if x[0] < 180 else sum(map(flips, x, [213, 42, 85])))
    assert driven.summary["evaluations"] == 60 + 39 * 45
    # As many random points come within one of the 24 bits once in 400 studies.
    assert driven.summary["best"]["error"] <= 1


def test_a_study_of_fixed_variables_runs_one_point():
    assert drive(main_file('minimum="3" maximum="3"'), sum).summary["simulated"] == 1
