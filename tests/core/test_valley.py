import numpy as np
import pytest

from calibrator_core import valley


def quadratic(d, coupled=True):
    rng = np.random.default_rng(d)
    axes = np.linalg.qr(rng.normal(size=(d, d)))[0] if coupled else np.eye(d)
    hessian, bottom = axes * np.geomspace(1, 30, d) @ axes.T, np.full(d, 0.5)
    points = 0.52 + 0.1 * rng.uniform(-1, 1, (400, d))
    return hessian, bottom, points, np.einsum("ni,ij,nj->n", points - bottom, hessian, points - bottom)


def landing(points, errors, centre, pin):
    """The median of many steps from one centre, which takes out their jitter."""
    centres = np.tile(centre, (41, 1))
    valley.descend(points, errors, centres, np.full(41, pin), 2.0, np.random.PCG64(1))
    return np.median(centres, axis=0)


@pytest.mark.parametrize(("d", "coupled"), [(1, True), (2, True), (6, True), (20, False)])
@pytest.mark.parametrize("shape", [lambda e: e - 7, np.sqrt, lambda e: 1e200 * e])
def test_it_steps_to_the_bottom_of_a_quadratic_or_a_cone(d, coupled, shape):
    _, bottom, points, errors = quadratic(d, coupled)
    points, errors = (points[:8], errors[:8]) if d == 1 else (points[: 8 * d * d], errors[: 8 * d * d])
    assert landing(points, shape(errors), bottom + 0.01, -1) == pytest.approx(bottom, abs=6e-4)


def test_a_pinned_gene_stays_and_the_others_go_to_their_conditional_minimum():
    hessian, bottom, points, errors = quadratic(4)
    expected = bottom[1:] - np.linalg.solve(hessian[1:, 1:], hessian[1:, 0]) * 0.02
    found = landing(points, errors, np.full(4, 0.52), 0)
    assert found[0] == 0.52
    assert found[1:] == pytest.approx(expected, abs=1e-3)


def test_a_gene_pressed_to_a_wall_stays_there():
    points = np.random.default_rng(1).random((14, 2)) * 0.2
    errors = (points[:, 0] + 0.1) ** 2 + 4 * (points[:, 1] - points[:, 0] - 0.1) ** 2
    assert landing(points, errors, np.array([0.0, 0.12]), -1) == pytest.approx([0.0, 0.1], abs=1e-3)


@pytest.mark.parametrize("errors", [np.zeros(30), np.tile([-1.7e308, 1.7e308], 15), np.geomspace(1e-300, 1e300, 30)])
@pytest.mark.parametrize("spread", [0.0, 1.0])
def test_hopeless_data_still_give_a_point_in_the_box(errors, spread):
    points, centres = 0.5 + spread * np.random.default_rng(1).uniform(-0.5, 0.5, (30, 3)), np.full((20, 3), 0.5)
    valley.descend(points, errors, centres, np.full(20, -1), 2.0, np.random.PCG64(1))
    assert ((centres >= 0) & (centres <= 1)).all()


@pytest.mark.parametrize(
    ("points", "errors", "genes", "pins"), [(0, 0, 2, 1), (3, 2, 2, 1), (3, 3, 1, 1), (3, 3, 2, 2)]
)
def test_arrays_that_do_not_match_are_refused(points, errors, genes, pins):
    arrays = np.zeros((points, 2)), np.zeros(errors), np.zeros((1, genes)), np.zeros(pins, dtype=np.int64)
    with pytest.raises(ValueError, match=r"must|needs"):
        valley.descend(*arrays, 2.0, np.random.PCG64(1))
