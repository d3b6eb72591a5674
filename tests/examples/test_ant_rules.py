"""The ant simulator against the rules of the model, one tick at a time."""

import itertools
from typing import NamedTuple

import numpy as np
import pytest
from scipy.ndimage import convolve

from tests.examples.copies import simulate

X, Y = np.meshgrid(np.arange(-35, 36), np.arange(-35, 36))
PILES = [np.hypot(X - x, Y - y) < 5 for x, y in ((21, 0), (-21, -21), (-28, 28))]
RATES = {"diffusion": 60, "evaporation": 6}


class World(NamedTuple):
    printed: np.ndarray
    places: np.ndarray
    headings: np.ndarray
    loaded: np.ndarray
    food: np.ndarray
    pheromone: np.ndarray


def world(folder, ticks, **options):
    printed = simulate(folder, "ants", **RATES | options, ticks=ticks, state="state.txt")
    lines = (folder / "state.txt").read_text().splitlines()
    ants = np.loadtxt([line[4:] for line in lines if line.startswith("ant")], ndmin=2)
    cells = np.loadtxt([line[5:] for line in lines if line.startswith("cell")]).reshape(71, 71, 4)
    return World(printed, ants[:, :2], ants[:, 2], ants[:, 3] == 1, cells[..., 2], cells[..., 3])


def cell(place):
    column, row = np.floor(place + 35.5).astype(int)
    return row, column


def inside(place):
    return bool(np.all((place >= -35.5) & (place < 35.5)))


def direction(degrees):
    return np.array([np.sin(np.radians(degrees)), np.cos(np.radians(degrees))])


def steering(field, place, heading, distance=1.0, angle=45.0):
    spots = [place + distance * direction(heading + side) for side in (-angle, 0, angle)]
    left, ahead, right = (field[cell(spot)] if inside(spot) else 0 for spot in spots)
    return 0 if max(left, right) <= ahead else 45 if right > left else -45


def test_the_piles_lie_where_the_model_has_them(ants):
    start = world(ants, 0)
    assert np.array_equal(start.food > 0, np.any(PILES, axis=0))
    assert start.food.max() == 2
    assert start.food[start.food > 0].mean() == pytest.approx(1.5, abs=0.12)
    assert len(start.places) == 125


def test_one_ant_leaves_the_nest_each_tick(ants):
    assert world(ants, 11).places.any(axis=1).tolist() == [True] * 10 + [False] * 115


def test_food_is_conserved(ants):
    later = world(ants, 150)
    assert later.loaded.any()
    assert 0 < later.printed[3] == world(ants, 0).food.sum() - later.food.sum() - later.loaded.sum()


def test_a_time_is_the_last_tick_at_which_its_pile_holds_food(ants):
    for pile, time in zip(PILES, world(ants, 2000).printed.astype(int), strict=False):
        assert world(ants, time).food[pile].any()
        assert not world(ants, time + 1).food[pile].any()


@pytest.mark.parametrize(("diffusion", "evaporation"), [(60, 6), (99, 0), (0, 30)])
def test_pheromone_is_dropped_then_diffuses_then_evaporates(ants, diffusion, evaporation):
    rates = {"diffusion": diffusion, "evaporation": evaporation, "drop_size": 45}
    before, after = world(ants, 330, **rates), world(ants, 331, **rates)
    carriers = before.places[before.loaded & after.loaded]
    assert len(carriers)
    field = before.pheromone.copy()
    for place in carriers:
        field[cell(place)] += 45
    ring = np.array([[1.0, 1, 1], [1, 0, 1], [1, 1, 1]])
    sent = field * diffusion / 800
    field += convolve(sent, ring, mode="constant") - sent * convolve(np.ones_like(field), ring, mode="constant")
    np.testing.assert_allclose(after.pheromone, field * (1 - evaporation / 100), rtol=1e-4, atol=1e-15)


@pytest.mark.parametrize(("speed", "ahead", "angle"), [(1, 1, 90), (2.5, 3, 150)])
def test_ants_steer_wiggle_and_step(ants, speed, ahead, angle):
    options = {"speed": speed, "patch_ahead": ahead, "angle_vision": angle}
    wiggles = {"returning": [], "following": [], "wandering": [], "reversing": []}
    for before, after in itertools.pairwise(world(ants, ticks, **options) for ticks in range(130, 150)):
        carriers = before.places[before.loaded]
        for ant, (place, heading) in enumerate(zip(before.places, before.headings, strict=True)):
            assert inside(after.places[ant])
            np.testing.assert_allclose(after.places[ant] - place, speed * direction(after.headings[ant]), atol=1e-4)
            at_nest = np.hypot(X, Y)[cell(place)] < 5
            if before.loaded[ant]:
                assert after.loaded[ant] != at_nest
            elif after.loaded[ant]:
                assert before.food[cell(place)] > 0
            else:
                assert after.food[cell(place)] == 0
            if np.abs(place).max() > 35.5 - speed:
                continue  # It may have bounced off the edge.
            if before.loaded[ant] != after.loaded[ant]:
                kind, turn = "reversing", 180
            elif before.loaded[ant]:
                kind, turn = "returning", steering(200 - np.hypot(X, Y), place, heading)
            elif np.linalg.norm(carriers - place, axis=1).min() < ahead + 1.5:
                continue  # What it smelt depends on which of the two acted first.
            elif 0.05 <= before.pheromone[cell(place)] < 2:
                kind, turn = "following", steering(before.pheromone, place, heading, ahead, angle / 2)
            else:
                kind, turn = "wandering", 0
            wiggles[kind].append((after.headings[ant] - heading - turn + 180) % 360 - 180)
    for kind, angles in wiggles.items():
        assert len(angles) >= 10, kind
        assert np.abs(angles).max() <= 39, kind
    # The difference of two whole numbers from 0 to 39 has the variance 2 × (40² − 1) / 12.
    assert np.std(np.concatenate(list(wiggles.values()))) == pytest.approx(np.sqrt(266.5), rel=0.07)


def test_each_ant_can_have_its_own_speed(ants):
    before, after = (world(ants, ticks, ants=3, speed="0 0.5 2") for ticks in (5, 6))
    assert np.linalg.norm(after.places - before.places, axis=1) == pytest.approx([0, 0.5, 2], abs=1e-5)


def test_the_published_calibration_gives_about_the_target_times(ants):
    runs = [simulate(ants, "ants", diffusion=71.17, evaporation=5.61, seed=seed) for seed in range(100)]
    assert np.median(runs, axis=0)[:3] == pytest.approx([250, 400, 800], rel=0.15)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"diffusion": 101}, "diffusion=101: expected a number from 0 to 100"),
        ({"ants": 3, "speed": "1 2"}, "speed has 2 values; give one, or one for each of the 3 ants"),
        ({"speed": "1 fast"}, "speed: value 2 is not a number"),
        ({"sped": 1}, '"sped=1" is unknown or repeated; the arguments are .* speed='),
    ],
)
def test_bad_arguments_are_refused(ants, options, message):
    with pytest.raises(RuntimeError, match=message):
        simulate(ants, "ants", **RATES | options)
