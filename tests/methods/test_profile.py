import math
from fractions import Fraction

import numpy as np
import pytest

from tests.benchmarks.exploration_problems import bowl, main_file, rastrigin, rosenbrock
from tests.driver import drive

SCHEDULES = pytest.mark.parametrize("schedule", ["generational", "steady", "islands"])


def profile_of(run, name="x0"):
    """The bins, errors and points of one variable's rows."""
    table = run.conclusion.tables["profile.csv"]
    rows = [i for i, row in enumerate(table.rows) if row[0] == name]
    return np.array([table.rows[i][1] for i in rows]), np.array([table.rows[i][2] for i in rows]), table.points[rows]


def bent(x):
    """The profile of the first variable is (x − 0.33)², and the best second variable follows it."""
    return (x[0] - 0.33) ** 2 + 5 * (x[1] - x[0] ** 2) ** 2 + (x[2] - 0.6) ** 2


def lowest_in(bins, nbins=20):
    return (np.clip(0.33, bins / nbins, (bins + 1) / nbins) - 0.33) ** 2


def study(variable, attributes):
    others = '<variable name="y" minimum="0" maximum="1"/>'
    return (
        f'<calibrate algorithm="profile" profile="x0" {attributes}><variable name="x0" {variable}/>{others}</calibrate>'
    )


@pytest.mark.parametrize("variant", ["default", "paper"])
def test_each_row_is_the_best_evaluation_of_its_bin(variant):
    text = main_file("profile", 3, 0, 1, profile="x2 x0", nbins=10, budget=400, variant=variant)
    run = drive(text.replace('maximum="1"', 'maximum="1" format="%.2f"'), bent)
    assert run.conclusion.tables["profile.csv"].columns == ["variable", "bin", "error"]
    for place in (0, 2):
        best = {}
        for values, error in zip(run.history.values, run.history.errors, strict=True):
            b = min(math.floor(10 * Fraction(f"{values[place]:.2f}")), 9)
            best[b] = min(best.get(b, math.inf), error)
        bins, errors, points = profile_of(run, f"x{place}")
        assert list(zip(bins, errors, strict=True)) == sorted(best.items())
        assert errors.tolist() == [bent(point) for point in points]


@SCHEDULES
def test_twenty_bins_on_a_thousand_runs_reach_the_exact_curve_and_the_optimum(schedule):
    run = drive(main_file("profile", 3, 0, 1, profile="x0", budget=1000, validity=0.02, schedule=schedule), bent)
    bins, errors, _ = profile_of(run)
    assert bins.tolist() == list(range(20))
    assert errors == pytest.approx(lowest_in(bins), abs=2e-3)
    assert errors.min() < 1e-8
    # (x − 0.33)² < 0.02 from 0.189 to 0.471.
    assert run.summary["validity"] == {"x0": [[0.15, 0.5]]}
    assert (run.summary["nbins"], run.summary["validity_threshold"]) == ({"x0": 20}, 0.02)
    valid = run.history.values[run.history.errors < 0.02, 0]
    assert run.conclusion.lines == [
        "The error can be below 0.02 where x0 is 0.15 to 0.5. "
        f"Those are edges of bins; the valid points found lie from {min(valid):.6g} to {max(valid):.6g}.",
        "A longer search may find further valid values.",
    ]
    assert run.conclusion.warnings == []


def test_all_profiles_of_a_rotated_bowl_are_its_parabolas():
    error, centre, curvature = bowl(1, 4, 30.0)
    run = drive(main_file("profile", 4, -1, 1, profile="all", nbins=20, budget=2000), error)
    for place in range(4):
        bins, errors, _ = profile_of(run, f"x{place}")
        nearest = np.clip(centre[place], bins / 10 - 1, bins / 10 - 0.9)
        assert bins.tolist() == list(range(20))
        assert errors[7:13] == pytest.approx((curvature[place] * (nearest - centre[place]) ** 2)[7:13], abs=0.02)


