import itertools
import zlib

import numpy as np
import pytest
from scipy.optimize import linprog, minimize

import calibrator
from calibrator.errors import CalibratorError
from calibrator.methods.base import Problem
from calibrator.methods.least_squares import LeastSquares
from calibrator.scoring.loss import ROOT_MEAN_SQUARE, Block, Group, Loss
from calibrator.scoring.norms import Norm
from tests.benchmarks.fitting_problems import SOLAR_CELL, rounded
from tests.driver import study_of
from tests.methods import resuming
from tests.methods.fits import BEST, LOWEST, OBSERVED, RANGES, TIMES, batches, best, decay, fit, main_file, results_of

SQUARE = {"x": (-2, 2), "y": (-2, 2)}


def runs_to(driven, error):
    return int(np.flatnonzero(driven.history.errors <= error)[0]) + 1


def all_different(driven):
    return len(np.unique(driven.history.values, axis=0)) == len(driven.history.values)


def test_it_fits_in_few_runs_and_stops_by_itself():
    driven = fit()
    assert best(driven) == pytest.approx(BEST, rel=1e-6)
    assert runs_to(driven, LOWEST * (1 + 1e-6)) <= 20
    assert len(driven.history.errors) < 150
    assert all_different(driven)
    first, last = driven.heard.notes[-2:]
    assert "at most 800 evaluations" in first
    assert "descents from different starts reached the best fit" in last


def test_a_budget_is_spent_and_a_larger_one_only_adds_to_the_history():
    short, long = fit(budget=25), fit(budget=130)
    assert len(long.history.errors) == 130
    assert np.array_equal(long.history.values[:25], short.history.values)
    assert all_different(long)


def test_it_begins_at_the_start_and_asks_for_the_jacobian_in_one_batch():
    ranges = RANGES | {"k": (0.1, 5, 'start="0.7"')}
    (_, first), (_, second) = itertools.islice(batches(lambda x: (decay(x),), ROOT_MEAN_SQUARE, ranges), 2)
    assert first.values.tolist() == [[5, 0.7, 0.5]]
    assert np.array_equal(second.values != first.values, np.eye(3, dtype=bool))


def test_restarts_leave_a_local_minimum():
    def freudenstein_roth(x):
        return [x[0] - 13 + ((5 - x[1]) * x[1] - 2) * x[1], x[0] - 29 + ((x[1] + 1) * x[1] - 14) * x[1]]

    driven = fit(freudenstein_roth, {"x": (-10, 20, 'start="11"'), "y": (-8, 6, 'start="-1"')})
    assert driven.history.errors[:8].min() == pytest.approx((48.9842 / 2) ** 0.5, rel=0.01)
    assert best(driven) == pytest.approx([5, 4])


def test_descents_that_end_on_a_plateau_do_not_count_as_agreeing():
    channels = np.linspace(0, 100, 200)

    def peak(x):
        return np.maximum(1 - ((channels - x[0]) / 4) ** 2, 0) * x[1]

    driven = fit(lambda x: (peak(x) - peak([9, 2]))[:30], {"centre": (0, 100), "height": (0.5, 5)})
    assert best(driven) == pytest.approx([9, 2])


def test_a_wide_batch_is_full_and_saves_rounds():
    def rounds(**attributes):
        sizes = []
        for _, results in batches(lambda x: (decay(x),), ROOT_MEAN_SQUARE, budget=400, **attributes):
            sizes.append(len(np.unique(results.values, axis=0)))
            if results.errors.min() < LOWEST * (1 + 1e-8):
                return sizes
        raise AssertionError("it did not converge")

    wide = rounds(npopulation=12)
    assert set(wide) == {12}
    assert len(wide) < len(rounds())


def lowest_error(function, loss, budget):
    return min(results.errors.min() for _, results in batches(function, loss, budget=budget))


@pytest.mark.parametrize(
    ("metrics", "norm"),
    [
        ("kge", Norm("rms")),
        ("nse", Norm("rms")),
        ("rmse rmse rmse", Norm("rms")),
        ("rmse rmse rmse", Norm("maximum")),
        ("sse nse sse", Norm("taxicab")),
        ("sse nse rmse", Norm("euclidian")),
        ("rmse mae kge", Norm("p", 3.5)),
        ("rmse mae kge", Norm("p", 0.5)),
        ("rmse mae rmse", Norm("sum")),
    ],
)
def test_it_minimises_the_studys_own_error(metrics, norm):
    series = [OBSERVED, 0.8 * OBSERVED + 0.3, OBSERVED**1.1]
    weights = [1, 0.7, -0.2 if norm.name == "sum" else 1.2]
    blocks = [Block(*each) for each in zip(metrics.split(), weights, series, strict=False)]
    loss = Loss((Group(1.5, tuple(blocks[:2])), *(Group(0.9, (block,)) for block in blocks[2:])), norm)

    def residuals(x):
        return tuple(decay(x) + OBSERVED - block.observed for block in blocks)

    x = BEST
    for _ in range(2):
        reference = minimize(lambda x: loss.error(residuals(x)), x, method="Nelder-Mead", tol=1e-9)
        x = reference.x
    assert lowest_error(residuals, loss, 30) <= reference.fun * (1 + 1e-5)


