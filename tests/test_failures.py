"""Simulators that misbehave: a bad run is never believed, and the study goes on or says why it cannot."""

import os
import subprocess

import pytest

from calibrator import limits
from tests.studies import BOWL, alive, need, wait_for

ROW = '<variable name="x" minimum="0" maximum="{0}" nsweeps="{1}" precision="0"/>'
ROW += '<variable name="y" minimum="0" maximum="0"/>'
ECHO = 'echo "$x" > "$2"'


def row(count):
    """x counts from 0, and y stays 0."""
    return ROW.format(count - 1, count)


def sweep(folder, count, before, attributes="", body=ECHO):
    folder.classic(f'algorithm="sweep" {attributes}', before, body=body, variables=row(count))


def statuses(folder):
    return [each["status"] for each in folder.table()]


BAD = {
    'echo 0 > "$2"; exit 3': "exit_status",
    'echo 0 > "$2"; kill -SEGV $$': "signal",
    'echo 0 > "$2"; kill -KILL $$': "signal",
    "exit 0": "no_output",
    ': > "$2"': "no_output",
    'echo " " > "$2"': "no_output",
    'mkdir "$2"': "no_output",
    'echo ERROR > "$2"': "unreadable",
    'echo "****" > "$2"': "unreadable",
    'echo 0,25 > "$2"': "unreadable",
    'echo 12.345-678.901 > "$2"': "unreadable",
    'echo nan > "$2"': "not_finite",
    'echo -Infinity > "$2"': "not_finite",
    'echo 1e999 > "$2"': "not_finite",
}


def test_each_kind_of_bad_run_fails_and_is_never_best(folder):
    cases = "".join(f"{x}) {action}; exit;;\n" for x, action in enumerate(BAD))
    sweep(folder, len(BAD) + 2, f"case $x in\n{cases}esac")
    folder.run()
    assert statuses(folder) == [*BAD.values(), "ok", "ok"]
    assert [line.split()[-1] for line in folder.lines("variables")][: len(BAD)] == ["nan"] * len(BAD)
    summary = folder.summary
    assert summary["best"] == {"error": len(BAD), "variables": {"x": len(BAD), "y": 0}}
    assert summary["failed"] == len(BAD)
    assert summary["failures"] == {"exit_status": 1, "signal": 2, "no_output": 4, "unreadable": 4, "not_finite": 3}
    assert len(list((folder.results / "failed").glob("unreadable-*"))) == 3
    assert not folder.litter


def test_fortran_numbers(folder):
    texts = {"1.0D+03": 1e3, "1.0d3": 1e3, "3.78-101": 3.78e-101, "1.5-310": 1.5e-310, ".5": 0.5, "5.": 5, "7;8": 7}
    texts |= {"\ufeff  2.5\r\n": 2.5, "4, 5": 4}
    for x, text in enumerate(texts):
        folder.write(f"out{x}", text)
    sweep(folder, len(texts), "", body='cp out$x "$2"')
    folder.run()
    assert [float(each["error"]) for each in folder.table()] == list(texts.values())


def test_a_kept_failure_runs_again_by_hand(folder):
    sweep(folder, 3, '[ $x != 1 ] || { echo half > "$2"; echo "no convergence at $x" >&2; exit 7; }')
    assert "exit status 7" in folder.run().stderr
    kept = folder.results / "failed/exit_status-1"
    assert (kept / "point.in").read_text() == "1 0.000000e+00\n"
    assert (kept / "messages.txt").read_text() == "no convergence at 1\n"
    assert (kept / "outputs/output").read_text() == "half\n"
    again = subprocess.run(kept / "rerun.sh", capture_output=True, text=True, env=folder.environment, check=False)
    assert (again.returncode, again.stderr) == (7, "no convergence at 1\n")
    assert not list(folder.path.glob("rerun*"))


def test_an_evaluator_never_scores_a_missing_or_empty_output(folder):
    sweep(folder, 4, 'case $x in 0) exit;; 1) : > "$2"; exit;; esac', 'evaluator="evaluator"')
    folder.script("evaluator", 'echo 0 > "$3"; ! grep -q 2 "$1"')
    folder.run()
    assert statuses(folder) == ["no_output", "no_output", "exit_status", "ok"]


