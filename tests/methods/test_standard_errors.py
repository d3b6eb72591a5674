import json
import re
import zlib

import numpy as np
import pytest
from scipy import stats

import calibrator
from calibrator.scoring.loss import Block, Group, Loss
from calibrator.scoring.norms import Norm
from tests.benchmarks import fitting_problems, nist
from tests.driver import drive
from tests.methods.fits import BEST, OBSERVED, RANGES, TIMES, batches, best, decay, decay_jacobian, fit, main_file


def covariance(x, columns=slice(None)):
    jacobian, residuals = decay_jacobian(x)[:, columns], decay(x)
    return np.linalg.inv(jacobian.T @ jacobian) * (residuals @ residuals) / (len(residuals) - jacobian.shape[1])


ERRORS = np.sqrt(np.diag(covariance(BEST)))


def errors_of(driven):
    json.dumps(driven.conclusion.summary, allow_nan=False)
    return np.array(list(driven.conclusion.summary["standard_errors"].values()), dtype=float)


def said(driven):
    return " ".join(driven.conclusion.lines + driven.conclusion.warnings)


def near(expected, rel):
    """None stands for an error that is undefined."""
    return pytest.approx(np.array(expected, dtype=float), rel=rel, nan_ok=True)


def test_errors_intervals_and_correlations_match_the_exact_jacobian():
    driven = fit()
    summary, half = driven.summary, stats.t.ppf(0.975, 37) * ERRORS
    assert errors_of(driven) == pytest.approx(ERRORS, rel=1e-5)
    intervals = np.array(list(summary["confidence_intervals"].values()))
    assert intervals == pytest.approx(np.c_[BEST - half, BEST + half], rel=1e-6)
    found = np.array([list(row.values()) for row in summary["correlations"].values()])
    assert found == pytest.approx(covariance(BEST) / np.outer(ERRORS, ERRORS), abs=1e-5)
    assert f"± {ERRORS[1]:.3g}" in driven.conclusion.lines[2]
    assert len(driven.conclusion.lines) == 5
    assert not driven.conclusion.warnings


@pytest.mark.parametrize("stop", [{}, {"threshold": 17.16}])
def test_influenza(stop):
    driven = fit(fitting_problems.influenza, {"beta": (0.5, 4), "gamma": (0.1, 1)}, **stop)
    assert errors_of(driven) == pytest.approx([0.0257, 0.0156], rel=0.02 if stop else 0.003)


@pytest.mark.skipif(not nist.folder(), reason="CALIBRATOR_TEST_DATA does not lead to the NIST problems")
@pytest.mark.parametrize("name", ["Bennett5", "Lanczos3", "Misra1a", "Nelson", "Thurber"])
def test_certified_errors(name):
    problem = fitting_problems.nist_fit(name)
    result = calibrator.minimize(problem.residuals, problem.bounds, algorithm="least-squares", budget=70)
    assert list(result.summary["standard_errors"].values()) == pytest.approx(nist.load(name).standard_errors, rel=1e-4)


@pytest.mark.parametrize("budget", range(1, 18))
def test_wherever_it_stops_the_errors_are_right_or_say_that_they_are_not(budget):
    driven = fit(budget=budget)
    found, text = errors_of(driven), " ".join(driven.conclusion.lines)
    if budget < 4:
        assert np.isnan(found).all()
        assert "No standard errors" in text
    elif "standard errors are approximate" in text:
        assert budget < 14
    else:
        assert found == pytest.approx(np.sqrt(np.diag(covariance(best(driven)))), rel=0.05)


def test_six_printed_digits_are_enough():
    driven = fit(lambda x: fitting_problems.rounded(decay(x) + OBSERVED, 6) - OBSERVED)
    assert errors_of(driven) == pytest.approx(ERRORS, rel=0.01)


def test_a_log_scale_gives_an_interval_of_equal_factors():
    driven = fit(ranges=RANGES | {"k": (0.1, 5, 'scale="log"')}, budget=30)
    factor = np.exp(stats.t.ppf(0.975, 37) * ERRORS[1] / BEST[1])
    assert errors_of(driven) == pytest.approx(ERRORS, rel=1e-4)
    assert driven.summary["confidence_intervals"]["k"] == pytest.approx([BEST[1] / factor, BEST[1] * factor], rel=1e-6)


def test_a_variable_on_a_bound():
    driven = fit(ranges=RANGES | {"c": (0.52, 3)}, budget=30)
    (warning,) = driven.conclusion.warnings
    assert '"c" is on a bound, its minimum of 0.52' in warning
    assert 'algorithm="profile"' in warning
    expected = np.sqrt(np.diag(covariance(best(driven), slice(2))))
    assert errors_of(driven) == near([*expected, None], rel=1e-4)


def test_a_variable_without_effect():
    driven = fit(ranges=RANGES | {"spare": (1, 2)}, budget=40)
    (warning,) = driven.conclusion.warnings
    assert '"spare" has no effect' in warning
    assert errors_of(driven) == near([*ERRORS, None], rel=1e-4)


