"""The flocking simulator against the rules of the model, written here with angles and NumPy."""

import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components

from tests.examples.copies import simulate

SKIES = {
    "flocks": {"vision": 3, "separation": 1, "align": 0.1, "cohere": 0.05, "separate": 0.03},
    "sharp turns": {"vision": 6, "separation": 0.8, "align": 2.5, "cohere": 1.7, "separate": 2.9},
    "short sight": {"vision": 1.2, "separation": 4, "align": 1, "cohere": 1, "separate": 0.4},
}


def wrapped(difference, period):
    return (difference + period / 2) % period - period / 2


def offsets(places):
    """[i, j] is the shortest way from bird i to bird j."""
    return wrapped(places[None] - places[:, None], 32)


def distances(places):
    return np.linalg.norm(offsets(places), axis=2) + np.diag(np.full(128, np.inf))


@pytest.fixture(scope="module", params=SKIES)
def flight(request, flocking):
    options = SKIES[request.param]
    printed = simulate(flocking, "flocking", **options, seed=3, trace="trace.txt")
    trace = np.loadtxt(flocking / "trace.txt").reshape(1001, 128, 3)
    return options, printed, trace[..., :2], trace[..., 2]


def test_birds_turn_by_the_rules(flight):
    options, _, places, headings = flight
    for step in (0, 1, 2, 10, 100, 999):
        heading, apart = headings[step], distances(places[step])
        mates = apart <= options["vision"]

        def towards(angle, cap, heading=heading):
            return np.clip(wrapped(angle - heading, 2 * np.pi), -cap, cap)

        align = towards(np.angle(mates @ np.exp(1j * heading)), options["align"])
        cohere = towards(np.angle((mates * (offsets(places[step]) @ [1, 1j])).sum(axis=1)), options["cohere"])
        separate = -towards(heading[apart.argmin(axis=1)], options["separate"])
        turn = np.where(apart.min(axis=1) < options["separation"], separate, align + cohere) * mates.any(axis=1)
        assert np.abs(wrapped(headings[step + 1] - heading - turn, 2 * np.pi)).max() < 1e-3


def test_birds_advance_half_a_unit_along_their_new_heading(flight):
    _, _, places, headings = flight
    steps = wrapped(np.diff(places, axis=0), 32) @ [1, 1j]
    np.testing.assert_allclose(steps, 0.5 * np.exp(1j * headings[1:]), atol=1e-5)


def test_the_observables_follow_from_the_positions(flight):
    options, printed, places, _ = flight
    _, groups = connected_components(distances(places[1000]) <= options["vision"])
    diffusions = []
    for step in range(920, 1000, 16):
        before, after = distances(places[step]), distances(places[step + 16])
        birds, nearest = np.arange(128), before.argmin(axis=1)
        change = 1 - (before[birds, nearest] / after[birds, nearest]) ** 2
        diffusions.append(max(np.mean([change[nearest == bird].mean() for bird in set(nearest)]), -1))
    velocity = np.linalg.norm(wrapped(np.diff(places[840::32], axis=0), 32), axis=2).mean() / 32
    assert printed == pytest.approx([np.bincount(groups).max(), np.mean(diffusions), velocity], abs=1e-4)


def test_blind_birds_fly_straight_and_alone(flocking):
    group, _, velocity = simulate(flocking, "flocking", **SKIES["flocks"] | {"vision": 0})
    assert (group, velocity) == (1, 0.5)


def test_birds_that_only_align_become_one_rigid_flock(flocking):
    printed = simulate(flocking, "flocking", vision=32, separation=0, align=1, cohere=0, separate=0)
    assert printed.tolist() == [128, 0, 0.5]


def test_a_missing_parameter_is_refused(flocking):
    with pytest.raises(RuntimeError, match="separation is missing; add separation=NUMBER, from 0 to 32"):
        simulate(flocking, "flocking", vision=1)
