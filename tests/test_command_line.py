"""The command as a person meets it."""

import contextlib
import fcntl
import os
import pty
import struct
import subprocess
import sys
import termios

import pandas as pd
import pytest
from lxml import etree

import calibrator
from tests.studies import CALIBRATE, DATA, wait_for


def test_version_and_help(folder):
    version = f"calibrate {calibrator.__version__}\n"
    assert folder.command("--version").stdout == version
    assert subprocess.check_output([sys.executable, "-m", "calibrator", "--version"], text=True) == version
    said = folder.command("--help").stdout
    assert all(words in said for words in ("--resume", "-nthreads", "check", "mpirun -n"))


@pytest.mark.parametrize(
    "arguments",
    [
        "",
        "absent.xml",
        ".",
        "-t 0 input.xml",
        "-s -1 input.xml",
        "--force input.xml",
        "--bad",
        "report input.xml",
        "example flu",
    ],
)
def test_bad_usage_has_status_2(folder, arguments):
    folder.classic('nsimulations="1"')
    done = folder.command(*arguments.split(), status=2)
    assert done.stderr and not done.stdout and not folder.calls


def test_a_command_may_follow_its_options_and_a_misspelt_one_is_named(folder):
    folder.classic('nsimulations="5"')
    assert "on 3 workers" in folder.command("-v", "-t", 3, "check", "input.xml").stdout
    assert 'did you mean "check"?' in folder.command("chek", "input.xml", status=2).stderr
    assert len(folder.calls) == 1
    (folder / "input.xml").rename(folder / "report")
    folder.command("--no-report", "-qo", "check", "report")
    assert (folder / "check" / "summary.json").exists()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("input.xml check", '"calibrate check input.xml"'),
        ("input.xml resume", '"calibrate --resume input.xml"'),
        ("resume input.xml", '"--resume"'),
        ("help", '"--help"'),
        ("--check input.xml", '"calibrate check"'),
        ("--max-time 5 input.xml", 'max_time="…"'),
        ("--redo-failed input.xml", "--resume"),
        ("--resume old.results", "this is a results folder"),
    ],
)
def test_a_slip_on_the_command_line_starts_nothing(folder, arguments, words):
    folder.classic('nsimulations="1"')
    folder.write("old.results/journal.jsonl", "")
    assert words in folder.command(*arguments.split(), status=2).stderr
    assert not folder.calls


def test_an_objective_and_an_observable_may_share_a_name(folder):
    children = '<objective name="speed"/><observable name="speed" index="2"/>'
    folder.classic('nsimulations="1"', body='echo 3 4 > "$2"', children=children)
    folder.run()
    assert folder.summary["best"]["outputs"] == {"speed": 3, "observable_speed": 4}


def test_a_report_says_whose_results_it_found(folder):
    folder.classic('nsimulations="1"')
    folder.run()
    assert "holds the study of input.xml, not of input.json" in folder.command("report", "input.json").stderr
    assert "report.html is from before this resume" in folder.run("--resume").stderr


def test_quiet_and_verbose(folder):
    folder.classic('nsimulations="5"')
    quiet, verbose = folder.run("-q"), folder.command("run", "-v", "--no-report", "input.xml")
    assert quiet.stderr == "" and quiet.stdout == verbose.stdout
    assert "best error after" in verbose.stderr


def test_a_closed_pipe_does_not_cost_the_study(folder):
    folder.classic('nsimulations="5" niterations="3"')
    reading, writing = os.pipe()
    os.close(reading)
    folder.run(stdout=writing, stderr=writing)
    os.close(writing)
    assert folder.summary["evaluations"] == 15


@pytest.mark.parametrize("colour", [True, False])
def test_a_terminal_gets_a_progress_bar(folder, colour):
    folder.classic(
        'nsimulations="9"',
        "n=$(wc -l < calls); [ $n != 2 ] || exit 1; [ $n != 6 ] || until [ -e go ]; do sleep 0.01; done",
    )
    folder.environment |= {"TERM": "xterm", "NO_COLOR": "" if colour else "1"}
    screen, terminal = pty.openpty()
    fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack("4H", 24, 100, 0, 0))
    process = folder.start("--no-report", "-t", 1, "input.xml", stderr=terminal)
    os.close(terminal)
    seen = b""
    while b"5/9 done" not in seen:
        seen += os.read(screen, 4096)
    folder.write("go", "")
    with contextlib.suppress(OSError):
        while more := os.read(screen, 4096):
            seen += more
    os.close(screen)
    assert process.wait() == 0
    assert all(words in seen for words in (b"done, best ", b"1 failed", b" left"))
    assert (b"\x1b[33m" in seen) == colour


