"""What the page says and draws for each kind of study."""

import re
from importlib.metadata import version

import numpy as np
import pytest
from scipy import stats

from calibrator.report.canvas import BLUE, INK, ORANGE
from tests.report.gallery import LINE, LONG, NAMES, STUDIES, awk, compared, variable
from tests.report.pages import reported

FIGURES = {
    "line": "fit-1 progress variables",
    "dated": "fit-1 correlations progress variables",
    "failing": "progress variables failures",
    "broken": "failures",
    "single": "progress variables",
    "noisy": "progress variables",
    "profile": "profiles progress variables",
    "pse": "patterns discovery outputs",
    "ppse": "probabilities patterns discovery outputs failures",
    "unscored": "outputs",
    "nsga2": "front progress variables",
    "dichotomic": "intervals progress variables",
    "names": "progress variables",
}


@pytest.mark.parametrize("name", STUDIES)
def test_each_study_has_its_figures_in_the_page_and_as_files(gallery, name):
    folder, page = gallery(name)
    assert page.figures == FIGURES[name].split()
    assert sorted(path.stem for path in (folder.results / "figures").iterdir()) == sorted(page.figures)
    assert all(page.labels(figure) for figure in page.figures)
    assert not list(folder.results.rglob("*.part"))
    assert not page.tree.xpath("//script | //link | //*[@src]")
    assert all(link.startswith(("#", "data:")) for link in re.findall(r'href="([^"]*)', page.source))
    ids = page.tree.xpath("//@id")
    assert len(ids) == len(set(ids))
    assert (folder / "input.xml").read_text().strip() in [each.text for each in page.tree.iter("pre")]
    assert page.rows("repeat")["Command"] == ["calibrate --seed 7007 input.xml"]
    assert not re.search(r"\b(None|nan|inf)\b", page.text("answer"))


def test_a_straight_line_reads_as_linear_regression_gives_it(gallery):
    _, page = gallery("line")
    x, y = np.array(LINE).T
    fit = stats.linregress(x, y)
    residuals = fit.intercept + fit.slope * x - y
    assert f"offset = {fit.intercept:.2f} ± {fit.intercept_stderr:.2f}" in page.lead
    assert f"slope = {fit.slope:.3f} ± {fit.stderr:.3f}" in page.lead
    assert f"explains {fit.rvalue**2:.1%} of the variance of the 6 observations" in page.lead
    half = stats.t.ppf(0.975, 4) * fit.stderr
    assert page.rows("answer")["slope"][2] == f"{fit.slope - half:.4g} to {fit.slope + half:.4g}"
    score, explained, _, miss, used = page.rows("fit")["data.csv: height"]
    assert score == f"RMSE {np.sqrt(np.mean(residuals**2)):.4g}"
    assert float(explained) == pytest.approx(fit.rvalue**2, abs=1e-5)
    assert (miss, used) == (f"{np.abs(residuals).max():.3g}", "6 used")
    assert not page.warnings
    assert page.points("fit-1", BLUE, panel=2) == pytest.approx(np.column_stack([x, residuals]), abs=1e-3)
    assert page.points("fit-1", BLUE, panel=3) == pytest.approx(np.column_stack([y, y + residuals]), abs=1e-3)
    assert {"t", "height", "residual", "observed", "simulated"} <= set(page.labels("fit-1"))


def test_dates_gaps_and_logarithms(gallery):
    _, page = gallery("dated")
    assert {"2013-01", "2013-07"} <= set(page.labels("fit-1"))
    score, *_, used = page.rows("fit")["data.csv: height"]
    assert score.startswith("RMSE of the logarithms")
    assert used == "23 used (1 missing)"


def test_every_evaluation_is_drawn_where_it_was_on_a_log_scale_too(gallery):
    folder, page = gallery("names")
    expected = [[float(row["tiny"]), float(row["error"])] for row in folder.table()]
    labels = page.labels("variables")
    assert "10⁻¹²" in labels
    drawn = page.points("variables", BLUE, 1, log="y")
    assert drawn[:, 1] == pytest.approx(np.array(expected)[:, 1], rel=1e-3)
    assert drawn[:, 0] == pytest.approx([float(row[NAMES[0]]) for row in folder.table()], abs=1e-3)
    assert page.points("variables", BLUE, 8, log="x", sides="x")[:, 0] == pytest.approx(
        np.array(expected)[:, 0], rel=1e-3, abs=0
    )
    (best,) = page.points("variables", ORANGE, log="y")
    assert best[1] == pytest.approx(min(error for _, error in expected), rel=1e-3)


