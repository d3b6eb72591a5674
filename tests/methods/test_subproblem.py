import numpy as np
import pytest
from scipy.optimize import minimize

from calibrator.methods.scalar.subproblem import in_ball, lowest


@pytest.mark.parametrize("seed", range(10))
def test_no_point_of_the_ball_is_lower(seed):
    rng = np.random.default_rng(seed)
    half, gradient = rng.standard_normal((3, 3)), rng.standard_normal(3) * (seed > 0)
    hessian = half + half.T
    points = rng.standard_normal((5000, 3))
    points *= 2 / np.maximum(np.linalg.norm(points, axis=1), 2)[:, None]
    step, _ = in_ball(gradient, hessian, 2.0)
    assert np.linalg.norm(step) <= 2 + 1e-12
    assert (
        gradient @ step + step @ hessian @ step / 2
        <= (points @ gradient + ((points @ hessian) * points).sum(1) / 2).min() + 1e-4
    )


@pytest.mark.parametrize("seed", range(20))
def test_half_spaces_agree_with_slsqp(seed):
    rng = np.random.default_rng(seed)
    half, gradient, normals = rng.standard_normal((4, 4)), 3 * rng.standard_normal(4), rng.standard_normal((5, 4))
    hessian = half @ half.T
    normals /= np.linalg.norm(normals, axis=1)[:, None]
    room = np.array([0, 0, 0.1, 0.3, 2])

    def model(z):
        return gradient @ z + z @ hessian @ z / 2

    limits = {"type": "ineq", "fun": lambda z: np.append(room - normals @ z, 1 - z @ z)}
    expected = minimize(model, np.zeros(4), method="SLSQP", constraints=limits, tol=1e-12).fun
    step = lowest(gradient, hessian, normals, room, np.array([True, False, False, False, False]), 1.0)
    assert (normals @ step <= room + 1e-3).all()
    assert model(step) == pytest.approx(expected, abs=5e-3)
