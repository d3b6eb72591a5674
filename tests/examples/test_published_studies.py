"""Every main file of the four published examples is checked, and run at a small budget."""

from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from calibrator.cli.commands import calibrate
from tests.examples.copies import simulate, study

EXAMPLES = Path(__file__).parents[2] / "examples"
NAMES = ("rastrigin", "ants", "simpoplocal", "flocking")
MAIN_FILES = [(name, path.name) for name in NAMES for path in sorted((EXAMPLES / name).glob("*.xml"))]
PILES, TARGETS = ("pile1", "pile2", "pile3"), np.array([250, 400, 800])


@pytest.mark.parametrize(("name", "main"), MAIN_FILES)
def test_a_main_file_passes_the_check_and_is_in_the_readme(request, name, main):
    folder = request.getfixturevalue(name)
    checked = CliRunner().invoke(calibrate, ["check", str(folder / main)], catch_exceptions=False)
    assert checked.exit_code == 0 and "Planned: " in checked.output
    assert main in (folder / "README.md").read_text()


def test_the_copies_of_the_argument_reader_are_alike():
    assert len({(EXAMPLES / name / "options.h").read_text() for name in NAMES[1:]}) == 1


def columns(table, names):
    return np.column_stack([table[name] for name in names])


def term(x):
    return 10 + x**2 - 10 * np.cos(2 * np.pi * x)


def rastrigin_of(table):
    return term(columns(table, [f"x{number}" for number in range(1, 7)])).sum(axis=1)


@pytest.mark.parametrize("main", ["input", "paper"])
def test_rastrigin_profiles_approach_the_exact_curve(rastrigin, main):
    profile = study(rastrigin / f"{main}.xml", nbins=10, budget=1200).profile("x1")
    assert np.floor((profile["x1"] + 5.12) / 10.24 * 10).clip(max=9).tolist() == list(range(10))
    assert profile["error"] == pytest.approx(rastrigin_of(profile))
    # The gaps that uniform sampling leaves with as many points in each bin.
    uniform = term(np.random.default_rng(1).uniform(-5.12, 5.12, (100, 120, 5))).sum(axis=2).min(axis=1)
    assert np.mean(profile["error"] - term(profile["x1"])) < 0.75 * uniform.mean()


@pytest.mark.parametrize("main", ["sweep", "orthogonal", "monte-carlo", "climbing", "genetic", "auto"])
def test_rastrigin_tour_reports_the_lowest_value_that_it_met(rastrigin, main):
    results = study(rastrigin / f"{main}.xml", budget=200)
    table = results.table("evaluations")
    assert results.summary["simulated"] == 200
    assert table["error"] == pytest.approx(rastrigin_of(table), abs=1e-9)
    assert results.summary["best"]["error"] == table["error"].min()


def fresh_gaps(ants, point):
    runs = [simulate(ants, "ants", **point, seed=seed)[:3] for seed in range(30)]
    return np.abs(np.median(runs, axis=0) - TARGETS)


def test_ants_are_calibrated_at_a_slow_evaporation(ants):
    best = study(ants / "input.xml", replications=3, budget=120).best
    assert best["evaporation"] < 12
    assert fresh_gaps(ants, best).sum() < 350


def test_the_ants_front_holds_no_dominated_point(ants):
    front = study(ants / "front.xml", replications=1, npopulation=20, budget=200).table("pareto")
    gaps = columns(front, PILES)
    assert not ((gaps[:, None] <= gaps).all(axis=2) & (gaps[:, None] < gaps).any(axis=2)).any()
    assert front["evaporation"][gaps.sum(axis=1).argmin()] < 12


def test_the_ants_profile_rules_out_fast_evaporation(ants):
    results = study(ants / "profile.xml", replications=1, budget=400)
    profile = results.profile("evaporation")
    assert profile["error"][profile["evaporation"] < 10].min() < 150
    assert profile["error"][profile["evaporation"] > 20].min() > 300
    assert max(high for _, high in results.summary["validity"]["evaporation"]) < 20


def test_the_nearest_pile_empties_before_the_farthest(ants):
    times = columns(study(ants / "patterns.xml", replications=3, budget=100).table("evaluations"), PILES)
    assert np.all(times[:, 0] < times[:, 2])
    assert np.ptp(times[:, 2]) > 800


def test_the_ants_calibration_is_robust(ants):
    times = columns(study(ants / "robustness.xml", budget=25).table("evaluations"), PILES)
    assert np.abs(np.log(times / TARGETS)).max() < np.log(2)


@pytest.mark.parametrize("main", ["agents", "agents-genetic"])
def test_tuned_ants_deliver_twice_as_much_as_standard_ones(ants, main):
    def delivered(**traits):
        colony = {"ants": 25, "ticks": 500, "diffusion": 50, "evaporation": 10}
        return np.mean([simulate(ants, "ants", **colony, **traits, seed=seed)[3] for seed in range(40)])

    best = study(ants / f"{main}.xml", budget=300).best
    assert delivered(**{name: value for name, value in best.items() if name != "dummy"}) > 2 * delivered()


def test_pse_finds_more_flocking_patterns_than_the_designs(flocking):
    def found(main):
        table = study(flocking / f"{main}.xml", replications=1, budget=350).table("evaluations")
        return len(np.unique(np.floor(columns(table, ("group", "diffusion", "velocity")) / (1, 0.2, 0.05)), axis=0))

    assert found("input") > 1.5 * max(found("lhs"), found("sobol"))


def test_ppse_agrees_with_plain_sampling_on_the_commonest_flocking_pattern(flocking):
    names = ("group", "diffusion", "velocity")
    plain = columns(study(flocking / "sampling.xml", budget=250).table("evaluations"), names)
    ((pattern, hits),) = Counter(map(tuple, np.floor(plain / (32, 0.2, 0.05)))).most_common(1)
    table = study(flocking / "probabilities.xml", budget=600).table("patterns")
    (row,) = np.flatnonzero((columns(table, [f"cell_{name}" for name in names]) == pattern).all(axis=1))
    share = hits / 250
    spread = np.sqrt(table["standard_error"][row] ** 2 + share * (1 - share) / 250)
    assert abs(table["probability"][row] - share) < 3 * spread < share


def quick(main):
    """A copy of a SimpopLocal main file that makes 4 runs an evaluation instead of up to 40."""
    copy = main.with_stem(f"quick-{main.stem}")
    copy.write_text(main.read_text().replace("runs=40", "runs=4"))
    return copy


def test_simpoplocal_is_fitted_with_rmax_near_the_largest_size(simpoplocal):
    results = study(quick(simpoplocal / "fit.xml"), budget=400)
    table = results.table("evaluations")
    assert table["error"] == pytest.approx(columns(table, ("shape", "size", "time")).max(axis=1))
    assert results.summary["best"]["error"] < 0.3
    assert results.best["Rmax"] > 7000


def test_simpoplocal_cannot_reach_a_size_above_rmax(simpoplocal):
    profile = study(quick(simpoplocal / "input.xml"), budget=400).profile("Rmax")
    assert len(profile["error"]) == 20
    assert np.all(profile["error"] >= 1 - profile["Rmax"] / 10000 - 1e-6)
    assert profile["error"].min() < 0.5


def test_the_life_of_innovations_is_profiled_over_its_range(simpoplocal):
    results = study(quick(simpoplocal / "life.xml"), budget=300)
    profile, table = results.profile("InnovationLife"), results.table("evaluations")
    assert len(profile["error"]) == 12
    assert np.all(profile["InnovationLife"] % 1 == 0)
    assert profile["error"].max() < np.median(table["error"][:20])  # The first points are random.