def test_names_stay_text(gallery):
    _, page = gallery("names")
    assert list(page.rows("answer")) == [*NAMES, "status", "n", "tiny", "held"]
    labels = page.labels("variables")
    assert {*NAMES[:-1], "=1+1", "<i>", "a b", "$x$"} <= set(labels)
    (start, end), *others = [label.split("…") for label in labels if "…" in label]
    assert not others and LONG.startswith(start) and LONG.endswith(end)
    assert "held" not in labels
    assert page.rows("answer")["held"][:2] == ["2", "fixed"]


def test_failures_say_where_and_why(gallery):
    folder, page = gallery("failing")
    xs = [float(call.split()[0]) for call in folder.calls]
    tangled, not_finite = [x for x in xs if x >= 0.8], [x for x in xs if x < 0.04]
    assert f"Many evaluations failed: {len(tangled) + len(not_finite)} of {len(xs)}" in page.warnings
    text, rows = page.text("failures"), page.rows("failures")
    assert f"Where x is {min(tangled):.5g} or more, 100% of {len(tangled)} evaluations failed" in text
    assert f"{150 - len(xs)} of 150 evaluations broke a constraint" in text
    assert "<b>mesh</b> is tangled" in text
    assert "exit status 3" in rows["exit status"][1]
    assert (rows["exit status"][2], rows["not finite"][2]) == (str(len(tangled)), str(len(not_finite)))
    assert sorted(page.points("failures", INK)[:, 0]) == pytest.approx(sorted(not_finite), abs=1e-3)


def test_a_study_without_a_success_has_no_answer(gallery):
    _, page = gallery("broken")
    assert (page.state, page.lead) == ("Failed", "There is no answer: none of the 6 evaluations succeeded.")
    assert "no licence" in page.text("failures")
    assert not page.rows("answer")


def test_a_noisy_study_leads_with_its_fresh_score(gallery):
    folder, page = gallery("noisy")
    fresh = [float(row["error"]) for row in folder.table()][-folder.summary["rescored"]["evaluations"] :]
    error, doubt = map(float, re.search(r"error of (\S+) ± (\S+) on fresh seeds", page.lead).groups())
    assert (error, doubt) == (pytest.approx(np.mean(fresh), rel=0.01), pytest.approx(stats.sem(fresh), rel=0.06))


def test_a_seed_in_a_template_counts_as_noise_before_any_rescoring(folder):
    STUDIES["noisy"](folder)
    folder.edit('budget="100"', 'threshold="0.1"')
    folder.run()
    page = reported(folder.results)
    assert "rescored" not in folder.summary and "partly luck" in page.text("search")
    assert f"cma {version('cma')}" in page.text("repeat")


def test_profiles_show_the_bowl_and_where_it_is_valid(gallery):
    _, page = gallery("profile")
    assert (page.rows("answer")["x"][1], page.rows("answer")["y"][1]) == ("0.1 to 0.5", "0.4 to 0.8")
    x, errors = page.points("profiles", BLUE).T
    assert len(x) == 10
    assert errors == pytest.approx((x - 0.3) ** 2, abs=0.03)
    assert {"valid", "threshold, 0.039"} <= set(page.labels("profiles"))


def test_patterns_are_counted_and_nothing_is_best(gallery):
    folder, page = gallery("pse")
    patterns, evaluations = len(folder.table("patterns.csv")), len(folder.table())
    assert page.lead == f"The model produced {patterns} patterns of sum and product in {evaluations} evaluations."
    assert not page.rows("answer")
    assert "no point is best" in gallery("unscored")[1].lead


def test_probabilities_are_ranked_and_the_likeliest_is_named(gallery):
    folder, page = gallery("ppse")
    rows = [row for row in folder.table("patterns.csv") if row["cell_sum"] != "failed" and float(row["probability"])]
    rows.sort(key=lambda row: -float(row["probability"]))
    cell = int(rows[0]["cell_sum"])
    assert f"has sum {cell / 4:g} to {(cell + 1) / 4:g} and product" in page.lead
    drawn = np.vstack([page.points("probabilities", colour, log="y") for colour in (BLUE, ORANGE)])
    assert drawn[drawn[:, 0].argsort(), 1] == pytest.approx([float(row["probability"]) for row in rows], rel=1e-3)


