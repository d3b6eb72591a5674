import math

import numpy as np
import pytest

from calibrator_core import profile, ridge


class Archive:
    """Bins over the first of two genes."""

    def __init__(self, edges, rule=profile.EXACT):
        n, seats = len(edges) - 1, 1 + (rule == profile.RACE)
        self.edges, self.rule = np.array(edges, dtype=float), rule
        self.records, self.scores = np.zeros((seats, n, 2)), np.zeros((seats, n, 3))
        self.scores[..., profile.ERROR] = np.inf
        self.service, self.misses = np.zeros((2, n), dtype=np.uint8)

    def offer(self, points, errors, tries=1):
        arrays = self.records, self.scores, self.edges, self.service, self.misses
        profile.offer(*arrays, np.array(points, dtype=float), np.array(errors, dtype=float), 0, 2, self.rule, tries)

    def run(self, gene, *errors):
        """Results of one point of the first bin. Returns that bin's elite and its error."""
        self.offer([[0.1, gene]] * len(errors), errors)
        return self.records[0, 0, 1], pytest.approx(self.scores[0, 0, profile.ERROR])

    def breed(self, count, cuts=None, axis=0, summit=0.0):
        cuts = np.arange(len(self.edges)) if cuts is None else np.array(cuts)
        arrays = self.records[0], self.scores[0], self.edges, cuts, self.service
        return ridge.breed(*arrays, axis, 2, count, summit, True, 0.0, np.random.PCG64(1))[0]


@pytest.mark.parametrize("edges", [np.arange(21) / 20, np.linspace(0, 1, 9) ** 3, [0.2, 0.25, 0.7]])
def test_each_bin_keeps_its_first_lowest_point_and_no_failure(edges):
    rng, archive, best = np.random.default_rng(1), Archive(edges), {}
    points = np.concatenate([rng.random((300, 2)), [[0, 0], [1, 0]]])
    errors = np.append(rng.choice([1, 2, 3, 4, np.inf, np.nan], 300), [0, 0])
    archive.offer(points, errors)
    for (x, y), error in zip(points, errors, strict=True):
        for b in range(len(edges) - 1):
            inside = edges[b] <= x < edges[b + 1] or x == edges[b + 1] == 1
            if inside and error < best.get(b, [math.inf])[0]:
                best[b] = [error, x, y]
    filled = np.flatnonzero(archive.scores[0, :, profile.RUNS])
    assert {b: [archive.scores[0, b, profile.ERROR], *archive.records[0, b]] for b in filled} == best


def test_overwriting_replaces_the_error_of_the_elite():
    archive = Archive([0, 1], profile.OVERWRITE)
    assert archive.run(0.3, 1, 7, 5, np.inf) == (0.3, 5)
    assert archive.run(0.4, 4) == (0.4, 4)


def test_a_race_averages_all_runs_but_the_first():
    assert Archive([0, 1], profile.RACE).run(0.3, -100, 1, 2, np.inf, 6) == (0.3, 3)


def test_a_challenger_needs_four_runs_against_a_proven_elite():
    archive = Archive([0, 1], profile.RACE)
    archive.run(0.3, *[5] * 10)
    assert archive.run(0.4, 0, 9) == (0.3, 5)
    assert archive.run(0.5, 1, 2, 3) == (0.3, 5)
    assert archive.run(0.6, -50) == (0.3, 5)
    assert archive.run(0.5, 4) == (0.5, 3)


def test_an_unmasked_elite_gives_way_to_the_one_it_displaced():
    archive = Archive([0, 1], profile.RACE)
    archive.run(0.3, 5, 5)
    assert archive.run(0.4, 1, 1) == (0.4, 1)
    assert archive.run(0.4, 20) == (0.4, 10.5)
    assert archive.run(0.3, 5) == (0.3, 5)


def test_a_bin_is_tried_again_until_it_has_failed_often_enough():
    archive, states = Archive([0, 0.5, 1]), []
    for _ in range(3):
        archive.offer([[0.1, 0.1]], [np.inf], tries=3)
        states.append(archive.service.tolist())
    assert states == [[profile.MISSED, profile.DUE]] * 2 + [[profile.SERVED, profile.DUE]]


def test_a_contribution_is_the_signed_area_of_the_triangle_with_the_neighbours():
    x, f = np.array([0.0, 0.1, 0.4, 0.5, 1.0]), np.array([3.0, 1.0, 2.0, 9.0, 0.0])
    areas = [np.linalg.det(np.column_stack([x, f, np.ones(5)])[j - 1 : j + 2]) / 2 for j in (1, 2, 3)]
    assert profile.contributions(x, f) == pytest.approx([math.inf, *areas, math.inf])
    assert areas[0] > 0 > areas[2]


def test_leaders_are_the_lowest_between_cuts():
    errors = np.array([3, 1, 1, np.inf, np.inf, 0, 5, -2])
    assert profile.leaders(errors, np.array([0, 3, 5, 6, 8])).tolist() == [1, 3, 5, 7]


def test_due_bins_come_first_and_start_on_the_ridge():
    archive = Archive(np.arange(11) / 10)
    archive.offer([[x, 0.2 + x / 2] for x in (0.25, 0.55, 0.85)], [1, 1, 1])
    children = archive.breed(7)
    assert sorted((10 * children[:, 0]).astype(int)) == [0, 1, 3, 4, 6, 7, 9]
    assert children[:, 1] == pytest.approx(0.2 + children[:, 0] / 2)


def test_children_are_new_and_spread_over_the_stretches():
    archive = Archive(np.arange(5) / 4)
    parents = [[x, 1.0] for x in (0.1, 0.3, 0.6, 0.9)]
    archive.offer(parents, [0, 0, 0, 0])
    children = archive.breed(2000)
    assert ((children >= 0) & (children <= 1)).all()
    assert not any(child in parents for child in children.tolist())
    assert np.histogram(children[:, 0], archive.edges)[0] == pytest.approx(500, abs=100)


@pytest.mark.parametrize("arguments", [{"cuts": [0, 3]}, {"cuts": [0, 2, 2, 4]}, {"cuts": [0]}, {"axis": 2}])
def test_senseless_cuts_and_axes_are_refused(arguments):
    with pytest.raises(ValueError, match="must"):
        Archive(np.arange(5) / 4).breed(1, **arguments)


def test_records_of_another_width_are_refused():
    with pytest.raises(ValueError, match="width"):
        Archive([0, 1]).offer([[0.1, 0.2, 0.3]], [1])
