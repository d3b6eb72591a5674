"""Sweep, orthogonal and Monte-Carlo passes, their refinement and their climbs. Expected points are worked by hand."""

import math
import subprocess
import sys

import numpy as np
import pytest
from scipy.stats import chisquare, kstest

from calibrator.methods import create
from calibrator.methods.base import Problem
from tests.driver import drive, study_of
from tests.methods.resuming import run

X = 'minimum="0" maximum="1"'


def main_file(root, *variables, element="calibrate"):
    children = "".join(f'<variable name="v{place}" {text}/>' for place, text in enumerate(variables))
    return f"<{element} {root}>{children}</{element}>"


def points(text, function=sum):
    return drive(text, function).history.values


def ranges(driven):
    return [line for block in driven.outcome.blocks for line in block.splitlines() if " min=" in line]


def test_a_sweep_moves_the_first_variable_fastest_on_every_kind_of_axis():
    text = main_file(
        'algorithm="sweep"',
        'minimum="1e-4" maximum="1" scale="log" nsweeps="3" start="0.5"',
        'choices="a,b"',
        'minimum="7" maximum="7"',
        'minimum="2" maximum="9" nsweeps="1"',
        'minimum="-1" maximum="1" type="integer"',
    )
    assert points(text).tolist() == [[x, c, 7, 2, n] for n in (-1, 0, 1) for c in (0, 1) for x in (1e-4, 1e-2, 1)]


@pytest.mark.parametrize("algorithm", ["sweep", "orthogonal"])
@pytest.mark.parametrize("scale", ["linear", "log"])
def test_a_grid_hits_each_integer_once(algorithm, scale):
    text = main_file(f'algorithm="{algorithm}"', f'minimum="1" maximum="2500" type="integer" scale="{scale}"')
    assert points(text)[:, 0].tolist() == list(range(1, 2501))


def test_orthogonal_has_a_uniform_point_in_each_cell():
    values = points(
        main_file(
            'algorithm="orthogonal"',
            'minimum="0" maximum="50" nsweeps="50"',
            'minimum="3" maximum="4" nsweeps="1"',
            'minimum="1" maximum="1e30" scale="log" nsweeps="30"',
        )
    )
    places = np.column_stack([values[:, 0], np.log10(values[:, 2])])
    assert np.floor(places).tolist() == [[i, j] for j in range(30) for i in range(50)]
    assert kstest(places.ravel() % 1, "uniform").pvalue > 1e-3
    assert set(values[:, 1]) == {3}


def test_monte_carlo_starts_at_the_guess_and_is_fair_to_every_value():
    values = points(
        main_file(
            'nsimulations="3000"',
            'minimum="1e-3" maximum="1e3" scale="log" start="0.25"',
            'minimum="4" maximum="6" type="integer" start="6"',
            'choices="a,b,c,d" start="b"',
        )
    )
    assert len(values) == 3000
    assert values[0].tolist() == [0.25, 6, 1]
    assert kstest(np.log10(values[1:, 0]), "uniform", (-3, 6)).pvalue > 1e-3
    for column, expected in ((1, [4, 5, 6]), (2, [0, 1, 2, 3])):
        seen, counts = np.unique(values[:, column], return_counts=True)
        assert seen.tolist() == expected
        assert chisquare(counts).pvalue > 1e-3


def test_a_huge_pass_comes_in_chunks_without_waiting():
    study = study_of(main_file('algorithm="sweep"', *[f'{X} nsweeps="1000"'] * 3))
    method = create(Problem(study, None))
    first, second = method.ask(), method.ask()
    assert (method.planned, len(first), len(second)) == (10**9, 1024, 1024)
    assert second[0] == pytest.approx([24 / 999, 1 / 999, 0])


def test_a_sweep_does_not_import_the_random_module():
    text = main_file('algorithm="sweep" niterations="2" climbing="coordinates" nsteps="2"', f'{X} nsweeps="3" step="1"')
    code = f"import sys, tests.driver as d; d.drive({text!r}, sum); print('numpy.random' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "False\n"


