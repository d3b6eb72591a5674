import math

import numpy as np
import pytest

from calibrator_core import pareto


def slow_ranks(objectives):
    rows, ranks, rank = objectives.tolist(), {}, 0
    while left := [i for i in range(len(rows)) if i not in ranks]:
        for i in left:
            if not any(rows[j] != rows[i] and all(a <= b for a, b in zip(rows[j], rows[i], strict=True)) for j in left):
                ranks[i] = rank
        rank += 1
    return [ranks[i] for i in range(len(rows))]


def slow_crowding(objectives, members, spans):
    distances = dict.fromkeys(members, 0.0 if len(members) > 1 else math.inf)
    for column, span in zip(objectives.T, spans, strict=True):
        if span > 0:
            order = sorted(members, key=lambda i: column[i])
            distances[order[0]] = distances[order[-1]] = math.inf
            for before, here, after in zip(order, order[1:], order[2:], strict=False):
                distances[here] += (column[after] - column[before]) / span
    return distances


def clouds():
    """Random clouds, with and without ties, and ones that lie mostly on one front."""
    rng = np.random.default_rng(1)
    for width in (1, 2, 3, 5):
        for n in (1, 2, 7, 60):
            yield rng.random((n, width))
            yield rng.integers(4, size=(n, width)).astype(float)
            yield rng.dirichlet(np.ones(width), n) + 0.02 * rng.random((n, 1))


def test_ranks_are_those_of_peeling_fronts():
    for objectives in clouds():
        assert pareto.ranks(objectives).tolist() == slow_ranks(objectives)


@pytest.mark.parametrize("width", [1, 2, 3, 4, 7])
def test_the_front_is_what_no_point_dominates(width):
    rng = np.random.default_rng(width)
    for n in (0, 1, 8, 9, 17, 33, 65, 257, 600):
        near = rng.dirichlet(np.ones(width), n) + 0.1 * rng.random((n, 1))
        for cloud in (near, np.round(4 * near), np.sort(near, axis=0), np.zeros((n, width))):
            beaten = ((cloud[:, None] <= cloud).all(axis=2) & (cloud[:, None] < cloud).any(axis=2)).any(axis=0)
            assert pareto.front(cloud).tolist() == np.flatnonzero(~beaten).tolist()


def test_crowding_follows_its_definition():
    for objectives in clouds():
        ranks = np.array(slow_ranks(objectives))
        distances = pareto.crowding(objectives, ranks)
        for rank in set(ranks):
            members = np.flatnonzero(ranks == rank).tolist()
            expected = slow_crowding(objectives, members, np.ptp(objectives[members], axis=0))
            assert distances[members] == pytest.approx(list(expected.values()))


def test_thinning_removes_the_most_crowded_one_at_a_time():
    rng = np.random.default_rng(2)
    for width, size in [(2, 1), (2, 9), (2, 31), (3, 12), (3, 45), (4, 20), (2, 50), (2, 80)]:
        objectives = rng.dirichlet(np.ones(width), 50) + 0.1 * rng.random((50, 1))
        ranks = np.array(slow_ranks(objectives))
        last = sorted(ranks)[min(size, 50) - 1]
        safe, members = np.flatnonzero(ranks < last).tolist(), np.flatnonzero(ranks == last).tolist()
        spans = np.ptp(objectives[members], axis=0)
        while len(safe) + len(members) > size:
            distances = slow_crowding(objectives, members, spans)
            members.remove(min(members, key=distances.get))
        found = pareto.thin(objectives, ranks, size)
        assert np.flatnonzero(found >= 0).tolist() == sorted(safe + members)
        assert found[members] == pytest.approx(list(slow_crowding(objectives, members, spans).values()))


def test_the_widest_finite_objectives_do_not_overflow():
    objectives = np.array([[-1.7e308, 1.7e308], [0, 0], [1.7e308, -1.7e308]])
    assert pareto.crowding(objectives, np.zeros(3, dtype=np.int64)).tolist() == [math.inf, 2, math.inf]


def test_no_points_have_no_ranks():
    assert pareto.ranks(np.empty((0, 2))).tolist() == []


@pytest.mark.parametrize(
    "call",
    [
        lambda: pareto.ranks(np.array([[1.0, np.nan]])),
        lambda: pareto.ranks(np.empty((3, 0))),
        lambda: pareto.front(np.array([[1.0, np.nan]])),
        lambda: pareto.crowding(np.zeros((2, 2)), np.array([0])),
        lambda: pareto.crowding(np.zeros((2, 2)), np.array([0, 2])),
        lambda: pareto.thin(np.zeros((2, 2)), np.array([0, 0]), 0),
    ],
)
def test_senseless_arguments_are_refused(call):
    with pytest.raises(ValueError, match=r"must|needs|out of range"):
        call()