def test_mae_reaches_the_solution_of_the_linear_programme():
    design, count = np.vander(TIMES / 5, 3), len(TIMES)
    exact = linprog(
        np.r_[np.zeros(3), np.ones(2 * count) / count],
        A_eq=np.c_[design, np.eye(count), -np.eye(count)],
        b_eq=OBSERVED,
        bounds=[(-9, 9)] * 3 + [(0, None)] * 2 * count,
    )
    loss, ranges = Loss((Group(1, (Block("mae"),)),), Norm("rms")), dict.fromkeys("abc", (-9, 9))
    found = min(r.errors.min() for _, r in batches(lambda x: (design @ x - OBSERVED,), loss, ranges, budget=15))
    assert found == pytest.approx(exact.fun, rel=1e-7)


def test_objectives_with_targets_are_residuals():
    children = '<objective name="sum" target="1"/><objective name="product" target="-0.75" weight="3"/>'
    driven = fit(lambda x: [x[0] + x[1], x[0] * x[1]], {"x": (0, 2), "y": (-2, 0)}, children, budget=25)
    assert best(driven) == pytest.approx([1.5, -0.5], abs=1e-7)


@pytest.mark.parametrize("digits", [4, 6])
def test_rounded_outputs_do_not_stall_it(digits):
    driven = fit(lambda x: rounded(decay(x) + OBSERVED, digits) - OBSERVED)
    rounding = 10 ** (1 - digits) / 12**0.5
    assert np.sqrt(np.mean(decay(best(driven)) ** 2)) - LOWEST < rounding / len(TIMES) ** 0.5
    assert len(driven.history.errors) < 200


def test_the_solar_cell_is_fitted_within_sixty_runs():
    scales = ["linear", "log", "linear", "linear", "linear"]
    result = calibrator.minimize(SOLAR_CELL.residuals, SOLAR_CELL.bounds, scale=scales, budget=60)
    assert result.error <= 7.74e-4


@pytest.mark.parametrize("notation", ['precision="2"', 'format="%.2lf"', 'width="4"'])
def test_it_finds_the_best_point_that_can_be_written(notation):
    grid = np.array(list(itertools.product(np.arange(295, 308), np.arange(115, 128), np.arange(45, 56)))) / 100
    driven = fit(ranges={"a": (1, 9, notation), "k": (1, 5, notation), "c": (0, 3, 'precision="2"')})
    assert best(driven).tolist() == min(grid, key=lambda x: np.square(decay(x)).sum()).tolist()
    assert all_different(driven)
    assert len(driven.history.errors) < 150


def test_a_noisy_simulator_is_fitted_to_within_its_noise():
    rng = np.random.default_rng(1)
    driven = fit(lambda x: decay(x) + 0.005 * rng.standard_normal(len(TIMES)), budget=60)
    assert np.sqrt(np.mean(decay(best(driven)) ** 2)) < 1.03 * LOWEST


@pytest.mark.parametrize("ranges", [[(1e-12, 1e3), (1e-9, 1e2), (1e-12, 1e4)], [(0, 1e4), (0, 1e2), (-1e5, 1e5)]])
def test_careless_ranges(ranges):
    driven = fit(ranges=dict(zip("akc", ranges, strict=True)), threshold=LOWEST * (1 + 1e-10))
    assert best(driven) == pytest.approx(BEST, rel=1e-5)


@pytest.mark.parametrize("unit", [1e-120, 1e60])
def test_the_unit_of_the_residuals_does_not_matter(unit):
    assert best(fit(lambda x: unit * decay(x), budget=25)) == pytest.approx(BEST, rel=1e-5)


@pytest.mark.parametrize(
    "fails",
    [
        lambda x: zlib.crc32(x.tobytes()) % 10 < 3,
        lambda x: 3.5 < x[0] < 6.5,
        lambda x: x[1] < 1.15 or x[0] > 5.05,
    ],
    ids=["scattered", "around the start", "near the optimum"],
)
@pytest.mark.parametrize("answer", [np.nan, 1e10], ids=["crash", "penalty"])
def test_failures_are_survived(fails, answer):
    driven = fit(
        lambda x: np.full(len(TIMES), answer) if fails(x) else decay(x), budget=80, threshold=LOWEST * (1 + 1e-10)
    )
    assert best(driven) == pytest.approx(BEST, rel=1e-4)


def test_it_slides_along_the_edge_of_where_runs_fail():
    driven = fit(lambda x: x - 1 if x[0] + 2 * x[1] <= 1 else np.nan, SQUARE, budget=90)
    assert best(driven) == pytest.approx([0.6, 0.2], abs=0.01)


