import numpy as np
import pytest
from scipy import stats

from calibrator_core import variation

N = 20_000


def source(seed=1):
    return np.random.PCG64(seed)


def test_a_tournament_is_won_by_the_lower_of_two():
    winners = variation.tournament(np.array([5.0, -np.inf, 9.0, 2.0]), N, source())
    assert np.bincount(winners) / N == pytest.approx(np.array([3, 7, 1, 5]) / 16, abs=0.01)


def slow_sbx(y1, y2, eta, rng):
    children = []
    for _ in range(N // 2):
        for sign, room in ((-1, y1), (1, 1 - y2)):
            ua = rng.random() * (2 - (1 + 2 * room / (y2 - y1)) ** -(eta + 1))
            beta = ua ** (1 / (eta + 1)) if ua <= 1 else (2 - ua) ** (-1 / (eta + 1))
            children.append((y1 + y2) / 2 + sign * beta * (y2 - y1) / 2)
    return children


@pytest.mark.parametrize(("first", "second", "eta"), [(0.1, 0.6, 2.0), (0.95, 0.7, 2.0), (0.4, 0.5, 15.0)])
def test_crossover_has_the_distribution_of_bounded_sbx(first, second, eta):
    children = variation.crossover(np.full((N, 2), first), np.full((N, 2), second), eta, source()).ravel()
    crossed = children[children != first]
    assert len(crossed) / len(children) == pytest.approx(0.5, abs=0.01)
    expected = slow_sbx(*sorted([first, second]), eta, np.random.default_rng(2))
    assert stats.ks_2samp(crossed, expected).statistic < 0.02


def test_adaptive_mutation_moves_half_the_genes_by_their_new_steps():
    genomes = np.tile([0.5, 0.5, 1e-3, 1e-6], (N, 1))
    variation.mutate_adaptively(genomes, source())
    moved = genomes[:, 0] != 0.5
    assert moved.mean() == pytest.approx(0.5, abs=0.015)
    assert stats.kstest(np.log(genomes[:, 2] / 1e-3), "norm").statistic < 0.015
    assert stats.kstest((genomes[moved, 0] - 0.5) / genomes[moved, 2], "norm").statistic < 0.02
    assert genomes[:, 3].min() == 1e-6


@pytest.mark.parametrize("d", [1, 4])
@pytest.mark.parametrize("level", [0.0, 0.5, 1.0])
def test_children_of_a_collapsed_population_are_new_and_in_the_box(d, level):
    children = variation.vary(np.full((3, d), level), np.zeros((2000, 2), dtype=np.int64), 0.3, source())
    assert ((children >= 0) & (children <= 1)).all()
    assert (children != level).any(axis=1).all()


def test_differential_children_stay_on_the_line_of_the_population():
    points = np.linspace(0.4, 0.6, 50)[:, None] * np.ones(3)
    parents = np.random.default_rng(1).integers(50, size=(1000, 2))
    on_line = [(np.ptp(variation.vary(points, parents, share, source()), axis=1) == 0).mean() for share in (1.0, 0.0)]
    assert on_line[0] > 0.95
    assert on_line[1] < 0.02


@pytest.mark.parametrize(
    "call",
    [
        lambda: variation.tournament(np.empty(0), 1, source()),
        lambda: variation.crossover(np.zeros((2, 2)), np.zeros((2, 3)), 2.0, source()),
        lambda: variation.mutate_adaptively(np.zeros((2, 3)), source()),
        lambda: variation.vary(np.zeros((2, 2)), np.array([[0, 2]]), 0.0, source()),
        lambda: variation.vary(np.zeros((2, 0)), np.array([[0, 1]]), 0.0, source()),
    ],
)
def test_senseless_arguments_are_refused(call):
    with pytest.raises(ValueError, match=r"entrants|parent|genome"):
        call()


def test_the_way_to_and_from_the_unit_box():
    low, span, high = np.array([1.0, -2.0]), np.array([2.0, 8.0]), np.array([3.0, 6.0])
    assert variation.stretch(np.array([[0.5, 0.25], [-1, 2]]), low, span, high).tolist() == [[2, 0], [1, 6]]
    assert variation.shrink(np.array([[2.0, 0], [0, 7]]), low, span).tolist() == [[0.5, 0.25], [0, 1]]
    with pytest.raises(ValueError, match="bounds"):
        variation.shrink(np.zeros((1, 3)), low, span)
