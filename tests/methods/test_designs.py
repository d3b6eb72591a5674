"""The Latin hypercube and the Sobol sequence, by the properties that define them."""

import numpy as np
import pytest

import calibrator
from calibrator.methods import designs
from tests.driver import drive
from tests.methods.resuming import run


def main_file(algorithm, root):
    return f"""<calibrate algorithm="{algorithm}" {root}>
      <variable name="a" minimum="0" maximum="1"/>
      <variable name="fixed" minimum="5" maximum="5"/>
      <variable name="b" minimum="1" maximum="10" scale="log"/>
      <variable name="c" choices="p,q,r,s"/>
    </calibrate>"""


def unit(values):
    return np.column_stack([values[:, 0], np.log10(values[:, 2])])


def is_latin(values):
    slices = np.sort(np.floor(unit(values) * len(values)), axis=0)
    return (slices == np.arange(len(values))[:, None]).all()


@pytest.mark.parametrize(
    ("root", "count"),
    [('budget="1500"', 1500), ('nsimulations="36" budget="100"', 36), ('nsimulations="100" budget="36"', 36)],
)
def test_a_hypercube_has_a_point_in_each_slice(root, count):
    values = drive(main_file("lhs", root), sum).history.values
    assert len(values) == count
    assert is_latin(values)
    assert np.bincount(values[:, 3].astype(int)).tolist() == [count // 4] * 4


def test_a_design_too_large_to_hold_is_several_hypercubes(monkeypatch):
    monkeypatch.setattr(designs, "_LARGEST_HYPERCUBE", 300)
    values = drive(main_file("lhs", 'budget="250"'), sum).history.values
    assert [len(part) for part in np.split(values, [100, 200]) if is_latin(part)] == [100, 100, 50]


def test_a_raised_budget_adds_a_hypercube():
    before = run(main_file("lhs", 'budget="50"'), sum)
    values = run(main_file("lhs", 'budget="80"'), sum, after=before).history.values
    assert values[:50].tolist() == before.history.values.tolist()
    assert len(values) == 80
    assert is_latin(values[50:])


def test_sobol_fills_every_box_of_a_net_also_across_a_resume():
    before = run(main_file("sobol", 'budget="77"'), sum)
    points = unit(run(main_file("sobol", 'budget="2048"'), sum, after=before).history.values)
    for bits in range(12):
        assert len(np.unique(np.floor(points * [2**bits, 2 ** (11 - bits)]), axis=0)) == 2048


@pytest.mark.parametrize("algorithm", ["lhs", "sobol"])
def test_infeasible_points_leave_the_budget_to_others(algorithm):
    def text(root):
        return main_file(algorithm, root).replace("</c", '<constraint require="a > 0.75"/></c')

    before = run(text('budget="64"'), sum)
    # Any 64 points of either design have 16 in each quarter of a range.
    assert (before.summary["simulated"], before.history.simulated[:64].sum()) == (64, 16)
    assert 3 * 64 < before.summary["evaluations"] <= 4 * 64
    assert run(text('budget="100"'), sum, after=before).summary["simulated"] == 100
    assert drive(text('budget="64" nsimulations="128"'), sum).summary["evaluations"] <= 128


@pytest.mark.parametrize("algorithm", ["lhs", "sobol"])
def test_a_design_over_fewer_points_than_its_budget_runs_them_all_and_ends(algorithm):
    variables = '<variable name="a" minimum="0" maximum="1" format="%.1f"/><variable name="c" choices="p,q"/>'
    driven = drive(f'<calibrate algorithm="{algorithm}" budget="30">{variables}</calibrate>', sum)
    assert (driven.summary["simulated"], driven.summary["status"]) == (22, "finished")


@pytest.mark.parametrize("algorithm", ["lhs", "sobol"])
def test_a_design_of_fixed_variables_runs_one_point(algorithm):
    text = f'<calibrate algorithm="{algorithm}" budget="9"><variable name="a" minimum="2" maximum="2"/></calibrate>'
    assert drive(text, sum).summary["simulated"] == 1


@pytest.mark.parametrize("algorithm", ["lhs", "sobol"])
def test_a_density_is_honoured(algorithm):
    bounds = [{"minimum": 0, "maximum": 10, "density": "normal", "mean": 4, "deviation": 0.5}]
    seen = []
    calibrator.minimize(lambda x: seen.append(x[0]) or x[0], bounds, algorithm=algorithm, budget=256)
    assert (np.mean(seen), np.std(seen)) == pytest.approx((4, 0.5), rel=0.02)