def test_one_failed_experiment_fails_the_point_and_spares_the_rest(folder):
    sweep(folder, 2, '[ "$x$seed" != 0first ] || exit 1')
    folder.write("first.in", "@value1@ @value2@ first\n")
    folder.edit("<experiment", '<experiment name="first" template1="first.in"/><experiment')
    folder.run("-t", 1)
    assert statuses(folder) == ["exit_status", "ok"]
    assert len(folder.calls) == 3


def test_retries_do_not_read_an_earlier_trys_output(folder):
    before = '[ -e tried$x ] || { touch tried$x; echo -1 > "$2"; exit 1; }; [ $x != 0 ] || exit 0'
    sweep(folder, 3, before, 'retries="2"')
    folder.run()
    assert [(each["status"], each["error"]) for each in folder.table()] == [
        ("no_output", "nan"),
        ("ok", "1.0"),
        ("ok", "2.0"),
    ]
    assert len(folder.calls) == 3 + 2 + 2


@pytest.mark.parametrize(("codes", "failed"), [("0 2", [1]), ("any", []), ("1", [0, 2])])
def test_exit_codes(folder, codes, failed):
    sweep(folder, 3, "", f'exit_codes="{codes}"', ECHO + "; exit $x")
    folder.run()
    assert [x for x, status in enumerate(statuses(folder)) if status != "ok"] == failed


def test_any_exit_code_covers_the_evaluator(folder):
    sweep(folder, 2, "", 'evaluator="evaluator" exit_codes="any"')
    folder.script("evaluator", 'cp "$1" "$3"; exit 5')
    folder.run()
    assert statuses(folder) == ["ok", "ok"]


def test_a_hung_run_goes_with_all_its_descendants(folder):
    hang = f"trap '' TERM; sleep 1000 & echo $! >> pids; {need('setsid')} sleep 1000 & echo $! >> pids; wait"
    watch = "for p in $(cat pids); do ! grep -qs '(sleep) S' /proc/$p/stat || exit 1; done"
    sweep(folder, 2, f"if [ $x = 0 ]; then {hang}; else {watch}; fi", 'timeout="2s"')
    folder.run("-t", 1)
    assert statuses(folder) == ["timeout", "ok"]
    assert len(folder.lines("pids")) == 2


def test_without_a_timeout_a_slow_run_completes_while_the_others_go_on(folder):
    sweep(folder, 600, "[ $x != 0 ] || until [ $(wc -l < calls) = 600 ]; do sleep 0.05; done")
    folder.run("-t", 2)
    assert statuses(folder) == ["ok"] * 600


def test_the_experiments_of_one_point_run_side_by_side(folder):
    sweep(folder, 1, "until [ $(wc -l < calls) = 3 ]; do sleep 0.01; done", 'timeout="60"')
    folder.edit("<experiment", '<experiment name="a" template1="point.in"/>' * 2 + "<experiment")
    folder.run("-t", 3)
    assert statuses(folder) == ["ok"]


def test_a_sleeper_left_behind_is_ended(folder):
    sweep(folder, 3, "sleep 1000 & echo $! >> pids")
    folder.run()
    assert statuses(folder) == ["ok"] * 3
    wait_for(lambda: not any(alive(pid) for pid in folder.lines("pids")))