@pytest.mark.parametrize(
    ("element", "limit", "expected"),
    [
        ("calibrate", "", "v0 min=-1 max=3"),
        ("optimize", "", "v0 min=-0.5 max=2.5"),
        ("calibrate", 'absolute_minimum="-0.25"', "v0 min=-0.25 max=3"),
    ],
)
def test_the_next_range_is_the_widened_spread_of_the_best(element, limit, expected):
    root, variable = 'algorithm="sweep" nbest="2" tolerance="1"', f'minimum="0" maximum="8" nsweeps="5" {limit}'
    assert ranges(drive(main_file(root, variable, element=element), sum)) == [expected]


def test_ranges_come_from_the_points_as_proposed_and_ties_go_to_the_earlier():
    text = main_file('algorithm="sweep" nbest="2"', f'{X} nsweeps="4" precision="0"')
    assert ranges(drive(text, lambda x: 1.0)) == ["v0 min=0 max=0.333333"]


def test_the_best_are_gathered_across_chunks_and_clamped_to_a_pass():
    text = main_file('algorithm="sweep" nbest="2"', 'minimum="0" maximum="2999" nsweeps="3000"')
    assert ranges(drive(text, lambda x: 0.0 if x[0] in (10, 2900) else 1.0)) == ["v0 min=10 max=2900"]
    # The second pass is -0.5 and 1.5. With all four points among the best, the next range would be -1.5 to 2.5.
    text = main_file('algorithm="sweep" nbest="9" niterations="2" tolerance="1"', f'{X} nsweeps="2"')
    assert ranges(drive(text, lambda x: abs(x[0] - 0.5)))[-1] == "v0 min=-0.5 max=1.5"


def test_log_ranges_widen_by_factors_and_whole_ones_stay_whole():
    text = main_file(
        'algorithm="sweep" nbest="18" tolerance="1.2"',
        'minimum="1" maximum="1e5" scale="log" nsweeps="2"',
        'minimum="1" maximum="3" type="integer"',
        'choices="a,b,c"',
    )
    assert ranges(drive(text, sum)) == ["v0 min=0.001 max=1e+08", "v1 min=0 max=4", "v2 min=0 max=2"]


def test_ranges_that_keep_growing_stay_finite():
    text = main_file(
        'algorithm="sweep" nbest="4" niterations="4" tolerance="1e200"',
        f'{X} nsweeps="2"',
        'minimum="1" maximum="10" scale="log" nsweeps="2"',
    )
    values = points(text, lambda x: 1 / (1 + abs(x[0]) ** 0.01))
    assert np.isfinite(values).all()
    assert (values[:, 1] > 0).all()


def test_failed_points_are_not_among_the_best():
    text = main_file('algorithm="sweep" nbest="4"', 'minimum="0" maximum="4" nsweeps="5"')
    assert ranges(drive(text, lambda x: x[0] if x[0] >= 3 else math.nan)) == ["v0 min=3 max=4"]


def test_a_pass_without_a_success_keeps_its_ranges_and_skips_its_climb():
    text = main_file('algorithm="sweep" niterations="2" climbing="coordinates" nsteps="3"', f'{X} nsweeps="3" step="1"')
    driven = drive(text, lambda x: math.nan)
    assert driven.history.values[:, 0].tolist() == [0, 0.5, 1] * 2
    assert ranges(driven) == ["v0 min=0 max=1"] * 2


def test_a_climb_gains_momentum_and_halves_only_after_a_second_miss():
    text = main_file(
        'algorithm="sweep" climbing="coordinates" nsteps="5" nfinal_steps="1" relaxation="0.5"',
        'minimum="0" maximum="3" nsweeps="1" step="1" absolute_maximum="3.25"',
    )
    steps = points(text, lambda x: abs(x[0] - 2.4))[1:].reshape(-1, 2).tolist()
    assert steps == [[-1, 1], [0.5, 2.5], [2.5, 3.25], [1.5, 3.25], [2, 3], [1.5, 3.25]]


