import numpy as np
import pytest

import calibrator
from calibrator.methods import edges


def test_the_widest_plane_stands_midway():
    normals, offsets = edges.widest(np.array([[1.0, 1], [1, -1]]), np.array([[2.0, 1], [2, -1]]))
    assert [*normals[0], *offsets] == pytest.approx([1, 0, 1.5], abs=1e-6)


def test_no_plane_parts_mingled_points():
    worked, failed, rng = np.array([[2.0, 1], [2, -1]]), np.array([[1.0, 0]]), np.random.default_rng(0)
    assert edges.widest(worked, failed) is None
    assert not any(edges.limits(worked, failed, rng) for _ in range(20))


def test_limits_stand_midway_on_the_fewest_variables():
    worked, rng = np.array([[1.0, -1, 1], [-1, 1, -1]]), np.random.default_rng(0)
    failed = np.array([[2.0, 0, 1.5], [3, 1.2, 0], [0, -4, 0]])
    normals, offsets = next(filter(None, (edges.limits(worked, failed, rng) for _ in range(20))))
    assert normals.tolist() == [[1, 0, 0], [0, -1, 0]]
    assert offsets.tolist() == [1.5, 2.5]


@pytest.mark.parametrize(("residuals", "budget"), [(True, 130), (False, 300)])
def test_a_best_fit_in_a_corner_of_where_runs_fail(residuals, budget):
    def function(x):
        misses = x - [1.5, 1.4, 0.3, -0.9]
        return np.nan if x[0] > 0.9 or x[1] > 0.5 else misses if residuals else np.sqrt(np.mean(misses**2))

    lowest = np.hypot(0.6, 0.9) / 2
    assert calibrator.minimize(function, [(-2, 2)] * 4, budget=budget, threshold=1.001 * lowest).error < 1.001 * lowest
