"""`command`, inputs, single numbers, constraints and `calibrate check`, against real processes."""

import subprocess

import pytest

X = '<variable name="x" minimum="1" maximum="4" nsweeps="4" precision="0"/>'


def study(folder, command, inside="", children="", root='algorithm="sweep"', experiment="", variables=X):
    folder.write(
        "input.xml",
        f'<calibrate command="{command}" {root}>\n<experiment name="e" {experiment}>{inside}</experiment>\n'
        f"{variables}\n{children}</calibrate>",
    )


def errors(folder, column="error"):
    return [float(row[column]) for row in folder.table()]


def contents(folder):
    return {
        path: path.read_bytes() for path in folder.path.rglob("*") if path.is_file() and ".results" not in str(path)
    }


def test_fixed_names_and_edited_inputs_on_1_and_8_workers(folder):
    folder.write("deck.in", "@x@\n")
    folder.write("tables/base", "10\n")
    folder.write("tables/out", "-1\n")
    folder.write("mesh/size", "100\n")
    folder.write("cases/a.j2", "{{ x * 1000 }}\n")
    folder.script(
        "model",
        "test ! -e tables/out && test -L mesh || exit 1\ncat run/deck >> tables/base\n"
        "cat tables/base mesh/size cases/a | awk '{ s += $1 } END { print s }' > tables/out; rm run/deck",
    )
    inputs = (
        '<input template="deck.in" as="run/deck"/><input copy="tables"/><input link="mesh"/><input template="cases"/>'
    )
    study(folder, "model", inputs, experiment='output="tables/out"')
    before = contents(folder)
    for workers in (1, 8):
        folder.run("-t", workers)
        assert errors(folder) == [1111, 2112, 3113, 4114]
    assert contents(folder) == before and not folder.litter
    subprocess.run(folder.results / "best/rerun.sh", check=True)
    assert folder.lines("input.results/best/tables/out") == ["1111"]


def test_standard_input_and_a_command_for_each_experiment(folder):
    folder.write("t", "@x@")
    folder.write(
        "input.xml",
        '<calibrate command="cat" algorithm="sweep" norm="sum"><experiment name="a" stdin="t"><input template="t"/>'
        f'</experiment><experiment name="b" command="expr 10 * @x@"/>{X}</calibrate>',
    )
    folder.run()
    assert errors(folder) == [11, 22, 33, 44]


def test_files_named_in_the_command_are_found_beside_the_main_file(folder):
    folder.write("library.py", "SCALE = 3\n")
    folder.write(
        "model.py",
        "import sys, library\nopen(sys.argv[2], 'a').write(str(int(sys.argv[1]) * library.SCALE))\n"
        "open(sys.argv[3], 'w')\n",
    )
    folder.write("out.txt", "9")
    folder.write("log.txt", "mine")
    study(folder, "python3 -B model.py @x@ out.txt log.txt", experiment='output="out.txt"')
    folder.run()
    assert errors(folder) == [3, 6, 9, 12]
    assert folder.lines("out.txt") + folder.lines("log.txt") == ["9", "mine"]


def test_the_program_may_be_a_template(folder):
    folder.write("go.sh", "#!/bin/sh\necho @x@\n")
    study(folder, "./go.sh", '<input template="go.sh"/>', variables=X.replace('"4"', '"200"'))
    folder.run("-t", 8)
    assert errors(folder) == list(range(1, 201))


def test_an_evaluator_scores_standard_output(folder):
    folder.write("e", "7\n")
    folder.script("evaluator", 'expr $(cat "$1") + $(cat "$2") > "$3"')
    study(folder, "echo @x@", root='algorithm="sweep" evaluator="evaluator"')
    folder.run()
    assert errors(folder) == [8, 9, 10, 11]
    assert subprocess.check_output(folder.results / "best/rerun.sh") == b"8\n"


def test_run_folders_live_where_they_are_told_and_can_be_kept(folder):
    folder.script("model", 'pwd >> "$STUDY/calls"; echo $1 | tee trace')
    study(folder, "model @x@", root='algorithm="sweep" scratch="$STUDY/fast"')
    folder.run()
    assert len(set(folder.calls)) == 4 and all(call.startswith(f"{folder.path}/fast/") for call in folder.calls)
    assert not list((folder / "fast").iterdir())
    study(folder, "model @x@", root='algorithm="sweep" keep_runs="true"')
    folder.run()
    assert [folder.lines(f"input.results/runs/{n}-1-1/trace") for n in (1, 4)] == [["1"], ["4"]]


