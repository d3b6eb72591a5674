"""Signals, kills, edits and damaged journals: nothing finished is lost, and two studies are never mixed."""

import json
import os
import shutil
import signal
import struct
import subprocess

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import calibrator
from tests.studies import DATA, alive, wait_for

GENETIC = 'algorithm="genetic" npopulation="12" ngenerations="4" mutation="0.2" reproduction="0.2" adaptation="0.2"'
HOLD = "if [ -e hold ] && [ $(wc -l < calls) -gt 8 ]; then {} sleep 1000 & echo $$ $! >> pids; wait; fi"
"""While the file `hold` exists, all runs after the first few hang."""


def held(folder, before="", workers=3):
    """Start a study, and wait until all its workers hang. Returns the process, and the history of an unbroken study."""
    folder.classic(GENETIC, HOLD.format(before), each='nbits="20"')
    folder.run("-o", "whole")
    runs = len(folder.calls)
    (folder / "calls").unlink()
    folder.write("hold", "")
    process = folder.start("-t", workers, "input.xml")
    wait_for(lambda: len(folder.lines("pids")) == workers)
    return process, runs


def descendants(folder):
    return [int(pid) for line in folder.lines("pids") for pid in line.split()]


def assert_resumes(folder, runs, in_flight=3):
    (folder / "hold").unlink()
    folder.run("--resume", "-t", 2)
    assert folder.variables == (folder / "whole/variables").read_text()
    assert (folder.results / "evaluations.csv").read_text() == (folder / "whole/evaluations.csv").read_text()
    assert len(folder.calls) == runs + in_flight
    assert not folder.litter


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_ends_the_study_in_good_order(folder, number):
    process, runs = held(folder, "trap '' TERM;")
    process.send_signal(number)
    out, err = process.communicate()
    assert process.returncode == 128 + number
    assert "THE BEST IS" in out and "calibrate --resume input.xml" in err and "Traceback" not in err
    assert not any(map(alive, descendants(folder))) and not folder.litter
    summary = folder.summary
    assert (summary["status"], summary["failed"], summary["evaluations"]) == ("interrupted", 0, len(folder.calls) - 3)
    assert summary["best"]["error"] == min(each["error"] for each in folder.journalled)
    assert_resumes(folder, runs)


def test_runs_that_a_batch_system_signals_first_count_as_in_flight(folder):
    process, runs = held(folder, workers=1)
    os.killpg(descendants(folder)[0], signal.SIGTERM)
    wait_for(lambda: len(folder.lines("pids")) == 2)
    process.terminate()
    assert process.wait() == 143
    assert folder.summary["failed"] == 0
    assert_resumes(folder, runs, in_flight=2)


@pytest.mark.parametrize("kill", [os.kill, os.killpg])
def test_simulators_and_scratch_files_do_not_outlive_a_killed_study(folder, kill):
    process, runs = held(folder, "trap '' TERM; env -i")
    assert folder.litter
    kill(process.pid, signal.SIGKILL)
    wait_for(lambda: not any(map(alive, descendants(folder))) and not folder.litter)
    assert_resumes(folder, runs)


def test_a_resume_clears_what_a_killed_guardian_could_not(folder):
    folder.classic('nsimulations="3"')
    folder.run()
    lines = folder.lines("input.results/journal.jsonl")
    folder.write("input.results/journal.jsonl", "\n".join(lines[:-1]) + "\n")
    token = json.loads(lines[1])["scratch"]
    folder.write(f"cal{token}-0-1-out", "0\n")
    with subprocess.Popen(["sleep", "100"], env={f"CALIBRATOR_RUN_{token}": "0."}) as orphan:
        folder.run("--resume")
    assert orphan.returncode == -signal.SIGTERM and not folder.litter


def test_a_results_folder_in_use_is_refused_but_another_study_shares_the_folder(folder):
    held(folder)
    for arguments in ((), ("--resume",)):
        assert "another calibrate is running" in folder.run(*arguments, status=2).stderr
    (folder / "hold").unlink()
    scratch = set(folder.litter)
    folder.run("-o", "second")
    assert set(folder.litter) == scratch
    assert folder.lines("second/variables") == folder.lines("whole/variables")