def test_floods_and_prompts_cost_no_memory(folder):
    def peak(before):
        sweep(folder, 4, before)
        process = folder.start("--no-report", "input.xml", stdin=subprocess.PIPE, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = status
        assert status == 0 and statuses(folder) == ["ok"] * 4
        return usage.ru_maxrss

    flood = "head -c 50000000 /dev/zero"
    assert peak(f"read answer && exit 1; {flood}; {flood} >&2") < 1.2 * peak("")


def test_an_output_over_the_limit_is_refused_by_name(folder):
    sweep(folder, 1, "", body=f'dd if=/dev/null of="$2" bs=1 seek={limits.OUTPUT_BYTES + 1}')
    folder.edit("</calibrate>", '<objective name="cost"/></calibrate>')
    assert "limit for an output, 1,000 MB" in folder.run(status=1).stderr


def test_a_template_over_the_limit_is_refused_by_name(folder):
    sweep(folder, 1, "")
    os.truncate(folder / "point.in", limits.TEMPLATE_BYTES + 1)
    assert "limit for a template, 256 MB" in folder.run(status=2).stderr


@pytest.mark.parametrize(
    ("attributes", "runs"), [('nsimulations="100000"', 100), ('nsimulations="99" budget="20"', 20)]
)
def test_a_broken_set_up_stops_early_and_shows_why(folder, attributes, runs):
    folder.classic(attributes, "[ -e mended ] || { echo 'cannot open mesh.dat' >&2; exit 4; }")
    said = folder.run("-t", 4, status=1).stderr
    assert len(folder.calls) == runs
    for words in ("/simulator cal", "exit status 4", "cannot open mesh.dat", "input.results/failed/exit_status-"):
        assert words in said
    assert (folder.summary["status"], folder.summary["best"]) == ("failed", None)
    folder.write("mended", "")
    folder.edit("<calibrate", "<calibrate" if "budget" in attributes else '<calibrate budget="20"')
    folder.run("--resume")
    assert statuses(folder) == ["ok"] * 20


def test_a_sweep_whose_first_rows_fail_goes_on(folder):
    sweep(folder, 300, "[ $x -ge 240 ] || exit 1")
    folder.run("-t", 3)
    assert statuses(folder) == ["exit_status"] * 240 + ["ok"] * 60
    probes = [each for each in folder.journalled if each["id"] < 0]
    assert len(folder.calls) == 300 + len(probes) < 340


@pytest.mark.parametrize("workers", [1, 8, 32])
def test_probes_count_against_the_budget(folder, workers):
    sweep(folder, 100, "[ $x -ge 22 ] || exit 1", 'budget="40"')
    folder.run("-t", workers)
    assert len(folder.calls) == 40 == folder.summary["evaluations"] + folder.summary["probes"]


def test_a_raised_budget_still_pays_for_the_earlier_probes(folder):
    sweep(folder, 100, "[ $x -ge 12 ] || exit 1", 'budget="20"')
    folder.run("-t", 1)
    probes = folder.summary["probes"]
    folder.edit('budget="20"', 'budget="60"')
    folder.run("--resume")
    assert len(folder.calls) == 60 and folder.summary["probes"] == probes > 0


def test_when_everything_starts_to_fail_a_resume_runs_the_streak_again(folder):
    sweep(folder, 5000, "[ $x != 20 ] || [ -e mended ] || touch down; [ ! -e down ] || exit 9")
    assert "--resume" in folder.run("-t", 1, status=1).stderr
    assert 121 <= len(folder.calls) < 400
    (folder / "down").rename(folder / "mended")
    folder.edit("<calibrate", '<calibrate budget="150"')
    folder.run("--resume")
    assert statuses(folder) == ["ok"] * 150
    assert folder.calls.count("5 0.000000e+00") == 1


def test_what_cannot_run_is_named_before_any_run(folder):
    folder.classic('nsimulations="3" evaluator="plain" cleaner="windows"')
    folder.write("plain", "#!/bin/sh\n")
    folder.write("windows", "#!/bin/sh\r\n").chmod(0o755)
    folder.write("second.in", "\n@value7@")
    folder.edit('simulator="simulator"', 'simulator="absent"')
    folder.edit('template1="point.in"', 'template1="piont.in" template2="second.in"')
    said = folder.run(status=2).stderr.splitlines()
    causes = [
        "chmod +x plain",
        "CRLF",
        '"absent" is neither beside',
        'did you mean "point.in"',
        "second.in:2: @value7@",
    ]
    assert [sum(cause in line for line in said) for cause in causes] == [1] * 5 and len(said) == 5
    assert not folder.results.exists()


def test_a_variable_in_no_template_is_a_warning(folder):
    folder.classic('nsimulations="2"', children='<variable name="rate" minimum="0" maximum="1"/>')
    folder.write("point.in", "@x@ @y@ @rates@\n")
    assert 'warning: input.xml:5: variable "rate" is in no template; is @rates@' in folder.run().stderr


def test_the_recorded_value_is_the_written_one(folder):
    folder.classic('nsimulations="30"', each='format="%.1f"')
    folder.run()
    assert {f"{each['x']} {each['y']}" for each in folder.table()} == set(folder.calls)
    assert "{x} {y}".format(**folder.summary["best"]["variables"]) in folder.calls


def test_a_failing_cleaner_is_a_warning(folder):
    folder.classic('nsimulations="4" cleaner="cleaner"')
    folder.script("cleaner", "exit 1")
    assert folder.run().stderr.count("warning: the cleaner") == 1
    assert statuses(folder) == ["ok"] * 4


@pytest.fixture
def unprivileged():
    """What to put before a command for file permissions to bind it."""
    return [need("setpriv"), "--bounding-set=-dac_override,-dac_read_search,-fowner"] if os.geteuid() == 0 else []


def test_a_read_only_folder_is_a_clear_error(folder, unprivileged):
    folder.classic('nsimulations="4"')
    folder.path.chmod(0o555)
    try:
        assert "Permission denied); name a folder" in folder.run(status=1, prefix=unprivileged).stderr
        assert (
            "cannot make scratch files"
            in folder.run("-o", folder.scratch / "out", status=1, prefix=unprivileged).stderr
        )
    finally:
        folder.path.chmod(0o755)


def test_a_clean_up_that_fails_is_a_warning(folder, unprivileged):
    folder.script("model", 'echo 1; chmod 500 "$TMPDIR"')
    folder.write(
        "input.xml",
        '<calibrate command="model @x@" budget="2"><variable name="x" minimum="0" maximum="1"/></calibrate>',
    )
    try:
        assert "warning: could not remove" in folder.run(prefix=unprivileged).stderr
    finally:
        folder.scratch.chmod(0o755)
    assert statuses(folder) == ["ok"] * 2


def test_a_journal_that_cannot_grow_is_a_resumable_stop(folder):
    folder.classic('nsimulations="200"')
    folder.run("-o", "whole")
    said = folder.run(status=1, prefix=["sh", "-c", 'ulimit -f 20; exec "$@"', "sh"]).stderr
    assert "journal.jsonl: cannot write" in said and "--resume" in said
    assert 10 < len(folder.journalled) < 200
    folder.run("--resume")
    assert folder.variables == (folder / "whole/variables").read_text()


def test_a_full_disk_is_a_resumable_stop_and_fails_no_evaluation(folder):
    unshare = [need("unshare"), "--mount", "--map-root-user"]
    mount = 'mount -t tmpfs -o size=64k none "$TMPDIR" && exec "$@"'
    if subprocess.run([*unshare, "sh", "-c", mount, "sh", "true"], env=folder.environment, check=False).returncode:
        pytest.skip("unshare cannot mount a small file system here")
    folder.script(
        "model", '[ $1 != 5 ] || [ -e "$STUDY/roomy" ] || head -c 99999 /dev/zero > "$TMPDIR/hog"; echo $1 > out'
    )
    folder.write(
        "input.xml",
        f'<calibrate command="model @x@" algorithm="sweep"><experiment name="e" output="out"/>{row(9)}</calibrate>',
    )
    said = folder.run("-t", 1, status=1, prefix=[*unshare, "sh", "-c", mount, "sh"]).stderr
    assert "the disk is full" in said and "--resume" in said
    folder.write("roomy", "")
    folder.run("--resume")
    assert statuses(folder) == ["ok"] * 9


def test_scratch_space_stays_bounded(folder):
    sweep(folder, 700, 'touch "$2.log"; [ $x != 699 ] || ls cal????????-* > held')
    folder.run("-t", 1)
    assert 2 <= len(folder.lines("held")) < 300
    assert not folder.litter


def test_users_text_stays_text(folder):
    odd = 'd\'été $(touch hit); "x"'
    escaped = odd.replace('"', "&quot;")
    folder.script(f"{odd}/my model", 'printf "%s\\n" "$1" >> "$STUDY/calls"; test -s "$2" && echo ${#1}')
    folder.write(f"{odd}/a $b.in", "@=cmd@")
    folder.write(
        f"{odd}/in put.xml",
        f"""<calibrate command="'my model' @=cmd@ 'a $b.in'" algorithm="sweep">
        <experiment name="{escaped}"><input template="a $b.in"/></experiment>
        <variable name="=cmd" choices="=1+1,{escaped},-2"/>
        <variable name="error" minimum="1" maximum="1"/></calibrate>""",
    )
    folder.command("--no-report", "-t", 1, "-o", folder.results, f"{odd}/in put.xml")
    assert folder.calls == ["=1+1", odd, "-2"]
    assert [each["'=cmd"] for each in folder.table()] == ["'=1+1", odd, "-2"]
    assert (folder.table()[0]["error"], folder.table()[0]["variable_error"]) == ("4.0", "1.000000e+00")
    assert subprocess.check_output(folder.results / "best/rerun.sh", env=folder.environment) == b"2\n"
    assert not list(folder.path.rglob("hit"))


def test_the_bowl_is_what_these_tests_take_it_for(folder):
    folder.classic('algorithm="sweep"', body=BOWL, each='nsweeps="11"')
    folder.run()
    assert folder.summary["best"] == {"error": 0, "variables": {"x": 0.3, "y": 0.6}}


def test_failures_stay_on_a_resume_unless_they_are_redone(folder):
    sweep(folder, 10, "[ $x != 3 ] && [ $x != 7 ] || [ -e mended ] || sleep 60", 'timeout="0.5s"')
    assert "many evaluations failed" in folder.run("-t", 2).stderr
    failed = [place for place, status in enumerate(statuses(folder)) if status != "ok"]
    assert {3, 7} <= set(failed)
    folder.write("mended", "")
    assert "stay failed" not in folder.run("--resume").stderr
    folder.edit("0.5s", "100s")
    assert f"the earlier failures ({len(failed)}) stay failed; --redo-failed" in folder.run("--resume").stderr
    before = len(folder.calls)
    folder.run("--resume", "--redo-failed")
    assert sorted(int(call.split()[0]) for call in folder.calls[before:]) == failed
    assert "warning" not in folder.run("--resume").stderr
    assert not (folder.results / "failed").exists()
    assert statuses(folder) == ["ok"] * 10 and len(folder.calls) == before + len(failed)


@pytest.mark.parametrize("method", ['algorithm="auto"', 'algorithm="nsga2" npopulation="6" schedule="steady"'])
def test_a_search_that_learns_spends_the_budget_of_its_failures_again(folder, method):
    folder.classic(f'{method} budget="40"', "case $x in 0.[5-9]*|1*) [ -e mended ] || exit 1;; esac")
    folder.run()
    failed = folder.summary["simulated"] - sum(
        each["status"] == "ok" and "seconds" in each for each in folder.journalled
    )
    worked = {(each["x"], each["y"]) for each in folder.table() if each["status"] == "ok"}
    folder.write("mended", "")
    folder.run("--resume", "--redo-failed")
    assert failed and len(folder.calls) == 40 + failed and folder.summary["simulated"] == 40
    assert set(statuses(folder)) == {"ok"} and worked < {(each["x"], each["y"]) for each in folder.table()}


@pytest.mark.parametrize("algorithm", ["ppse", "dichotomic"])
def test_an_answer_that_rests_on_every_draw_is_not_redone(folder, algorithm):
    folder.classic(f'algorithm="{algorithm}" budget="5"', children='<observable name="e" step="0.1"/>')
    assert "start anew" in folder.run("--resume", "--redo-failed", status=2).stderr
    assert not folder.results.exists()


def test_a_study_that_reached_its_threshold_starts_no_run_and_hides_none_on_a_resume(folder):
    sweep(folder, 9, "[ $x != 2 ] || [ -e mended ] || exit 1", 'threshold="0.5"', 'echo $((x != 2)) > "$2"')
    folder.run()
    folder.write("mended", "")
    folder.run("--resume", "--redo-failed")
    folder.run("--resume")
    assert statuses(folder) == ["ok"] * 9 and len(folder.calls) == 10
