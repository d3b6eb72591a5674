"""The SimpopLocal simulator, which skips most draws, against a plain version that makes every one."""

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist, pdist

from tests.examples.copies import published_settlements, simulate

PUBLISHED = {"rmax": 10259, "impact": 0.00788, "creation": 1.202e-6, "diffusion": 7.405e-7, "decay": 0.688}


def runs(folder, **options):
    """What is printed, then each run's last year, acquisitions and populations."""
    printed = simulate(folder, "simpoplocal", **PUBLISHED | options, state="state.txt")
    state = np.loadtxt(folder / "state.txt", ndmin=2)
    return printed, state[:, 0], state[:, 1], state[:, 2:]


def links(layout):
    distance, rank = cdist(layout[:, 1:3], layout[:, 1:3]), layout[:, 5:].astype(int)
    linked = (distance > 0) & (distance < np.choose(rank - 1, [20, 10, 5])) & ((rank != 1) | (rank.T == 1))
    return *np.nonzero(linked), distance[linked]


def plain_run(layout, rng, *, rmax, impact, creation, diffusion, decay, life=4000):
    receivers, donors, distances = links(layout)
    population, resources = layout[:, 3].copy(), layout[:, 4].copy()
    held, acquisitions = [{} for _ in layout], 0
    for year in range(3999):
        gains = set()
        pairs = population[receivers] * population[donors] / distances**decay
        for link in np.flatnonzero(rng.random(len(pairs)) < 1 - (1 - diffusion) ** pairs).tolist():
            known = held[receivers[link]]
            offer = [each for each, since in held[donors[link]].items() if each not in known and year - since <= life]
            if known and offer:
                gains.add((receivers[link], offer[rng.integers(len(offer))]))
        creators = rng.random(100) < 1 - (1 - creation) ** (population * (population - 1) / 2)
        gains.update((place, year * 100 + place) for place in np.flatnonzero(creators).tolist())
        if acquisitions + len(gains) > 10000:
            return year, acquisitions, population
        acquisitions += len(gains)
        population = np.maximum(0, population * (1 + 0.02 * (1 - population / resources)))
        for place, innovation in gains:
            held[place][innovation] = year
            resources[place] *= 1 + impact * (1 - resources[place] / rmax)
    return 3999, acquisitions, population


@pytest.fixture(scope="module")
def layout(simpoplocal):
    return np.loadtxt(simpoplocal / "settlements.csv", delimiter=",")


def test_the_layout_has_the_published_statistics(layout):
    assert np.abs(layout[:, 1:3]).max() <= 25
    assert pdist(layout[:, 1:3], "sqeuclidean").min() >= 5
    assert stats.kstest(np.log(layout[:, 3]), stats.norm(4.27, 0.22).cdf).pvalue > 0.01
    assert np.array_equal(layout[:, 4], layout[:, 3].round())
    assert layout[np.argsort(-layout[:, 3]), 5].tolist() == [1] * 27 + [2] * 33 + [3] * 40


def test_without_creation_populations_settle_at_their_resources(simpoplocal, layout):
    _, years, acquisitions, populations = runs(simpoplocal, creation=0, diffusion=0.1, runs=1)
    assert (years[0], acquisitions[0]) == (3999, 0)
    assert populations[0] == pytest.approx(layout[:, 4])


def test_certain_creation_gives_the_growth_equations(simpoplocal, layout):
    options = PUBLISHED | {"creation": 0.1, "diffusion": 0, "impact": 0.3}
    _, years, acquisitions, populations = runs(simpoplocal, **options, runs=1)
    assert (years[0], acquisitions[0]) == (100, 10000)
    assert populations[0] == pytest.approx(plain_run(layout, np.random.default_rng(0), **options)[2], rel=1e-9)


@pytest.mark.parametrize(
    "changes",
    [
        {"creation": 2e-5, "diffusion": 2e-5, "impact": 0.008},
        {"creation": 2e-5, "diffusion": 2e-4, "impact": 0.005, "life": 6, "decay": 1.5},
        {"creation": 2e-6, "diffusion": 1e-5, "impact": 0.5, "rmax": 800},
    ],
    ids=["steady growth", "short life", "sudden growth"],
)
def test_runs_are_distributed_as_the_plain_version_has_them(simpoplocal, layout, changes):
    def measures(year, population):
        return [year, *(np.log(population[layout[:, 5] == rank]).mean() for rank in (1, 2, 3))]

    _, years, _, populations = runs(simpoplocal, **changes, runs=200)
    fast = np.array(list(map(measures, years, populations)))
    rng = np.random.default_rng(1)
    plain = np.array([measures(*plain_run(layout, rng, **PUBLISHED | changes)[::2]) for _ in range(20)])
    assert stats.ttest_ind(fast, plain).pvalue.min() > 0.001


@pytest.mark.parametrize("diffusion", [7e-7, 1.5e-6])
def test_the_objectives_follow_from_the_runs(simpoplocal, diffusion):
    printed, years, _, populations = runs(simpoplocal, diffusion=diffusion)
    tests = [stats.kstest(logs, stats.norm(logs.mean(), logs.std()).cdf) for logs in np.log(populations)]
    failures = sum(int(test.pvalue < 0.05) + int(test.statistic > 0.192) for test in tests)
    assert 0 < failures < 200
    size, time = np.median(np.abs(populations.max(axis=1) / 10000 - 1)), np.median(1 - years / 4000)
    assert printed == pytest.approx([failures / 200, size, time], rel=1e-5)


def test_only_a_hopeless_point_is_given_up(simpoplocal):
    assert len(runs(simpoplocal, creation=0, give_up=0.1)[1]) == 4
    assert len(runs(simpoplocal, creation=0, give_up=1)[1]) == 100


def test_the_published_calibration_is_valid_on_the_published_layout(simpoplocal):
    if (path := published_settlements()) is None:
        pytest.skip("CALIBRATOR_TEST_DATA does not lead to simpoplocal/init-situation.txt")
    assert len(links(np.loadtxt(path, delimiter=","))[0]) == 598
    assert runs(simpoplocal, layout=path)[0].max() < 0.1


def test_a_bad_layout_is_refused_at_its_line(simpoplocal, tmp_path):
    lines = (simpoplocal / "settlements.csv").read_text().splitlines()
    (tmp_path / "bad.csv").write_text("\n".join([*lines[:6], "6,1,1,70,70,4", *lines[7:]]))
    with pytest.raises(RuntimeError, match=r"bad\.csv:7: expected id,x,y,population,resources,class"):
        runs(simpoplocal, layout=tmp_path / "bad.csv")
