"""Pattern probabilities, against probabilities that are known in closed form."""

import math
from statistics import NormalDist

import numpy as np
import pytest

from calibrator.errors import InputError
from calibrator.methods.exploring.proposal import Proposal
from tests.driver import drive
from tests.methods.resuming import run

X = 'minimum="0" maximum="1"'


def main_file(budget, *variables, seed=1, more=""):
    children = "".join(f'<variable name="v{place}" {text}/>' for place, text in enumerate(variables))
    return (
        f'<calibrate algorithm="ppse" budget="{budget}" seed="{seed}">'
        f'<observable name="o" index="1" step="1"/>{children}{more}</calibrate>'
    )


def table(driven):
    found = driven.conclusion.tables["patterns.csv"]
    return {row[0]: dict(zip(found.columns, row, strict=True)) for row in found.rows}


def assert_matches(driven, exact, within=0.25):
    rows = table(driven)
    assert set(rows) == set(exact)
    for cell, probability in exact.items():
        assert abs(rows[cell]["probability"] - probability) <= 4 * rows[cell]["standard_error"]
        assert rows[cell]["standard_error"] < within * probability


def corner(x):
    """Level k has the probability 3 / 4^(k + 1), and the last, 8, has 1 / 4^8."""
    return min(math.floor(-math.log2(max(x[0], x[1], 1e-9))), 8)


CORNER = {level: 0.75 / 4**level for level in range(8)} | {8: 1 / 4**8}


def test_the_weights_are_those_of_the_density_that_is_drawn_from():
    rng = np.random.default_rng(1)
    proposal = Proposal(rng.random((30, 2)) * [0.1, 1], np.arange(30) % 3, rng.random(30))
    middles = (np.arange(400) + 0.5) / 400
    grid = np.stack(np.meshgrid(middles, middles, indexing="ij"), axis=-1).reshape(-1, 2)
    expected = (1 / proposal.weigh(grid)).reshape(10, 40, 10, 40).sum(axis=(1, 3)) / 400**2
    counts = np.histogram2d(*proposal.draw(rng, 200_000).T, bins=10, range=[[0, 1]] * 2)[0]
    assert expected.sum() == pytest.approx(1, abs=1e-3)
    assert (np.abs(counts - 200_000 * expected) < 4.5 * np.sqrt(200_000 * expected)).all()


def test_rare_patterns_are_measured_among_variables_that_do_nothing():
    driven = drive(main_file(6000, *[X] * 8), corner)
    assert_matches(driven, CORNER)
    assert sum(row["hits"] for row in table(driven).values()) == driven.summary["simulated"] == 6000
    assert driven.summary["draws"] == 4199
    points = driven.conclusion.tables["patterns.csv"].points
    assert [corner(point) for point in points] == list(CORNER)


def test_estimates_are_unbiased_and_their_errors_honest():
    rows = [table(drive(main_file(400, X, X, seed=seed), lambda x: min(corner(x), 3))) for seed in range(60)]
    for cell, exact in {0: 3 / 4, 1: 3 / 16, 2: 3 / 64, 3: 1 / 64}.items():
        estimates, errors = np.array([[row[cell]["probability"], row[cell]["standard_error"]] for row in rows]).T
        assert abs(estimates.mean() - exact) < 3.5 * estimates.std() / math.sqrt(60)
        assert 0.7 < estimates.std() / np.sqrt(np.mean(errors**2)) < 1.4


def cut(cdf, edges):
    return {cell: (cdf(edges[cell + 1]) - cdf(edges[cell])) / (cdf(edges[-1]) - cdf(edges[0])) for cell in range(4)}


@pytest.mark.parametrize(
    ("variable", "exact"),
    [
        ('minimum="1" maximum="5" density="log-uniform"', cut(math.log, [1, 2, 3, 4, 5])),
        ('minimum="1" maximum="5" scale="log"', cut(math.log, [1, 2, 3, 4, 5])),
        ('minimum="1" maximum="5" scale="log" density="uniform"', cut(float, [1, 2, 3, 4, 5])),
        (
            'minimum="1" maximum="5" density="normal" mean="1.5" deviation="0.9"',
            cut(NormalDist(1.5, 0.9).cdf, [1, 2, 3, 4, 5]),
        ),
        ('minimum="1" maximum="5" density="normal" mean="2" deviation="1e200"', cut(float, [1, 2, 3, 4, 5])),
        ('minimum="1" maximum="4" precision="0"', cut(float, [1, 1.5, 2.5, 3.5, 4])),
        (
            'minimum="1" maximum="4" type="integer" density="normal" mean="2" deviation="1"',
            cut(NormalDist(2, 1).cdf, [0.5, 1.5, 2.5, 3.5, 4.5]),
        ),
    ],
)
def test_input_densities(variable, exact):
    assert_matches(drive(main_file(2000, 'minimum="9" maximum="9"', variable, X), lambda x: x[1] - 1), exact)


