import numpy as np
import pytest

from calibrator_core import pse


@pytest.mark.parametrize(("width", "scale"), [(1, 1), (3, 1), (2, 2**59), (20, 1)])
def test_cells_are_numbered_as_a_dictionary_would(width, scale):
    rng, numbers = np.random.default_rng(1), {}
    table, known, size = np.full(1024, -1), np.zeros((1000, width), dtype=np.int64), 0
    for count in (0, 1, 500, 499):
        cells = rng.integers(-4, 5, size=(count, width)) * scale
        places, size = pse.locate(table, known, size, cells)
        assert places.tolist() == [numbers.setdefault(tuple(cell), len(numbers)) for cell in cells.tolist()]
    assert list(map(tuple, known[:size].tolist())) == list(numbers)


def test_parents_are_the_least_worn_and_wear_out():
    points, wear = np.random.default_rng(1).random((10, 3)), np.full(10, 11.0)
    wear[4] = 1.0
    pse.explore(points, wear, 40, np.random.PCG64(1))
    assert wear[4] > 10
    pse.explore(points, wear, 400, np.random.PCG64(2))
    assert wear == pytest.approx(21, abs=0.5)


def test_steps_shrink_with_the_distance_between_points():
    points = 0.5 + 1e-6 * np.random.default_rng(1).random((50, 3))
    children = pse.explore(points, np.ones(50), 2000, np.random.PCG64(1))
    steps = np.abs(children - 0.5).max(axis=1)
    assert 0.8 < (steps < 1e-5).mean() < 0.95
    assert steps.max() > 0.4


@pytest.mark.parametrize("level", [0.0, 0.5, 1.0])
def test_children_of_one_point_are_new_and_in_the_box(level):
    children = pse.explore(np.full((1, 2), level), np.ones(1), 2000, np.random.PCG64(1))
    assert ((children >= 0) & (children <= 1)).all()
    assert (children != level).any(axis=1).all()


@pytest.mark.parametrize(("slots", "rows", "width"), [(4, 9, 2), (12, 9, 2), (16, 3, 2), (16, 9, 3)])
def test_a_map_that_does_not_fit_is_refused(slots, rows, width):
    with pytest.raises(ValueError, match="must"):
        pse.locate(np.full(slots, -1), np.zeros((rows, width), dtype=np.int64), 0, np.zeros((4, 2), dtype=np.int64))


def test_points_without_wear_are_refused():
    with pytest.raises(ValueError, match="one wear for each"):
        pse.explore(np.zeros((3, 2)), np.ones(2), 1, np.random.PCG64(1))