def test_a_climb_steps_by_factors_on_a_log_scale_and_by_whole_values_elsewhere():
    text = main_file(
        'algorithm="sweep" climbing="coordinates" nsteps="3" nfinal_steps="0"',
        'minimum="1" maximum="9" scale="log" nsweeps="1" step="4"',
        'minimum="5" maximum="9" type="integer" nsweeps="1" step="0.1"',
        'minimum="5" maximum="9" type="integer" scale="log" nsweeps="1" step="0.001"',
        'choices="a,b,c" nsweeps="1"',
        'minimum="7" maximum="7" step="1"',
    )
    last = points(text, lambda x: 1.0)[-10:]
    moved = [last[2 * place : 2 * place + 2, place].tolist() for place in range(5)]
    assert moved == [[0.1, 10], [4, 6], [4, 6], [0, 1], [7, 7]]


def test_a_random_climb_is_uniform_within_the_steps():
    text = main_file(
        'algorithm="sweep" climbing="random" nestimates="800" nsteps="1" nfinal_steps="0"',
        'minimum="2" maximum="9" nsweeps="1" step="0.5"',
        'minimum="10" maximum="90" scale="log" nsweeps="1" step="2"',
    )
    trials = points(text)[1:]
    assert len(trials) == 800
    assert kstest(trials[:, 0], "uniform", (1.5, 1)).pvalue > 1e-3
    assert kstest(np.log10(trials[:, 1]), "uniform", (-1, 4)).pvalue > 1e-3


def test_a_climb_starts_from_its_own_pass_and_the_final_one_from_the_best_of_all():
    text = main_file(
        'algorithm="sweep" niterations="2" nbest="2" tolerance="2" climbing="coordinates" nsteps="1"',
        f'{X} nsweeps="2" step="0.25"',
    )
    values = points(text, lambda x: {0: 1.0, 1: 2.0, 2: 3.0}.get(x[0], 9.0))
    assert values[:, 0].tolist() == [0, 1, -0.25, 0.25, -1, 2, 1.75, 2.25, -0.25, 0.25]


def test_monte_carlo_shares_the_budget_among_its_passes_and_climbs():
    root = 'algorithm="Monte-Carlo" budget="100" niterations="3" nbest="5" climbing="random" nestimates="2" nsteps="1"'
    driven = drive(main_file(root, f'{X} step="0.01"'), lambda x: abs(x[0] - 0.3))
    assert driven.summary["evaluations"] == 100
    assert len(driven.outcome.blocks) == 4
    spreads = [np.ptp(driven.history.values[rows]) for rows in (slice(0, 31), slice(33, 64), slice(66, 96))]
    assert spreads[0] > 2 * spreads[1] > 4 * spreads[2] > 0


@pytest.mark.parametrize(
    ("variable", "constraint"), [(X, '<constraint require="v0 > 0.9"/>'), (f'{X} precision="2"', "")]
)
@pytest.mark.parametrize("passes", [1, 2])
def test_monte_carlo_replaces_free_points_until_the_budget_is_spent(variable, constraint, passes):
    text = main_file(f'algorithm="Monte-Carlo" budget="80" niterations="{passes}" nbest="40"', variable)
    driven = drive(text.replace("</c", f"{constraint}</c"), sum)
    assert driven.summary["evaluations"] > driven.summary["simulated"] == 80
    assert len(ranges(driven)) == passes


def test_a_pass_that_finds_nothing_new_ends_and_says_so():
    text = main_file('algorithm="Monte-Carlo" budget="50" climbing="coordinates" nsteps="1"', 'choices="a,b,c"')
    driven = drive(text, sum)
    assert driven.summary["simulated"] == 3
    assert 1000 < driven.summary["evaluations"] < 2000
    assert len(driven.outcome.blocks) == 2
    assert "all infeasible or seen before" in driven.heard.notes[0]


def test_adopted_points_count_against_the_budget_and_guide_the_next_pass():
    def text(budget):
        return main_file(f'algorithm="Monte-Carlo" budget="{budget}" niterations="2" nbest="4"', f'{X} format="%.17g"')

    def error(x):
        return abs(x[0] - 0.3)

    before = run(text(3000), error)
    after = run(text(9000), error, after=before)
    assert after.history.values[: before.summary["evaluations"]].tolist() == before.history.values.tolist()
    assert len(ranges(after)) == 2
    assert (before.summary["simulated"], after.summary["simulated"]) == (3000, 9000)
    # The first pass alone brings its four best points within about 1e-3 of the optimum.
    assert np.abs(after.history.values[-1000:] - 0.3).max() < 1e-5