def test_max_time_stops_with_status_0(folder):
    folder.classic('nsimulations="20" max_time="1"', "[ -e quick ] || sleep 1000")
    assert "--resume" in folder.run().stderr
    assert (folder.summary["status"], folder.summary["failed"]) == ("interrupted", 0)
    folder.write("quick", "")
    folder.edit('max_time="1"', "")
    folder.run("--resume")
    assert (folder.summary["status"], folder.summary["evaluations"]) == ("finished", 20)


def test_the_threshold_ends_the_history_in_proposal_order(folder):
    # The first point below the threshold finishes after a later one that is lower still.
    slow = '[ "$x $y" != "0.2 0.5" ] || until grep -q "0.3 0.6" calls; do sleep 0.01; done'
    folder.classic('algorithm="sweep" threshold="0.025"', slow, each='nsweeps="11" precision="1"')
    folder.run("-t", 4)
    assert folder.lines("variables")[-1].startswith("0.2 0.5 ") and folder.summary["evaluations"] == 58
    assert folder.summary["best"]["variables"] == {"x": 0.2, "y": 0.5}
    folder.run("--resume")
    assert folder.summary["evaluations"] == 58
    folder.edit('threshold="0.025"', "")
    folder.run("--resume")
    assert folder.summary["evaluations"] == 121 and folder.calls.count("0.2 0.6") == 1
    folder.edit("<calibrate", '<calibrate threshold="9"')
    folder.run("--resume")
    assert folder.summary["evaluations"] == 121


@pytest.mark.parametrize(("cache", "runs"), [("true", 3), ("false", 12)])
def test_cached_points_keep_their_line_and_are_free(folder, cache, runs):
    variables = '<variable name="x" minimum="0" maximum="2" nsweeps="12" precision="0"/>'
    variables += '<variable name="y" minimum="1" maximum="1"/>'
    folder.classic(f'algorithm="sweep" cache="{cache}" budget="12"', variables=variables)
    folder.run("-t", 4)
    assert (len(folder.calls), len(folder.lines("variables")), folder.summary["simulated"]) == (runs, 12, runs)


def test_more_generations_continue_the_same_history(folder):
    folder.classic(GENETIC, each='nbits="20"')
    folder.run("-o", "whole", "-s", 5)
    runs = len(folder.calls)
    folder.edit('ngenerations="4"', 'ngenerations="2" timeout="1h" retries="1"')
    folder.run("--resume", "-s", 5)
    folder.edit('ngenerations="2" timeout="1h" retries="1"', 'ngenerations="4"')
    folder.edit("<experiment", "<!-- a remark -->\n<experiment")
    folder.run("--resume")
    assert folder.variables == (folder / "whole/variables").read_text()
    assert len(folder.calls) == 2 * runs


def test_where_replay_cannot_be_exact_all_is_kept_and_counted(folder):
    folder.classic('algorithm="lhs" budget="10"')
    folder.run()
    first = folder.variables
    folder.edit('budget="10"', 'budget="25"')
    folder.run("--resume")
    second = folder.variables
    assert second.startswith(first) and len(folder.calls) == len(second.splitlines()) == 25
    folder.run("--resume")
    assert folder.variables == second
    folder.edit('budget="25"', 'budget="5"')
    folder.run("--resume")
    assert folder.variables == second and len(folder.calls) == 25


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"y" minimum="0"', '"y" minimum="0.1"', 'input.xml:4: variable "y": "minimum" changed from 0 to 0.1'),
        ('nsimulations="4"', 'nsimulations="5"', '"nsimulations" changed from 4 to 5'),
        ("<calibrate", '<calibrate seed="1"', '"seed" changed from 7007 to 1'),
        ('name="only"', 'name="only" weight="2"', '"weight" changed'),
        ("</calibrate>", '<constraint require="x > y"/></calibrate>', "number of constraints"),
    ],
)
def test_other_edits_are_refused_by_name_even_with_force(folder, old, new, words):
    folder.classic('nsimulations="4"')
    folder.run()
    journal = folder.lines("input.results/journal.jsonl")
    folder.edit(old, new)
    assert words in folder.run("--resume", "--force", status=2).stderr
    assert folder.lines("input.results/journal.jsonl") == journal


def test_another_seed_is_refused(folder):
    folder.classic('nsimulations="4"')
    folder.run()
    assert "began with seed 7007, not 3" in folder.run("--resume", "-s", 3, status=2).stderr