def test_objectives_by_position_and_by_pattern(folder):
    folder.script("model", 'echo "run x1: cost = $1, yield=${1}0"; printf "peak 1\\npeak $1.5D+02 m\\n" > log')
    objectives = (
        '<objective name="cost" target="3" weight="2"/><objective name="yield" maximize="true"/>'
        '<objective name="peak" file="log" pattern="peak (\\S+)" index="-1" weight="0.01"/>'
    )
    study(folder, "model @x@", children=objectives)
    folder.run()
    assert errors(folder) == pytest.approx([2 * abs(x - 3) - 10 * x + x + 0.5 for x in (1, 2, 3, 4)])
    assert errors(folder, "yield") == [10, 20, 30, 40]
    assert folder.summary["best"]["outputs"] == {"cost": 4, "yield": 40, "peak": 450}


def test_a_pattern_that_stops_before_the_exponent_still_reads_the_number(folder):
    study(folder, "echo misfit @x@.5e-7.", children='<objective name="m" pattern="misfit ([0-9.]+)"/>')
    folder.run()
    assert errors(folder) == [1.5e-7, 2.5e-7, 3.5e-7, 4.5e-7]


def test_a_number_that_is_missing_never_gives_way_to_the_next(folder):
    folder.script("model", 'case $1 in 1) echo "**** 5 6";; 2) echo 5;; 3) echo "5 nan";; 4) echo 5 6;; esac')
    study(folder, "model @x@", children='<objective name="a"/><objective name="b"/>')
    folder.run()
    assert [row["status"] for row in folder.table()] == ["not_finite", "unreadable", "not_finite", "ok"]


def test_a_list_of_residuals_cut_short_fails(folder):
    study(folder, "sh -c 'yes 2 | head -n $((@x@ == 3 ? 1 : 4))'", experiment='residuals="true"')
    for arguments in ((), ("--resume",)):
        folder.run(*arguments)
        assert [row["status"] for row in folder.table()] == ["ok", "ok", "unreadable", "ok"]


def test_infeasible_points_are_not_simulated_and_are_no_failures(folder):
    folder.classic('algorithm="sweep" budget="6"', each='nsweeps="4"', children='<constraint require="y > x"/>')
    folder.run()
    assert len(folder.calls) == 6 and all(float(x) < float(y) for x, y in map(str.split, folder.calls))
    assert (folder.summary["failed"], folder.summary["infeasible"]) == (0, 9)
    folder.edit("y > x", "y > x + 1")
    assert "no point met the constraints" in folder.run(status=1).stderr


def test_width_keeps_the_line_length(folder):
    folder.write("deck", "A@x@B\n")
    variables = '<variable name="x" minimum="1e-12" maximum="1e9" scale="log" width="7"/>'
    study(folder, "wc -c deck", '<input template="deck"/>', root='nsimulations="40"', variables=variables)
    folder.run()
    assert set(errors(folder)) == {10}


def test_replications_are_aggregated_first_and_the_best_is_scored_again(folder):
    folder.script("model", 'echo "$1 $2" >> "$STUDY/calls"; echo $(($2 % 100 + 1000 * $1)) $(($2 % 7))')
    readings = '<objective name="a" target="2050"/><observable name="b" index="2" aggregate="mean"/>'
    study(folder, "model @x@ @seed@", children=readings, root='algorithm="sweep" replications="3"')
    folder.run("-t", 1)
    seeds = [int(call.split()[1]) for call in folder.calls]
    threes = [seeds[first : first + 3] for first in range(0, len(seeds), 3)]
    assert len(set(seeds)) == len(seeds) == 3 * (4 + 3)
    medians = [
        sorted(seed % 100 for seed in three)[1] + 1000 * x
        for three, x in zip(threes, (1, 2, 3, 4, 2, 2, 2), strict=True)
    ]
    assert errors(folder) == [abs(median - 2050) for median in medians]
    assert errors(folder, "b") == pytest.approx([sum(seed % 7 for seed in three) / 3 for three in threes])
    assert folder.summary["best"]["error"] == pytest.approx(sum(errors(folder)[4:]) / 3)
    assert folder.summary["rescored"]["evaluations"] == 3
    history = folder.variables
    folder.run("-t", 5)
    assert folder.variables == history
    folder.run("--resume")
    assert folder.variables == history and len(folder.calls) == 2 * len(seeds)


def test_one_failed_replication_fails_the_evaluation(folder):
    folder.script("model", 'echo . >> "$STUDY/calls"; [ $(wc -l < "$STUDY/calls") != 5 ] && echo $1')
    study(folder, "model @x@ @seed@", root='algorithm="sweep" replications="3"')
    folder.run("-t", 1)
    assert [row["status"] for row in folder.table()][:4] == ["ok", "exit_status", "ok", "ok"]