def test_a_plateau():
    driven = fit(lambda x: np.ones(5), budget=20)
    assert "lies on a plateau" in said(driven)
    assert np.isnan(errors_of(driven)).all()


@pytest.mark.parametrize("digits", [17, 6])
def test_variables_that_cannot_be_told_apart(digits):
    def residuals(x):
        return fitting_problems.rounded(decay([x[0] * x[3], x[1], x[2] + x[4]]) + OBSERVED, digits) - OBSERVED

    driven = fit(residuals, RANGES | {"gain": (0.5, 4), "shift": (-1, 1)})
    first, second = sorted(driven.conclusion.warnings)
    assert first.startswith('"a" and "gain" cannot be told apart')
    assert second.startswith('"c" and "shift" cannot be told apart')
    assert errors_of(driven) == near([None, ERRORS[1], None, None, None], rel=0.01)


def test_variables_that_can_hardly_be_told_apart():
    design = np.c_[TIMES, TIMES + 1e-3 * np.cos(TIMES)]
    driven = fit(lambda x: design @ x - TIMES - decay(BEST), dict.fromkeys("uv", (-100, 100)), budget=20)
    (warning,) = driven.conclusion.warnings
    assert '"u" and "v" cannot be told apart well' in warning


def test_as_many_variables_as_residuals_leave_no_scatter_to_measure():
    driven = fit(lambda x: x - [1, 2, 2.5], budget=20)
    assert np.isnan(errors_of(driven)).all()
    assert "more residuals (3) than fitted variables (3)" in driven.conclusion.warnings[0]


@pytest.mark.parametrize(("require", "budget"), [("a + c > 3.6", 30), ("floor(a + 0.9) != 3", 90)])
def test_an_optimum_on_a_constraint_is_named(require, budget):
    driven = fit(children=f'<constraint require="{require}"/>', budget=budget)
    assert "lies on a constraint" in driven.conclusion.warnings[0]


def test_integers_have_no_errors_and_fixed_variables_no_entry():
    driven = fit(lambda x: decay(x[:3]), RANGES | {"a": (0, 10, 'type="integer"'), "g": (9.8, 9.8)}, budget=30)
    assert list(driven.summary["standard_errors"]) == ["a", "k", "c"]
    expected = np.sqrt(np.diag(covariance(best(driven), slice(1, 3))))
    assert errors_of(driven) == near([None, *expected], rel=1e-4)


def test_weights_that_are_not_inverse_variances():
    """The fit of one constant to two series is a weighted mean of their means, whose variance is known."""
    rng = np.random.default_rng(3)
    fine, coarse = 0.1 * rng.standard_normal(400), rng.standard_normal(100)
    loss = Loss((Group(1, (Block(),)), Group(2, (Block(),))), Norm("rms"))
    *_, (method, results) = batches(lambda x: (x - fine, x - coarse), loss, {"level": (-5, 4)}, budget=10)
    expected = np.hypot(1 / 5 * stats.sem(fine), 4 / 5 * stats.sem(coarse))
    assert method.conclude(results).summary["standard_errors"]["level"] == pytest.approx(expected, rel=0.01)


def test_residuals_that_follow_each_other_are_pointed_out():
    driven = fit(lambda x: decay([x[0], 0, x[1]]) + x[0] * (TIMES - 1), dict.fromkeys("uv", (-9, 9)), budget=15)
    assert "true uncertainty is larger" in driven.conclusion.lines[-1]


@pytest.mark.parametrize("norm", [{"norm": "rms"}, {"norm": "sum"}, {"norm": "p", "p": 1.2}])
def test_targets_that_are_met_exactly_do_not_make_the_fit_look_certain(norm):
    days = np.arange(8.0)
    targets = 1 + 2 * days + np.random.default_rng(1).standard_normal(8)
    children = "".join(f'<objective name="o{day}" target="{target}"/>' for day, target in enumerate(targets))
    driven = fit(lambda x: x[0] + x[1] * days, dict.fromkeys("uv", (-9, 9)), children, budget=15, **norm)
    line, exact = stats.linregress(days, targets), norm["norm"] == "rms"
    assert errors_of(driven) == near([line.intercept_stderr, line.stderr], rel=1e-6 if exact else 0.1)
    assert "mae" not in said(driven)
    assert ("only a guide for norm" in said(driven)) != exact


def test_a_narrow_range_far_from_zero_is_not_all_bound():
    driven = fit(lambda x: decay([x[0], x[1], 100 * (x[2] - 1e9)]), RANGES | {"c": (1e9, 1e9 + 0.03)}, budget=30)
    assert errors_of(driven) == near(ERRORS / [1, 1, 100], rel=1e-3)