def test_the_front_keeps_the_sign_of_a_maximised_objective(gallery):
    folder, page = gallery("nsga2")
    front = np.array([[float(row["cost"]), float(row["yield"])] for row in folder.table("pareto.csv")])
    assert f"found {len(front)} best compromises" in page.lead
    assert page.points("front", BLUE) == pytest.approx(front, abs=1e-3)
    assert page.rows("front")["yield (maximised)"][1] == f"{front[:, 1].max():.4g}"


def test_the_dichotomic_solution_is_marked(gallery):
    _, page = gallery("dichotomic")
    assert page.lead.startswith("The solution found")
    assert page.points("intervals", ORANGE)[0, 0] == pytest.approx(0.3, abs=0.1)
    assert "95%" not in page.text("answer")


def test_a_best_point_on_a_bound_is_named(folder, gallery):
    folder.classic('algorithm="sweep"', body=awk("print x + (y - 0.5)^2"), each='nsweeps="3"')
    folder.run()
    assert reported(folder.results).warnings.startswith("On a bound: x (its minimum, 0). ")
    assert "bound" not in gallery("failing")[1].warnings


def test_a_search_cut_off_while_it_gains_says_so(folder):
    falling = 'n=$(wc -l < "$STUDY/calls"); echo $((100 - n)) > "$2"'
    folder.classic('algorithm="cmaes" budget="30"', body=falling)
    folder.run("-t", 1)
    assert "still improving: it fell from 76 to 70 in the last 6 evaluations" in reported(folder.results).warnings


def test_a_fit_worse_than_the_mean_is_called_poor(folder):
    compared(folder, "a", LINE, variable("level", 20, 30), 'algorithm="lhs" budget="3"')
    folder.run()
    assert "The fit is poor" in reported(folder.results).lead


@pytest.mark.parametrize("error", ["0", "-5", "x > 0.5 ? 1.7e308 : -1.7e308", "x > 0.5 ? 5e-324 : 0", "1 + x * 1e-15"])
def test_errors_of_any_size_are_drawn(folder, error):
    folder.classic('nsimulations="6" norm="sum"', body=awk(f'printf "%.17g", ({error.replace("5e-324", "2^-1074")})'))
    folder.run()
    assert reported(folder.results).figures == ["progress", "variables"]


MIXED = '<variable name="x" minimum="0" maximum="6" type="integer"/><variable name="y" choices="-a,0.6,b"/>'
ONE = '<variable name="x" minimum="0" maximum="1" precision="3"/><variable name="y" minimum="1" maximum="1"/>'
GENETIC = 'algorithm="genetic" npopulation="10" ngenerations="3" mutation="0.2" reproduction="0.2" adaptation="0.2"'
ODD = {
    "discrete-profile": (
        'algorithm="profile" profile="all" validity="0.3" budget="21"',
        {"variables": MIXED},
        "profiles",
    ),
    "discrete-intervals": ('algorithm="dichotomic" budget="21"', {"variables": MIXED}, "intervals"),
    "one-observable": (
        'algorithm="pse" budget="20"',
        {"variables": ONE, "children": '<observable name="error" step="0.1"/>'},
        "patterns",
    ),
    "one-variable": (
        'nsimulations="20"',
        {"variables": ONE, "before": "case $x in 0.[0-3]*) exit 1;; esac"},
        "failures",
    ),
    "all-fixed": ('nsimulations="1"', {"variables": ONE.replace('minimum="0"', 'minimum="1"')}, "progress"),
    "genetic": (GENETIC, {"each": 'nbits="8"'}, "variables"),
    "climb": (
        'algorithm="orthogonal" nsteps="4" climbing="coordinates" relaxation="1"',
        {"each": 'nsweeps="3" step="0.3"'},
        "variables",
    ),
}


@pytest.mark.parametrize("name", ODD)
def test_unusual_spaces_and_the_classic_methods_are_drawn(folder, name):
    attributes, options, figure = ODD[name]
    folder.classic(attributes, **options)
    folder.run()
    assert figure in reported(folder.results).figures


def test_a_study_whose_points_all_break_a_constraint(folder):
    folder.classic('nsimulations="5"', children='<constraint require="x + y > 3"/>')
    folder.run(status=1)
    assert reported(folder.results).lead == "There is no answer: none of the 5 evaluations met the constraints."


def test_exploration_that_has_not_levelled_off_says_so(folder):
    children = '<observable name="sum" step="1e-6"/>'
    folder.classic('algorithm="pse" budget="30"', body='wc -l < "$STUDY/calls" > "$2"', children=children)
    folder.run("-t", 1)
    assert "New patterns were still turning up: 6 in the last 20%" in reported(folder.results).warnings
