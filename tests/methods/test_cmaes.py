import numpy as np
import pytest

import calibrator
from calibrator.methods.base import Problem
from calibrator.methods.cmaes import Cmaes
from calibrator.methods.scalar.distribution import fold, unfold
from tests.driver import drive, study_of
from tests.methods.test_auto import BOWL, best, ellipsoid, main_file, rastrigin, results_of


def sizes(root, function, dimension, rounds):
    method = Cmaes(Problem(study_of(main_file(dimension, f'algorithm="cmaes" {root}')), 10**5, 10**5))
    counts = []
    for _ in range(rounds):
        counts.append(len(values := method.ask()))
        method.tell(results_of(values, function))
    return counts


def test_the_surrogate_saves_most_evaluations_on_a_smooth_error():
    def needed(variant):
        options = {"algorithm": "cmaes", "variant": variant, "budget": 3000, "threshold": 1e-8}
        result = calibrator.minimize(ellipsoid(BOWL, 1e4), [(-2, 2)] * 5, **options)
        assert result.x == pytest.approx(BOWL, abs=1e-3)
        return result.evaluations

    assert needed("default") < needed("paper") / 5


def test_the_papers_population_doubles_at_each_restart():
    counts = sizes('variant="paper"', ellipsoid(BOWL[:2]), 2, 330)
    # After the start, 4 + ⌊3 ln 2⌋ points.
    assert [size for size in dict.fromkeys(counts) if counts.count(size) > 20][:3] == [6, 12, 24]


def test_npopulation_is_the_size_of_every_batch():
    assert sizes('npopulation="20"', ellipsoid(BOWL), 5, 10) == [1] + [20] * 9


@pytest.mark.parametrize("population", [1, 2, 3])
def test_a_population_too_small_to_recombine(population):
    result = calibrator.minimize(
        ellipsoid(BOWL[:2]), [(-2, 2)] * 2, algorithm="cmaes", npopulation=population, budget=150, threshold=1e-7
    )
    assert result.x == pytest.approx(BOWL[:2], abs=1e-3)


def test_restarts_find_the_lowest_of_many_minima():
    options = {"algorithm": "cmaes", "budget": 4000, "threshold": 1e-6}
    result = calibrator.minimize(lambda x: rastrigin(2 * (x - BOWL[:2])), [(-2, 2)] * 2, **options)
    assert result.x == pytest.approx(BOWL[:2], abs=1e-3)


@pytest.mark.parametrize("variant", ["default", "paper"])
@pytest.mark.parametrize("centre", [[1.2], [3.0], [3.0, -0.5, -4.0]])
def test_minima_inside_and_on_the_bounds(variant, centre):
    options = {"algorithm": "cmaes", "variant": variant, "budget": 500}
    options["threshold"] = np.sum((np.clip(centre, -2, 2) - centre) ** 2) + 1e-7
    result = calibrator.minimize(lambda x: np.sum((x - centre) ** 2), [(-2, 2)] * len(centre), **options)
    assert result.x == pytest.approx(np.clip(centre, -2, 2), abs=2e-3)


def test_failures_and_a_constraint_at_the_minimum():
    text = main_file(3, 'algorithm="cmaes" budget="300" threshold="0.50001"', '<constraint require="x0 + x1 &lt;= 1"/>')
    driven = drive(text, lambda x: np.nan if x[2] < 0.2 else np.sum((x - 1) ** 2))
    assert best(driven) == pytest.approx([0.5, 0.5, 1], abs=0.01)


def test_integers():
    variables = ['type="integer" minimum="-20" maximum="20"'] * 2 + ['minimum="-2" maximum="2"'] * 2
    answer = np.array([7, -13, 0.4, 1.1])
    driven = drive(main_file(variables, 'algorithm="cmaes" budget="400" threshold="1e-7"'), ellipsoid(answer, 10))
    assert best(driven) == pytest.approx(answer, abs=1e-3)


def test_one_seed_gives_one_history():
    def history(seed):
        np.random.seed(None)
        return drive(main_file(3, f'algorithm="cmaes" budget="80" seed="{seed}"'), rastrigin).history.values.tolist()

    assert history(1) == history(1) != history(2)


def test_unfolding_inverts_folding_in_every_mirror_image():
    genes = np.linspace(-3.3, 4.4, 1001)
    assert (fold(genes).min(), fold(genes).max()) == pytest.approx((0, 1), abs=1e-4)
    assert unfold(fold(genes), genes) == pytest.approx(genes, abs=1e-6)