def test_a_mean_far_from_the_range_is_refused():
    with pytest.raises(InputError, match=r'input.xml:1: variable "v0": its mean \(1e\+20\) is far outside'):
        drive(main_file(10, f'{X} density="normal" mean="1e20" deviation="1"'), sum)


def test_repeated_draws_count_although_they_are_cached():
    driven = drive(main_file(300, 'choices="a,b,c"', 'minimum="0" maximum="1" type="integer"'), sum)
    assert driven.summary["simulated"] == 6
    assert_matches(driven, {0: 1 / 6, 1: 1 / 3, 2: 1 / 3, 3: 1 / 6}, within=0.1)


def test_failure_and_infeasibility_are_patterns_of_their_own():
    text = main_file(2000, X, X, more='<constraint require="v0 > 0.4"/>')
    driven = drive(text, lambda x: math.nan if x[1] > 0.9 else 2 * x[1])
    assert_matches(driven, {0: 0.3, 1: 0.24, "failed": 0.06, "infeasible": 0.4})
    assert driven.summary["simulated"] == 2000
    assert driven.summary["patterns"] == 2
    assert driven.summary["probability_failed"] == table(driven)["failed"]["probability"]


def test_the_randomness_of_the_model_is_included():
    driven = drive(
        main_file(2000, X), lambda x, seed: float(np.random.default_rng(seed).random() < x[0] ** 2), seeded=True
    )
    assert_matches(driven, {0: 2 / 3, 1: 1 / 3})


def test_a_small_budget_is_plain_sampling():
    driven = drive(main_file(41, X), lambda x: 5.0 * x[0] ** 4)
    counts = np.bincount(np.floor(5 * driven.history.values[:40, 0] ** 4).astype(int))
    for cell in np.flatnonzero(counts):
        row, share = table(driven)[cell], counts[cell] / 40
        assert row["probability"] == pytest.approx(share)
        assert row["standard_error"] == pytest.approx(math.sqrt(share * (1 - share) / 39))
        assert (row["effective_draws"], row["thin"]) == (counts[cell], counts[cell] < 10)


def test_a_pattern_that_only_the_pilot_met_is_thin_and_not_certain():
    driven = drive(main_file(300, X), lambda x: 10_000 * x[0])
    unmet = [row for row in table(driven).values() if row["probability"] == 0]
    assert len(unmet) > 50
    assert all(row["thin"] and row["standard_error"] > 0 for row in unmet)
    assert any("thin estimates" in warning for warning in driven.conclusion.warnings)


def test_a_raised_budget_keeps_the_proposal_and_every_draw():
    before = run(main_file(1000, X, X), corner)
    middle = run(main_file(1700, X, X), corner, after=before)
    assert middle.history.values[:1000].tolist() == before.history.values.tolist()
    assert (before.summary["draws"], middle.summary["draws"]) == (699, 1399)
    assert not any("replayed" in warning for warning in middle.conclusion.warnings)


def test_an_interrupted_study_uses_the_draws_so_far():
    driven = run(main_file(6000, X, X), corner, stop_at=4500)
    assert driven.summary["status"] == "interrupted"
    assert driven.summary["draws"] == driven.summary["evaluations"] - 1800 < 4199
    assert_matches(driven, CORNER)


def test_a_study_interrupted_in_its_pilot_uses_the_first_batch_alone():
    driven = run(main_file(6000, X, X), corner, stop_at=900)
    first = [corner(point) for point in driven.history.values[:60]]
    assert {cell: row["probability"] for cell, row in table(driven).items()} == {
        cell: first.count(cell) / 60 for cell in table(driven)
    }
    assert any("first 60 draws alone" in warning for warning in driven.conclusion.warnings)


@pytest.mark.parametrize("kept", [0, 700], ids=["in the pilot", "once frozen"])
def test_evaluations_that_do_not_replay_enter_no_estimate(kept):
    before = run(main_file(2000, X, X), corner)
    before.spoil(kept)
    after = run(main_file(5000, X, X), corner, after=before)
    assert after.summary["simulated"] == 5000
    assert any(f"{2000 - kept:,} earlier evaluations" in warning for warning in after.conclusion.warnings)
    rows = table(after)
    assert all(abs(rows[cell]["probability"] - CORNER[cell]) < 4 * rows[cell]["standard_error"] for cell in range(6))


def test_one_draw_gives_no_estimate():
    driven = drive(main_file(1, X), sum)
    assert math.isnan(table(driven)[0]["probability"])
    assert "too few draws" in driven.conclusion.warnings[0]
