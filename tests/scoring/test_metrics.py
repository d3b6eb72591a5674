"""Observed 1, 2, 6 against simulated 2, 4, 4, worked out on paper.

Means 3 and 10/3; sums of squared deviations 14 and 8/3; sum of their products 4; residuals 1, 2, −2.
"""

import math

import numpy as np
import pytest

from calibrator.scoring.loss import Block, Group, Loss
from calibrator.scoring.norms import Norm

OBSERVED = np.array([1.0, 2.0, 6.0])
RESIDUALS = np.array([1.0, 2.0, -2.0])


@pytest.mark.parametrize(
    ("metric", "score"),
    [
        ("rmse", math.sqrt(3)),
        ("mae", 5 / 3),
        ("sse", 9),
        ("nse", 9 / 14),
        ("kge", math.sqrt((4 / math.sqrt(14 * 8 / 3) - 1) ** 2 + (math.sqrt(8 / 3 / 14) - 1) ** 2 + (1 / 9) ** 2)),
    ],
)
def test_metric(metric, score):
    block = Block(metric, observed=OBSERVED)
    assert block.score(RESIDUALS) == pytest.approx(score, rel=1e-14)
    assert block.score(np.zeros(3)) == pytest.approx(0, abs=1e-15)
    assert block.undefined() is None
    assert not math.isfinite(block.score(np.array([1.7e308, 1.7e308, 0])))


def test_the_observed_mean_has_the_known_benchmark_scores():
    assert Block("nse", observed=OBSERVED).score(3 - OBSERVED) == 1
    assert Block("kge", observed=OBSERVED / 7).score(3 / 7 - OBSERVED / 7) == pytest.approx(math.sqrt(2))


@pytest.mark.parametrize("level", [0.0, 1e6 / 3, -1023.9])
def test_a_flat_simulation_at_any_level_has_no_correlation(level):
    assert Block("kge", observed=OBSERVED / 7).kge_terms(level - OBSERVED / 7)[0] == -1


def test_nse_with_uncertainties():
    # Weights 1, 1, 1/4: the weighted mean is 2, and the weighted squared deviations are 1 + 0 + 4.
    uncertainty = np.array([1.0, 1.0, 2.0])
    assert Block("nse", observed=OBSERVED, uncertainty=uncertainty).score(RESIDUALS / uncertainty) == pytest.approx(
        6 / 5
    )


@pytest.mark.parametrize(
    ("metric", "observed", "reason"),
    [("nse", [5], "same"), ("kge", [0, 0], "same"), ("kge", [-1, 1], "mean"), ("nse", [1e200, 2e200], "too large")],
)
def test_undefined(metric, observed, reason):
    assert reason in Block(metric, observed=np.array(observed, float)).undefined()


def test_weights_and_norm_apply_to_blocks_and_then_to_experiments():
    first = Group(2.0, (Block("sse", 1 / 3), Block("mae", 2.4)))
    assert Loss((first, Group(8 / 3, (Block("sse"),))), Norm("euclidian")).error([RESIDUALS] * 3) == pytest.approx(26)