def test_a_batch_log_gets_plain_lines(folder):
    folder.classic('nsimulations="2"', "[ $(wc -l < calls) = 1 ] || until [ -e go ]; do sleep 0.1; done")
    with open(folder / "log", "w") as log:
        process = folder.start("--no-report", "-t", 1, "input.xml", stderr=log)
    wait_for(lambda: "1 of 2 done, best" in (folder / "log").read_text())
    folder.write("go", "")
    assert process.wait() == 0
    assert not {"\r", "\x1b"} & set((folder / "log").read_bytes().decode())


def test_examples_are_listed_and_never_copied_over_anything(folder):
    assert "influenza" in folder.command("example").stdout
    folder.command("example", "influenza")
    folder.write("influenza/input.xml", "mine")
    folder.command("example", "influenza", status=2)
    assert folder.lines("influenza/input.xml") == ["mine"] and (folder / "influenza/README.md").exists()


def test_pandas_reads_the_history_with_no_options(folder):
    variables = '<variable name="status" minimum="0" maximum="2" nsweeps="3" format="%+9.2e"/>'
    variables += '<variable name="a, b" choices="é;x,y"/>'
    folder.classic('algorithm="sweep"', "[ $x != +1.00e+00 ] || exit 1", body='echo $x > "$2"', variables=variables)
    folder.run()
    table = pd.read_csv(folder.results / "evaluations.csv")
    assert list(table) == ["evaluation", "status", "error", "variable_status", "a, b"]
    assert (
        table["variable_status"].tolist() == [0, 1, 2] * 2
        and table["error"].isna().tolist() == [False, True, False] * 2
    )
    assert set(table["a, b"]) == {"é;x", "y"}


@pytest.mark.parametrize(
    ("line", "offered"),
    [
        ("ch", "plain,check"),
        ("--res", "plain,--resume"),
        ("inp", "file,inp"),
        ("example infl", "plain,influenza"),
        ("input.xml --no", "plain,--no-report"),
    ],
)
def test_shell_completion(line, offered):
    variables = {
        "_CALIBRATE_COMPLETE": "bash_complete",
        "COMP_WORDS": f"calibrate {line}",
        "COMP_CWORD": str(len(line.split())),
    }
    assert offered in subprocess.check_output([CALIBRATE], env=os.environ | variables, text=True).split()


def test_the_schema_accepts_sound_main_files_and_refuses_mistakes(folder):
    schema = etree.XMLSchema(etree.fromstring(folder.command("schema").stdout.encode()))
    paths = [*DATA.rglob("input.xml"), *(DATA.parents[1] / "examples").glob("*/*.xml")]
    if os.environ.get("CALIBRATOR_TEST_DATA"):
        paths += [
            entry.path
            for entry in os.scandir(os.environ["CALIBRATOR_TEST_DATA"] + "/main-files/valid")
            if entry.name.endswith(".xml")
        ]
    for path in paths:
        schema.assertValid(etree.parse(path))
    for mistake in (
        '<calibrate bugdet="1"/>',
        '<calibrate algorithm="swep"/>',
        '<calibrate budget="a"/>',
        "<optimize><variable/></optimize>",
    ):
        assert not schema.validate(etree.fromstring(mistake))


def test_our_own_libraries_start_no_threads_and_the_simulator_is_not_told(folder):
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        folder.environment.pop(name, None)
    count = 'echo "$(ls /proc/$PPID/task | wc -l) [$OPENBLAS_NUM_THREADS]" >> "$STUDY/seen"'
    folder.classic('algorithm="sobol" budget="2"', count)
    folder.run("-t", 1)
    assert folder.lines("seen") == ["3 []"] * 2  # The loop, the worker, and the one that syncs the journal.