def test_a_sample_of_observables_has_no_best(folder):
    study(folder, "echo @x@", children='<observable name="size" step="2"/>')
    folder.run()
    assert folder.summary["best"] is None
    assert {row["cell_size"]: row["hits"] for row in folder.table("patterns.csv")} == {"0": "1", "1": "2", "2": "1"}


@pytest.fixture
def line(folder):
    folder.write("e", "t;level\n0;1\n1;NA\n2;5\n")
    folder.write("deck.in", "title\nslope @x@\n")
    folder.script("model", "awk '/slope/ { print \"t h\"; for (t = 0; t < 3; t++) print t, $2 * t }' deck > out")
    compare = '<compare file="out" column="h" key="t" observed="level" observed_key="t"/>'
    study(folder, "model", f'<input template="deck.in" as="deck"/>{compare}', variables=X.replace("/>", ' start="3"/>'))
    return folder


def test_the_best_fit_is_kept(line):
    line.run()
    assert [(float(row["observed"]), float(row["simulated"])) for row in line.table("fit.csv")] == [(1, 0), (5, 4)]
    assert line.summary["comparisons"][0]["score"] == 1


def test_check_shows_each_step_and_writes_nothing(line):
    before = set(line.path.iterdir())
    said = line.command("check", "-t", 2, "input.xml").stdout
    steps = [
        "x = 3",
        "2  slope 3",
        "/model",
        "Exit status 0",
        "Files written: out",
        "missing",
        "Error: 1 ",
        "4 evaluations",
        "2 workers",
    ]
    places = [said.index(step) for step in steps]
    assert places == sorted(places) and "title" not in said
    assert set(line.path.iterdir()) == before and not line.litter


def test_check_teaches_what_is_wrong(line):
    line.edit('column="h"', 'column="height"')
    done = line.command("check", "input.xml", status=1)
    assert "height" in done.stderr and '"h"' in done.stderr
    line.edit('file="out"', 'file="output"')
    done = line.command("check", "input.xml", status=1)
    assert "did not write output" in done.stderr and "Files written: out\n" in done.stdout
    (line / "model").unlink()
    line.command("check", "input.xml", status=2)
    line.command("check", "--syntax-only", "input.xml")


@pytest.mark.parametrize("order", [1, -1])
def test_an_input_takes_the_place_of_a_file_in_a_copied_folder(folder, order):
    for name, text in {"t": "@x@\n", "new": "20\n", "model/p": "-1\n", "model/mesh": "-1\n"}.items():
        folder.write(name, text)
    inputs = ['<input template="t" as="model/p"/><input link="new" as="model/mesh"/>', '<input copy="model"/>']
    study(folder, "sh -c 'expr $(cat model/p) + $(cat model/mesh)'", "".join(inputs[::order]))
    before = contents(folder)
    folder.run()
    assert errors(folder) == [21, 22, 23, 24] and contents(folder) == before
    assert subprocess.check_output(folder.results / "best/rerun.sh") == b"21\n"


def test_a_pattern_never_reads_a_part_of_a_number(folder):
    folder.script(
        "model", "case $1 in 1) echo e=0,25;; 2) echo e=3.78-101;; 3) echo e=1.5,2;; 4) echo e=12.3-678.9;; esac"
    )
    study(folder, "model @x@", children='<objective name="e" pattern="e=([0-9.]+)"/>')
    folder.run()
    assert [row["error"] for row in folder.table()] == ["nan", "3.78e-101", "1.5", "nan"]


def test_a_first_list_of_residuals_that_was_cut_short_stops_the_study(folder):
    study(folder, "sh -c 'yes 2 | head -n $((@x@ == 1 ? 1 : 4))'", experiment='residuals="true"')
    assert 'residuals="4"' in folder.run(status=1).stderr


def test_two_studies_keep_their_runs_apart_in_one_scratch_folder(folder):
    study(folder, "echo @x@", root='algorithm="sweep" keep_runs="true" scratch="fast"')
    folder.run("-o", "a/out")
    folder.run("-o", "b/out")
    assert len(list(folder.path.glob("fast/*/*-1-1"))) == 8


def test_a_log_that_the_command_names_does_not_bar_a_resume(folder):
    study(folder, f"sh -c 'echo @x@ | tee -a $0' {folder / 'log'}")
    folder.run()
    folder.run("--resume")
    assert len(folder.lines("log")) == 4


def test_a_case_folder_can_fill_the_top_of_the_run_folder(folder):
    for name, text in {"case/deck": "7", "case/sub/base": "10", "case/out": "-1", "deck.in": "@x@"}.items():
        folder.write(name, text + "\n")
    folder.script("model", "test ! -e out && cat deck sub/base | awk '{ s += $1 } END { print s }' > out")
    inputs = '<input template="deck.in" as="deck"/><input copy="case" as="."/>'
    study(folder, "model", inputs, experiment='output="out"')
    folder.run()
    assert errors(folder) == [11, 12, 13, 14]
    folder.edit('copy="case"', 'link="case"')
    assert 'use "copy"' in folder.run(status=2).stderr
    folder.edit('link="case"', 'copy="case/deck"')
    assert 'as="." is for folders' in folder.run(status=2).stderr