@pytest.mark.parametrize(
    ("require", "optimum"),
    [
        ("x + 2 * y &lt;= 1", [0.6, 0.2]),
        ("x ** 2 + y ** 2 &lt; 1", [0.5**0.5, 0.5**0.5]),
        ("not (x > 0.5 or y - x > -1)", [0.5, -0.5]),
        ("-3 &lt; x + y &lt; -2", [-1, -1]),
        ("x &lt; 0.2 or y &lt; -1", [0.2, 1]),
        ("x + 2 * y &lt;= 1 if x > -1 else true", [0.6, 0.2]),
        ("sqrt(1 - x - 2 * y) &lt; 9", [0.6, 0.2]),
        ("(x + 2 * y - 4) ** 0.5 &lt; 9", [1.2, 1.4]),
        ("x > 0 or log(-x) > 0", [1, 1]),
    ],
)
def test_an_optimum_on_a_constraint_costs_no_infeasible_point(require, optimum):
    driven = fit(lambda x: x - 1, SQUARE, f'<constraint require="{require}"/>', budget=40)
    assert best(driven) == pytest.approx(optimum, abs=1e-4)
    assert not driven.history.infeasible.any()


def test_a_constraint_that_nothing_keeps_ends_the_study():
    driven = fit(lambda x: x - 1, SQUARE, '<constraint require="x > 5"/>')
    assert driven.history.infeasible.tolist() == [True]


def test_integers_and_choices():
    def residuals(x):
        shape = [1 / (1 + x[1] * TIMES), np.exp(-x[1] * TIMES**2), np.exp(-x[1] * TIMES)][int(x[3])]
        return x[0] * TIMES ** x[2] * shape - 2 * TIMES**3 * np.exp(-1.5 * TIMES)

    ranges = {"a": (0, 10), "k": (0.1, 5), "n": (0, 9, 'type="integer"'), "law": 'choices="slow,bell,fading"'}
    assert best(fit(residuals, ranges, budget=250, threshold=1e-12)) == pytest.approx([2, 1.5, 3, 2])


def test_it_ends_when_every_point_has_been_tried():
    driven = fit(lambda x: x - [1.2, 0.4], {"n": (0, 3, 'type="integer"'), "law": 'choices="a,b,c"'}, budget=100)
    assert sorted(driven.history.values.tolist()) == [[n, law] for n in range(4) for law in range(3)]
    assert "no new point" in driven.heard.notes[-1]


def test_fixed_variables_stay_fixed():
    driven = fit(ranges=RANGES | {"a": (BEST[0], BEST[0])}, budget=20)
    assert set(driven.history.values[:, 0]) == {BEST[0]}
    assert best(driven) == pytest.approx(BEST, rel=1e-6)
    assert fit(ranges=dict.fromkeys("akc", (1, 1))).history.values.tolist() == [[1, 1, 1]]


def test_fewer_residuals_than_variables():
    assert fit(lambda x: [x[0] * x[1] - 2, x[0] + x[2] - 1], budget=30).history.errors.min() < 1e-10


def test_a_hundred_thousand_residuals():
    times = np.linspace(0, 5, 100_000)
    driven = fit(lambda x: x[0] * np.exp(-x[1] * times) + x[2] - 3 * np.exp(-1.2 * times) - 0.5, budget=16)
    assert best(driven) == pytest.approx([3, 1.2, 0.5], rel=1e-5)


def test_thirty_variables_take_few_jacobians():
    def tridiagonal(x):
        return (3 - 2 * x) * x - np.r_[0, x[:-1]] - 2 * np.r_[x[1:], 0] + 1

    assert fit(tridiagonal, {f"x{i}": (-2, 0) for i in range(30)}, budget=62).history.errors.min() < 1e-6


@pytest.mark.parametrize("outstanding", [False, True])
def test_adopted_points_are_built_on(outstanding):
    method = LeastSquares(Problem(study_of(main_file()), 100, loss=ROOT_MEAN_SQUARE))

    def evaluate(values):
        return results_of(values, lambda x: (decay(x),), ROOT_MEAN_SQUARE)

    asked = method.ask() if outstanding else None
    method.adopt(evaluate(BEST + 0.01 + 1e-3 * np.r_[np.zeros((1, 3)), np.eye(3)]))
    if outstanding:
        method.tell(evaluate(asked))
    (step,) = method.ask()
    assert step == pytest.approx(BEST, rel=1e-3)


def test_an_interrupted_study_resumes_to_the_same_history():
    text = main_file(budget=50)
    resumed = resuming.run(text, decay, after=resuming.run(text, decay, stop_at=3))
    assert np.array_equal(resumed.history.values, fit(budget=50).history.values)


def test_a_function_without_residuals_is_refused():
    with pytest.raises(CalibratorError, match="least-squares needs residuals"):
        calibrator.minimize(lambda x: x[0], [(0, 1)], algorithm="least-squares")