def test_the_intervals_of_a_rough_simulator_hold_the_true_values():
    """Its output jumps at the peak, as that of a solver with a coarse time step does."""
    truth, misses = np.array([3, 1.2, 0.5]), 0
    for seed in range(8):
        observed = decay(truth) + 0.02 * np.random.default_rng(seed).standard_normal(len(TIMES))

        def rough(x, observed=observed):
            jumps = np.random.default_rng(zlib.crc32(x.tobytes())).standard_normal(len(TIMES))
            return decay(x) + 0.1 * np.exp(-3 * TIMES) * jumps - observed

        driven = fit(rough, budget=45)
        low, high = np.array(list(driven.summary["confidence_intervals"].values())).T
        misses += ((truth < low) | (truth > high)).sum()
        assert "standard errors are widened" in said(driven)
    assert misses <= 2  # 5% of 24 is 1.2.


def test_a_second_minimum_as_good_as_the_first_is_named():
    driven = fit(lambda x: decay([x[0], x[1], x[2] ** 2]))
    (warning,) = driven.conclusion.warnings
    assert f'lies outside the intervals, at "c" = {-best(driven)[2]:.3f}' in warning


@pytest.mark.parametrize("digits", [1, 3])
def test_a_format_coarser_than_the_standard_error_is_named(digits):
    driven = fit(ranges=RANGES | {"k": (0.1, 5, f'precision="{digits}"')}, budget=25)
    assert ('the format rounds "k"' in said(driven)) == (10**-digits > 2 * ERRORS[1])


def test_scatter_that_grows_with_the_signal_is_pointed_out():
    design = np.c_[np.exp(-2 * np.linspace(0, 5, 400))]
    observed = design[:, 0] * (1 + 0.1 * np.random.default_rng(0).standard_normal(400))
    driven = fit(lambda x: design @ x - observed, {"size": (0, 3)}, budget=8)
    true = 0.1 * np.sqrt(np.sum(design**4)) / np.sum(design**2)
    factor = float(re.search(r'uncertainty of "size" is up to (\S+) times', said(driven))[1])
    assert errors_of(driven)[0] < true / 2
    assert factor * errors_of(driven)[0] == pytest.approx(true, rel=0.35)


def test_a_short_series_whose_residuals_follow_each_other_is_pointed_out():
    loss, drift = Loss((Group(1, (Block(), Block())),), Norm("rms")), np.linspace(-1, 1, 30)
    scatter = np.random.default_rng(0).standard_normal(100)
    *_, (method, results) = batches(lambda x: (x - scatter, x - drift), loss, {"level": (-5, 4)}, budget=8)
    assert "Successive residuals are alike" in method.conclude(results).lines[-1]


def test_a_true_minimum_without_slope_is_not_called_a_plateau():
    (warning,) = fit(lambda x: x**2 + 1, {"a": (-1, 2)}).conclusion.warnings
    assert 'next to no slope in "a"' in warning


@pytest.mark.parametrize("seed", [1, 3])
def test_a_noisy_study_reports_the_point_that_the_intervals_are_about(seed):
    def noisy(x, seed):
        return decay(x) + 0.02 * np.random.default_rng(seed).standard_normal(len(TIMES))

    summary = drive(main_file(budget=60, reevaluate=0.4, seed=seed), noisy, seeded=True).summary
    middles = {name: np.mean(ends) for name, ends in summary["confidence_intervals"].items()}
    assert summary["best"]["variables"] == pytest.approx(middles, rel=1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_restarts_that_all_end_on_one_point_leave_its_slopes_known(seed):
    x, y = np.arange(6.0), 1 + 2 * np.arange(6.0) + 0.2 * np.random.default_rng(seed).standard_normal(6)
    line = stats.linregress(x, y)
    driven = fit(lambda p: p[0] + p[1] * x - y, {"a": (-5, 5), "b": (0, 10)}, budget=80, seed=seed)
    assert errors_of(driven) == pytest.approx([line.intercept_stderr, line.stderr], rel=1e-3)


def test_one_variable_with_a_rounded_output_at_the_edge_of_where_runs_fail():
    x, y = np.arange(1.0, 7), np.array([2.1, 3.9, 6.1, 8, 9.9, 12.1])
    driven = fit(lambda p: np.array([float(f"{p[0] * t:.6g}") for t in x]) - y if p[0] >= 4 else np.nan, {"a": (0, 10)})
    assert "on the edge of where runs fail" in said(driven)
    assert errors_of(driven) == pytest.approx([np.linalg.norm(4 * x - y) / np.sqrt(5 * x @ x)], rel=0.01)


@pytest.mark.parametrize("digits", ["%.4f", "%.5f", "%.6f", "%.7f", "%.3e", "%.4e", "%.5e", "%.6e"])
@pytest.mark.parametrize("seed", range(3))
def test_a_simulator_that_reads_only_some_digits(digits, seed):
    driven = fit(lambda x: decay([float(digits % value) for value in x]), seed=seed)
    assert errors_of(driven) == pytest.approx(ERRORS, rel=0.15) and "no effect" not in said(driven)
