"""The launcher, with the newer system calls and without them."""

import os
import signal
import threading

import pytest

from calibrator_core import launch
from calibrator_core.files import remove
from tests.studies import alive, wait_for


@pytest.fixture(params=[False, True], ids=["native", "portable"])
def shell(request, tmp_path):
    stop, stopper = os.pipe()
    group = memoryview(bytearray(4)).cast("i")
    launcher = launch.Launcher([b"PATH=/usr/bin:/bin", b"WORD=yes"], stop, group, portable=request.param)

    def run(script, **options):
        return run.launcher.run([b"/bin/sh", b"-c", script.encode()], bytes(tmp_path), **options)

    run.launcher, run.group, run.stop = launcher, group, lambda: os.write(stopper, b".")
    before = os.listdir("/dev/fd")
    yield run
    del launcher, run.launcher
    assert os.listdir("/dev/fd") == before
    os.close(stop)
    os.close(stopper)


def told(ending):
    return ending.state, ending.code, ending.messages, ending.output, ending.size


@pytest.mark.parametrize(
    ("script", "left"), [("echo 1", None), ("echo 1; exit 1", ["in"]), ("echo 1; touch log", ["log"])]
)
def test_only_a_run_that_went_well_is_tidied_away(shell, tmp_path, script, left):
    folder = tmp_path / "run"
    files = [(bytes(folder / "in"), b"", 0o666)]
    argv = [b"/bin/sh", b"-c", script.encode()]
    ending = shell.launcher.run(argv, bytes(folder), files, create=True, most=9, tidy=[files[0][0]])
    assert ending.tidied == (left is None)
    assert (os.listdir(folder) if folder.exists() else None) == left


def test_it_writes_runs_and_reads(shell, tmp_path):
    files = [(bytes(tmp_path / "in"), b"a\0b", 0o666)]
    ending = shell("cat in > out; echo $WORD; echo oh >&2; exit 3", files=files, read=bytes(tmp_path / "out"), most=2)
    assert told(ending) == (launch.EXITED, 3, b"yes\noh\n", b"a\0", 3)
    assert remove([bytes(tmp_path / name) for name in ("in", "out", "never")], bytes(tmp_path))
    assert not tmp_path.exists()


def test_arguments_reach_the_program_as_they_are(shell, tmp_path):
    ending = shell.launcher.run([b"/bin/echo", b"$WORD; *", b"'"], bytes(tmp_path), most=99)
    assert ending.output == b"$WORD; * '\n"


def test_floods_keep_the_start_of_the_output_and_the_end_of_the_messages(shell):
    ending = shell("seq 300000; seq 300000 >&2", most=100_000)
    numbers = "".join(f"{number}\n" for number in range(1, 300_001)).encode()
    assert (ending.output, ending.size, ending.messages) == (numbers[:100_000], len(numbers), numbers[-4096:])


def test_what_is_not_a_file_is_not_read(shell, tmp_path):
    for script in ("true", "mkfifo out", "rm out; mkdir out"):
        assert shell(script, read=bytes(tmp_path / "out"), most=9).output is None


def test_a_run_has_its_own_group_default_signals_and_an_empty_input(shell):
    assert shell("cat; kill -0 -$$ && echo leader", most=99).output == b"leader\n"
    assert told(shell("kill -PIPE $$"))[:2] == (launch.SIGNALLED, signal.SIGPIPE)


def test_a_timeout_ends_a_group_that_ignores_sigterm(shell):
    ending = shell("trap '' TERM; sleep 1000 & echo $!; wait", timeout=1.0, most=99)
    assert ending.state == launch.TIMED_OUT
    wait_for(lambda: not alive(int(ending.output)))


def test_another_thread_can_stop_a_run_and_those_after_it(shell):
    thread = threading.Thread(target=lambda: wait_for(lambda: shell.group[0]) and shell.stop())
    thread.start()
    assert shell("sleep 1000").state == launch.STOPPED
    thread.join()
    assert shell.group[0] == 0
    assert told(shell("echo ran", most=9)) == (launch.STOPPED, 0, b"", b"", 0)


def test_a_file_that_cannot_be_written_is_named(shell, tmp_path):
    with pytest.raises(FileNotFoundError, match="nowhere/in"):
        shell("true", files=[(bytes(tmp_path / "nowhere/in"), b"", 0o666)])