def test_changed_files_are_refused_by_name_unless_forced(folder):
    files = ["model", "code.py", "named.txt", "t.in", "data.txt", "copied/a", "linked/b"]
    for name in files:
        folder.write(name, "@x@\n")
    folder.script("model", "cat t.in")
    folder.write(
        "input.xml",
        '<calibrate command="model code.py named.txt" nsimulations="2"><experiment name="data.txt"><input template='
        '"t.in"/><input copy="copied"/><input link="linked"/></experiment><variable name="x" minimum="0" maximum="1"/>'
        "</calibrate>",
    )
    folder.run()
    os.utime(folder / "t.in", (1, 1))
    folder.run("--resume")
    for name in files:
        folder.write(name, (folder / name).read_text() + "\n")
    said = folder.run("--resume", status=2).stderr
    assert sorted(line.partition(":")[0] for line in said.splitlines()) == sorted([*files[:-1], "linked"])
    folder.run("--resume", "--force")
    folder.run("--resume")


def test_earlier_results_are_renamed_never_overwritten(folder):
    folder.classic('nsimulations="2"')
    for seed in (1, 2, 3):
        folder.run("-s", seed)
    names = ("input.results.1", "input.results.2", "input.results")
    assert [json.loads((folder / name / "summary.json").read_text())["seed"] for name in names] == [1, 2, 3]


def test_a_folder_of_the_users_own_is_never_moved(folder):
    folder.classic('nsimulations="2"')
    folder.write("mine/thesis.tex", "precious")
    folder.run("-o", "mine")
    folder.run("-o", "mine")
    assert folder.lines("mine/thesis.tex") == ["precious"]
    assert len(folder.lines("mine/variables")) == len(folder.lines("mine.1/variables")) == 2


@pytest.mark.parametrize(
    "arguments",
    ["input.xml other.xml", "input.xml point.in", "input.xml r simulator", "input.xml input.xml", "-o . input.xml",
     "-o other.xml input.xml", "input.xml same same", "input.xml summary.json"],
)  # fmt: skip
def test_results_never_take_the_place_of_what_the_user_needs(folder, arguments):
    folder.classic('nsimulations="2"')
    shutil.copy(folder / "input.xml", folder / "other.xml")
    before = {path: path.read_bytes() for path in folder.path.iterdir()}
    folder.command(*arguments.split(), status=2)
    assert {path: path.read_bytes() for path in folder.path.iterdir()} == before


@pytest.fixture
def format_1(folder):
    """A least-squares study that was killed, with its results folder as the first release stored it."""
    shutil.copytree(DATA / "format-1", folder.path, dirs_exist_ok=True)
    (folder / "stored").rename(folder.results)
    return folder


def test_a_journal_of_format_1_opens_whole(format_1):
    stored = format_1.journalled
    assert len(stored) == 12 and {each["status"] for each in stored} == {"ok", "exit_status"}
    format_1.run("--resume")
    rows = {(each["a"], each["b"]): each for each in format_1.table()}
    for each in stored:
        row = rows[tuple(each["values"])]
        assert (row["status"], row["error"]) == (each["status"], repr(each.get("error", float("nan"))))
        assert " ".join(each["values"]) not in format_1.calls
    assert format_1.summary["best"]["variables"] == pytest.approx({"a": 2, "b": 1}, abs=1e-6)


def test_a_finished_folder_of_format_1_gives_its_own_tables_again(format_1):
    """Its journal has choices, agents, outputs, terms, cached and infeasible points, and two invocations."""
    shutil.copytree(format_1 / "stored-sweep", format_1 / "sweep.results")
    format_1.command("--resume", "sweep.xml")
    assert not format_1.calls and (format_1 / "sweep.results/report.html").exists()
    for name in ("evaluations.csv", "variables"):
        assert format_1.lines(f"sweep.results/{name}") == format_1.lines(f"stored-sweep/{name}")


def test_residuals_of_format_1_are_as_documented(format_1):
    data = (format_1.results / "residuals.bin").read_bytes().removeprefix(b"calibrator residuals 1\n")
    number, _, blocks, size, _, length, *residuals = struct.unpack_from("<qIIQIQ3d", data)
    a, b = map(float, next(each for each in format_1.journalled if each["id"] == number)["values"])
    assert (blocks, size, length) == (1, 32, 3)
    assert residuals == pytest.approx([a * t + b - (2 * t + 1) for t in (0, 1, 2)], abs=1e-12)


def test_lost_residuals_are_made_again(format_1):
    os.truncate(format_1.results / "residuals.bin", 100)
    format_1.run("--resume")
    assert format_1.summary["best"]["variables"] == pytest.approx({"a": 2, "b": 1}, abs=1e-6)