@pytest.mark.parametrize("schedule", ["generational", "islands"])
def test_many_bins_follow_a_rugged_profile(schedule):
    problem = rastrigin(5, 3)
    text = main_file("profile", 3, -5.12, 5.12, profile="x0", nbins=300, budget=10_000, schedule=schedule)
    bins, errors, points = profile_of(drive(text, problem.error))
    assert len(bins) == 300
    assert np.mean(errors - problem.profile(points[:, 0])) < 0.1


def test_the_exact_rosenbrock_profile_has_its_known_values():
    assert rosenbrock(0).profile(np.array([-1, 0, 1, 2])) == pytest.approx([4, 4.9598, 0, 735.567], abs=2e-3)


def test_every_bin_is_filled_on_two_runs_a_bin():
    assert len(profile_of(drive(main_file("profile", 3, 0, 1, profile="x0", nbins=500, budget=1000), bent))[0]) == 500


@SCHEDULES
def test_scattered_failures_leave_no_bin_empty(schedule):
    text = main_file("profile", 3, 0, 1, profile="x0", nbins=50, budget=1500, schedule=schedule)
    bins, errors, _ = profile_of(drive(text, lambda x: np.nan if (x.sum() * 1e5) % 1 < 0.3 else bent(x)))
    assert bins.tolist() == list(range(50))
    assert np.mean(errors - lowest_in(bins, 50)) < 5e-3


def test_bins_where_everything_fails_stay_empty_split_the_domain_and_cost_little():
    text = main_file("profile", 3, 0, 1, profile="x0", nbins=20, budget=1000, validity=9)
    run = drive(text, lambda x: np.nan if 0.5 <= x[0] < 0.8 else bent(x))
    assert profile_of(run)[0].tolist() == [*range(10), *range(16, 20)]
    assert run.summary["validity"] == {"x0": [[0, 0.5], [0.8, 1]]}
    assert any(text.startswith('6 of the 20 bins of "x0" have no result') for text in run.conclusion.warnings)
    assert (~run.history.ok).sum() < 200


def test_the_profile_follows_a_constraint():
    text = main_file("profile", 2, 0, 1, '<constraint require="x1 >= x0"/>', profile="x0", nbins=20, budget=1000)
    _, errors, _ = profile_of(drive(text, lambda x: x[1]))
    assert errors == pytest.approx(np.arange(20) / 20, abs=0.02)


def test_bins_are_equal_on_a_log_scale():
    text = study('minimum="1e-9" maximum="1e-1" scale="log"', 'nbins="8" budget="300" validity="0.5"')
    run = drive(text, lambda x: abs(math.log10(x[0]) + 5) + x[1])
    bins, _, points = profile_of(run)
    assert np.floor(np.log10(points[:, 0]) + 9).clip(0, 7).tolist() == bins.tolist() == list(range(8))
    assert run.summary["validity"] == {"x0": [[1e-6, 1e-4]]}


@pytest.mark.parametrize(
    ("variable", "nbins", "expected", "domain"),
    [
        ('minimum="-3" maximum="4" type="integer"', 100, list(range(-3, 5)), [[1, 3]]),
        ('minimum="-3" maximum="4" type="integer"', 4, [-2, 0, 2, 3], [[1, 4]]),
        ('minimum="1" maximum="6" type="integer" scale="log"', 6, list(range(1, 7)), [[1, 3]]),
        ('minimum="1" maximum="9" type="integer" scale="log"', 8, [1, 2, 3, 4, 5, 7], [[1, 3]]),
        ('choices="a,b,c,d,e"', 2, list(range(5)), [["b", "b"], ["c", "c"], ["d", "d"]]),
    ],
)
def test_whole_values_have_at_most_a_bin_each(variable, nbins, expected, domain):
    run = drive(study(variable, f'nbins="{nbins}" budget="300" validity="1.5"'), lambda x: abs(x[0] - 2) + x[1])
    bins, _, points = profile_of(run)
    assert points[:, 0].tolist() == expected
    assert bins.tolist() == list(range(run.summary["nbins"]["x0"]))
    assert run.summary["validity"] == {"x0": domain}


