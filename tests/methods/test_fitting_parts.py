import numpy as np
import pytest
from scipy.optimize import minimize

from calibrator.methods.fitting.convex import Region, lowest
from calibrator.methods.fitting.cost import Cost
from calibrator.methods.fitting.store import ResidualStore
from calibrator.scoring.loss import ROOT_MEAN_SQUARE, Block, Group, Loss
from calibrator.scoring.norms import Norm
from tests.methods.fits import results_of

NORMS = [Norm("rms"), Norm("euclidian"), Norm("taxicab"), Norm("maximum"), Norm("p", 3), Norm("p", 0.5), Norm("sum")]


@pytest.mark.parametrize("norm", NORMS)
def test_the_cost_is_the_signed_square_of_the_error(norm):
    rng = np.random.default_rng(0)
    metrics = ["rmse", "mae", "sse", "nse", "kge"]
    blocks = [Block(metric, rng.uniform(-2, 2), rng.uniform(1, 5, 30)) for metric in metrics]
    loss = Loss((Group(0.5, tuple(blocks[:2])), Group(-3, tuple(blocks[2:]))), norm)
    residuals, cost = rng.standard_normal((4, 150)), Cost(loss, [30] * 5)
    short, features = cost.compressed(cost.features(residuals))
    errors = np.array([loss.error(np.split(row, 5)) for row in residuals])
    assert features.shape[1] < 60
    assert [short.value(row) for row in features] == pytest.approx(errors * np.abs(errors))

    slopes, step = features[1:], 1e-6
    differences = [short.value(features[0] + step * row) - short.value(features[0] - step * row) for row in slopes]
    assert short.expand(features[0], slopes, 1e-9).gradient == pytest.approx(
        np.array(differences) / (2 * step), rel=1e-5
    )


@pytest.mark.parametrize("seed", range(20))
def test_the_lowest_point_of_a_quadratic_agrees_with_slsqp(seed):
    rng = np.random.default_rng(seed)
    root, gradient = rng.standard_normal((5, rng.integers(2, 8))), 3 * rng.standard_normal(5)
    hessian, planes = root @ root.T, seed % 4
    region = Region(
        -rng.random(5), rng.random(5), rng.uniform(0.3, 1.5), rng.standard_normal((planes, 5)), rng.random(planes)
    )

    def value(x):
        return gradient @ x + x @ hessian @ x / 2

    def slack(x):
        return np.r_[region.radius**2 - x @ x, region.offsets - region.normals @ x, x - region.low, region.high - x]

    reference = minimize(value, np.zeros(5), constraints={"type": "ineq", "fun": slack}, method="SLSQP", tol=1e-10)
    found = lowest(gradient, hessian, np.zeros(5), region)
    assert slack(found).min() > -1e-9
    assert value(found) == pytest.approx(reference.fun, rel=0.01)


def test_the_store_keeps_the_best_residuals_within_bounded_memory():
    store, values = ResidualStore(ROOT_MEAN_SQUARE, neighbours=12), np.linspace([0, 0], [1, 1], 3000)
    store.add(results_of(values, lambda x: (x,), ROOT_MEAN_SQUARE))
    assert len(store.points) < 700
    assert store.find(values[0]) is store.best
    assert store.find(values[-1]).residuals.tolist() == [1, 1]
    assert all(row in store for row in values)