def test_a_later_format_is_refused_and_left_alone(folder):
    folder.classic('nsimulations="2"')
    folder.write("input.results/journal.jsonl", '{"format": 2}\n{"id": 0')
    assert "upgrade Calibrator" in folder.run("--resume", status=2).stderr
    assert folder.lines("input.results/journal.jsonl") == ['{"format": 2}', '{"id": 0']


@pytest.fixture
def finished(folder, monkeypatch):
    """A small study's journal and history, and a way to resume it from other bytes."""
    monkeypatch.setenv("STUDY", str(folder.path))
    folder.classic('nsimulations="4"', body='echo $x > "$2"')
    folder.run("-t", 1)
    journal = folder.results / "journal.jsonl"

    def resume(data):
        journal.write_bytes(data)
        (folder / "calls").write_text("")
        return calibrator.run(folder / "input.xml", resume=True, report=False)

    return journal.read_bytes(), folder.variables, resume


def test_a_journal_cut_at_any_byte_resumes_to_the_same_history(folder, finished):
    whole, history, resume = finished
    last = whole.rindex(b'{"id"')
    for size in [*range(0, last, 41), *range(last, whole.index(b"\n", last) + 3)]:
        resume(whole[:size])
        assert folder.variables == history
        assert len(folder.calls) == 4 - sum(line.startswith(b'{"id"') for line in whole[:size].split(b"\n")[:-1])
        assert len(folder.journalled) == 4


JUNK = [
    b"\n",
    b"null",
    b"[]",
    b'"',
    b"9",
    b"-",
    b"1e999",
    b'\n{"adopt": [0, 9]}\n',
    b'\n{"id": 9, "values": ["a"]}\n',
    b"\0" * 9,
]


@settings(max_examples=120, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.floats(0, 1), st.integers(0, 20), st.binary(max_size=6) | st.sampled_from(JUNK))
def test_any_bytes_in_a_journal_give_a_result_or_our_error(finished, place, length, junk):
    whole, _, resume = finished
    start = int(place * len(whole))
    try:
        assert resume(whole[:start] + junk + whole[start + length :]).evaluations >= 4
    except calibrator.InputError as error:
        assert error.findings


def test_the_finished_runs_of_an_unfinished_evaluation_are_not_repeated(folder):
    before = "sleep 0.02; [ ! -e hold ] || [ $(wc -l < calls) != 5 ] || { touch held; sleep 1000; }"
    folder.classic('nsimulations="1" replications="7" aggregate="mean"', before, body='echo $seed > "$2"')
    folder.write("point.in", "@x@ @y@ @seed@\n")
    folder.run("-o", "whole")
    runs = len(folder.calls)
    (folder / "calls").unlink()
    folder.write("hold", "")
    process = folder.start("-t", 1, "input.xml")
    wait_for((folder / "held").exists)
    process.kill()
    process.wait()
    wait_for(lambda: not folder.litter)
    assert_resumes(folder, runs, in_flight=1)


def test_reruns_in_a_long_pass_replay(folder):
    folder.classic('nsimulations="1100" niterations="2" reevaluate="0.1" budget="1400"', body='echo $x > "$2"')
    folder.run()
    history = folder.variables
    folder.run("--resume")
    assert folder.variables == history and '"adopt"' not in (folder.results / "journal.jsonl").read_text()


def test_a_forced_change_is_never_forgotten_nor_drawn_as_a_fit(folder):
    folder.write("data.csv", "y\n1\n3\n")
    folder.write(
        "input.xml",
        """<calibrate command="printf '%s\\n' y @x@ @x@" algorithm="sweep"><experiment name="data.csv">
        <compare column="y" observed="y"/></experiment><variable name="x" minimum="0" maximum="4" nsweeps="5"/>
        </calibrate>""",
    )
    folder.run()
    assert [row["simulated"] for row in folder.table("fit.csv")] == ["2.0", "2.0"]
    folder.write("data.csv", "y\n2\n4\n")
    warning = "--force kept evaluations (5) from before a change to data.csv"
    assert warning in folder.run("--resume", "--force").stderr
    assert warning in folder.run("--resume").stderr
    (folder.results / "summary.json").unlink()
    folder.command("report", "input.xml")
    assert warning in (folder.results / "report.html").read_text()
    assert not (folder.results / "fit.csv").exists() and "comparisons" not in folder.summary