@pytest.mark.parametrize(("nbins", "domain"), [("", [[20 / 11, 70 / 11]]), ('nbins="100"', [[2, 6.1]])])
def test_bins_that_a_format_steps_over_do_not_split_the_domain(nbins, domain):
    text = study('minimum="0" maximum="10" precision="0"', f'{nbins} budget="600" validity="2.5"')
    run = drive(text, lambda x: abs(x[0] - 4) + x[1])
    assert profile_of(run)[2][:, 0].tolist() == list(range(11))
    assert np.array(run.summary["validity"]["x0"]) == pytest.approx(np.array(domain))
    assert [warning[:38] for warning in run.conclusion.warnings] == ['89 of the 100 bins of "x0" lie between'] * bool(
        nbins
    )


def test_a_written_value_that_always_fails_splits_the_domain():
    text = study('minimum="0" maximum="1" format="%.1f"', 'nbins="50" budget="300" validity="9"')
    run = drive(text, lambda x: math.nan if x[0] == 0.3 else x[1])
    assert run.summary["validity"]["x0"] == [[0, 0.22], [0.4, 1]]
    assert any(text.startswith('1 of the 50 bins of "x0" have no result') for text in run.conclusion.warnings)


def test_bins_that_rest_on_one_noisy_evaluation_are_counted():
    text = main_file("profile", 3, 0, 1, profile="x0", nbins=60, budget=100)
    run = drive(text, lambda x, seed: bent(x) + np.random.default_rng(seed).random(), seeded=True)
    searched = run.history.values[: -run.summary["rescored"]["evaluations"]]
    once = sum((searched == point).all(axis=1).sum() == 1 for point in profile_of(run)[2])
    assert f'{once} of the 60 bins of "x0" rest on one evaluation' in run.conclusion.warnings[-1]


def test_no_valid_bin_is_said_in_words():
    run = drive(main_file("profile", 3, 0, 1, profile="x0", budget=100, validity=-1), bent)
    assert run.summary["validity"] == {"x0": []}
    assert run.conclusion.lines[0].startswith("No value of x0 gave an error below -1")


def test_a_study_that_ends_early_says_that_its_profile_is_rough():
    run = drive(main_file("profile", 3, 0, 1, profile="x0", budget=5000, threshold=1e-3), bent)
    assert any("ended before every bin was searched" in warning for warning in run.conclusion.warnings)


def test_more_bins_than_evaluations_is_said_at_the_start():
    run = drive(main_file("profile", 3, 0, 1, profile="x0", budget=30, nbins=100), bent)
    assert any("30 evaluations are too few for 100 bins" in note for note in run.heard.notes)


@SCHEDULES
@pytest.mark.parametrize("reevaluate", [0, 0.2])
def test_a_noisy_profile_is_not_made_of_lucky_draws(schedule, reevaluate):
    text = main_file("profile", 3, 0, 1, profile="x0", nbins=10, budget=1500, schedule=schedule, reevaluate=reevaluate)
    run = drive(text, lambda x, seed: bent(x) + 0.1 * np.random.default_rng(seed).normal(), seeded=True)
    bins, errors, points = profile_of(run)
    # The lowest of a bin's 150 draws would be 0.26 too low.
    assert abs(np.mean(errors - bent(points.T))) < 0.04
    assert np.mean(bent(points.T) - lowest_in(bins, 10)) < 0.07


@pytest.mark.parametrize(("variant", "reevaluate"), [("default", 0), ("paper", 0.3)])
def test_a_freak_result_does_not_stay(variant, reevaluate):
    results = iter([-100.0] * 5)
    text = main_file("profile", 3, 0, 1, profile="x0", nbins=10, budget=600, variant=variant, reevaluate=reevaluate)
    _, errors, points = profile_of(drive(text, lambda x, seed: next(results, bent(x)), seeded=True))
    assert errors == pytest.approx(bent(points.T))