def test_a_forgotten_input_is_suggested(folder):
    folder.write("rain.csv", "20\n")
    folder.script("model", "cat rain.csv")
    study(folder, "model @x@")
    assert '<input copy="rain.csv"/>' in folder.run(status=1).stderr
    said = folder.command("check", "input.xml", status=1).stderr
    assert '<input copy="rain.csv"/>' in said and "exit_codes" not in said


def test_what_only_looks_like_a_label_is_named(folder):
    folder.write("a.in", "@x@e@x@ me@example.org you@example.org\n@start@ @SEED@\n")
    folder.write("b.j2", "{{ x }}\n\n@x@\n")
    study(folder, "echo 1", '<input template="a.in"/><input template="b.j2"/>')
    assert folder.command("check", "input.xml").stderr.splitlines() == [
        "warning: a.in:2: @start@ is passed on as it stands; if it is meant as a label, declare that <variable>",
        "warning: a.in:2: @SEED@ is passed on as it stands; did you mean @seed@?",
        "warning: b.j2:3: @x@ is passed on as it stands; in a .j2 template, write {{ x }}",
    ]


def test_an_error_that_never_changes_is_no_best_fit(folder):
    study(folder, "echo 1 @x@", root='algorithm="sweep"', variables=X.replace("4", "6"))
    assert "all 6 points that worked have the same error, 1," in folder.run().stderr
    folder.edit("echo 1", "echo")
    assert "warning" not in folder.run().stderr


def test_scratch_space_in_a_variable_that_is_not_set_is_refused(folder):
    study(folder, "echo @x@", root='algorithm="sweep" scratch="$FAST_DISK/runs" keep_runs="true"')
    assert "$FAST_DISK is not set" in folder.run(status=2).stderr
    assert [path.name for path in folder.path.iterdir()] == ["input.xml"]
    folder.environment["FAST_DISK"] = str(folder.scratch)
    assert f"kept in {folder.scratch}/runs/" in folder.run().stderr


def test_a_constraint_does_not_hold_where_its_root_is_not_real(folder):
    study(folder, "echo @x@", children='<constraint require="(2 - x) ** 0.5 &lt; 9"/>')
    folder.run()
    assert [row["status"] for row in folder.table()] == ["ok", "ok", "infeasible", "infeasible"]


def test_what_an_option_names_as_an_output_is_neither_copied_in_nor_watched(folder):
    folder.write("raw", "-1\n")
    folder.script("model", '[ $1 = 1 ] || echo $1 > "${2#--raw=}"; cat raw > "$3"')
    study(folder, "model @x@ --raw=raw /dev/stdout")
    with open(folder / "log", "a") as log:
        folder.run(stdout=log)
        folder.run("--resume", stdout=log)
    assert [row["error"] for row in folder.table()] == ["nan", "2.0", "3.0", "4.0"]


def test_a_folder_of_templates_wins_over_a_copied_one_in_either_order(folder):
    folder.write("templates/deck", "@x@")
    folder.write("case/deck", "7")
    inputs = ['<input template="templates" as="."/>', '<input copy="case" as="."/>']
    for order in (inputs, inputs[::-1]):
        study(folder, "cat deck", "".join(order))
        folder.run()
        assert errors(folder) == [1, 2, 3, 4]


def test_widths_hold_in_a_jinja_template(folder):
    variables = (
        '<variable name="k" minimum="0.25" maximum="0.25" width="6"/><variable name="law" choices="a" width="3"/>'
        '<variable name="n" minimum="6" maximum="6" type="integer" width="3"/>'
    )
    folder.write("deck.j2", "{{ k }}{{ law }}{{ n }}|{{ k * n }} {{ law == 'a' }} {{ '%.1f' | format(k) }}")
    study(folder, "echo 1", '<input template="deck.j2"/>', variables=variables)
    folder.run()
    assert folder.lines("input.results/best/deck") == ["0.2500a    6|1.5 True 0.2"]


def test_what_would_be_silently_unused_is_named(folder):
    folder.write("deck", "{{ x }}")
    folder.write("e", "y\n1\n")
    folder.script("evaluator", 'echo 1 > "$3"')
    inside = '<input template="deck"/><compare column="1" observed="y"/>'
    study(folder, "echo 1", inside, root='algorithm="sweep" evaluator="evaluator"')
    said = folder.command("check", "input.xml").stderr
    assert "ends in .j2" in said and "nothing reads its result" in said
