"""What goes wrong on clusters, under real MPI."""

import os
import signal
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

import pytest

from tests.launchers import LAUNCHERS, LIBRARIES
from tests.studies import alive, need, wait_for

HOLD = """if [ -e hold ] && [ "$(wc -l < calls)" -gt 12 ]; then
    sleep 1000 &
    echo "$PPID $$ $!" >> held
    wait
fi"""


def rank_of(pid):
    variables = dict(each.partition("=")[::2] for each in Path(f"/proc/{pid}/environ").read_text().split("\0"))
    return int(variables.get("PMI_RANK") or variables["OMPI_COMM_WORLD_RANK"])


def held_job(folder, prefix, ranks):
    """A job whose every rank is in a run that never ends. Returns it, the ranks' ids, and the simulators'."""
    folder.write("hold", "")
    job = folder.start("--no-report", "-t", 1, "input.xml", prefix=prefix)
    wait_for(lambda: len(folder.lines("held")) == ranks, 120)
    ids = [list(map(int, line.split())) for line in folder.lines("held")]
    wait_for(lambda: len(folder.journalled) == len(folder.calls) - ranks)
    return job, sorted((each[0] for each in ids), key=rank_of), [pid for each in ids for pid in each[1:]]


def assert_ends_and_resumes(folder, job, processes, in_flight, prefix=()):
    _, messages = job.communicate()
    assert "Traceback" not in messages
    wait_for(lambda: not any(map(alive, processes)) and not folder.litter)
    assert {each["status"] for each in folder.journalled} == {"ok"}
    (folder / "hold").unlink()
    folder.run("--resume", prefix=prefix)
    assert sorted(Counter(folder.calls).values()) == [1] * (30 - in_flight) + [2] * in_flight
    assert (folder.summary["evaluations"], folder.summary["failed"]) == (30, 0)
    return messages


@pytest.mark.parametrize("victim", [0, 1])
def test_a_dead_rank_ends_the_job(folder, mpirun, victim):
    folder.classic('nsimulations="30"', HOLD)
    job, ranks, simulators = held_job(folder, mpirun(2), 2)
    os.kill(ranks[victim], signal.SIGKILL)
    assert_ends_and_resumes(folder, job, ranks + simulators, 2, mpirun(3) if victim else ())
    assert job.returncode != 0


def test_sigterm_for_the_launcher(folder, mpirun):
    folder.classic('nsimulations="30"', HOLD)
    job, ranks, simulators = held_job(folder, mpirun(2), 2)
    job.terminate()
    assert_ends_and_resumes(folder, job, ranks + simulators, 2)


@pytest.mark.parametrize("whom", ["every process", "one rank"])
def test_sigterm_from_a_batch_system_is_an_orderly_stop(folder, mpirun, whom):
    folder.classic('nsimulations="30"', HOLD)
    job, ranks, simulators = held_job(folder, mpirun(2), 2)
    for pid in simulators[::2] + ranks[::-1] if whom == "every process" else ranks[1:]:
        os.kill(pid, signal.SIGTERM)
    assert job.wait() == 128 + signal.SIGTERM
    assert folder.summary["status"] == "interrupted" and folder.summary["best"]
    # A worker whose simulator is signalled first may start one more run before its rank is.
    in_flight = len(folder.calls) - len(folder.journalled)
    assert 2 <= in_flight <= (4 if whom == "every process" else 2)
    messages = assert_ends_and_resumes(folder, job, ranks + simulators, in_flight)
    assert messages.count("calibrate --resume input.xml") == 1


@pytest.mark.parametrize("victim", [0, 1])
def test_a_rank_that_falls_silent_ends_the_job(folder, mpich, victim):
    """As when a host freezes, or srun lets the other tasks live on."""
    folder.classic('nsimulations="30"', HOLD)
    folder.environment["CALIBRATOR_MPI_PATIENCE"] = "6"
    job, ranks, simulators = held_job(folder, mpich(2), 2)
    os.kill(ranks[victim], signal.SIGSTOP)
    messages = assert_ends_and_resumes(folder, job, ranks + simulators, 2)
    assert job.returncode != 0 and messages.count("has been silent for 6 s") == 1 and f"rank {victim} " in messages


def test_a_script_that_calls_run_on_one_rank_does_not_hang(folder, mpich):
    code = "from mpi4py import MPI; import calibrator; MPI.COMM_WORLD.rank or calibrator.run('input.xml')"
    code += "; import time; time.sleep(1000)"
    environment = {**folder.environment, "CALIBRATOR_MPI_PATIENCE": "1"}
    command = [*mpich(2), sys.executable, "-c", code]
    done = subprocess.run(command, cwd=folder.path, env=environment, capture_output=True, text=True, check=False)
    assert done.returncode != 0 and "call calibrator.run on every rank" in done.stderr


def test_waiting_ranks_sleep(folder, mpirun):
    """Ranks 0 and 1 wait for a run each, and rank 2 for work. One that spun would never give up the CPU by itself."""
    folder.classic('nsimulations="2"', "echo $PPID >> held; while [ ! -e go ]; do sleep 0.2; done")
    noted = ["sh", "-c", 'echo $$ >> ranks; exec "$@"', "sh"]
    job = folder.start("--no-report", "-t", 1, "input.xml", prefix=[*mpirun(3), *noted])
    wait_for(lambda: len(folder.lines("held")) == 2, 120)

    def seconds(pid):
        return sum(map(int, Path(f"/proc/{pid}/stat").read_text().split()[13:15])) / os.sysconf("SC_CLK_TCK")

    before = {pid: seconds(pid) for pid in folder.lines("ranks")}
    time.sleep(3)
    used = [seconds(pid) - start for pid, start in before.items()]
    folder.write("go", "")
    assert job.wait() == 0
    assert len(used) == 3 and max(used) < 0.05 * 3


def test_bad_input_and_bad_usage_give_one_message(folder, mpirun):
    folder.classic('nsimulations="2" npopulaton="3"')
    assert folder.run(prefix=mpirun(3), status=2).stderr.count("input.xml:1: ") == 1
    assert folder.run("--wrong", prefix=mpirun(3), status=2).stderr.count("No such option") == 1


def test_the_other_commands_act_once(folder, mpirun):
    folder.classic('nsimulations="2"', 'env >> "$STUDY/environment"')
    folder.command("check", "input.xml", prefix=mpirun(3))
    assert len(folder.calls) == 1 and "_RANK=" not in (folder / "environment").read_text()
    assert folder.command("--version", prefix=mpirun(3)).stdout.count("calibrate") == 1


@pytest.mark.parametrize(("launcher", "library"), [("mpich", "openmpi"), ("openmpi", "mpich")])
def test_a_library_of_another_family_is_one_error_and_no_run(folder, launchers, launcher, library):
    need(LAUNCHERS["openmpi"][0])
    folder.classic('nsimulations="2"')
    folder.environment["MPI4PY_LIBMPI"] = LIBRARIES[library]
    done = folder.run(prefix=launchers(launcher, 2), status=2)
    assert done.stderr.count("cannot reach each other") == 1 and "suspicious" not in done.stderr
    assert not folder.calls and not folder.results.exists()


def test_no_library_is_one_error(folder, mpich):
    folder.classic('nsimulations="2"')
    folder.environment["MPI4PY_LIBMPI"] = str(folder / "libmpi.so")
    assert folder.run(prefix=mpich(2), status=1).stderr.count("mpi4py does not load") == 1


@pytest.mark.parametrize("ranks", [1, 2])
def test_pinned_ranks_with_many_workers_are_warned_of(folder, mpirun, ranks):
    if os.cpu_count() < 2:
        pytest.skip("a rank cannot be pinned to fewer CPUs than one")
    folder.classic('nsimulations="2"')
    pinned = [*mpirun(ranks), "--bind-to", "core"]
    assert folder.run("-t", 8, prefix=pinned).stderr.count("--bind-to none") == 1


def test_faults_and_warnings_of_another_rank_reach_rank_0(folder, mpich):
    folder.script("model", 'touch "$STUDY/rank-$PPID"; [ -z "$OTHER" ] || { touch "$STUDY/other"; echo why; exit 7; }')
    with open(folder / "model", "a") as model:
        model.write('while [ ! -e "$STUDY/other" ]; do sleep 0.02; done; echo 1\n')
    folder.script("cleaner", '[ -z "$OTHER" ]')
    folder.write(
        "input.xml",
        '<calibrate command="model @x@" cleaner="cleaner" nsimulations="6" scratch="$PLACE"><experiment name="e"/>'
        '<variable name="x" minimum="0" maximum="1"/></calibrate>',
    )
    folder.environment["PLACE"] = str(folder.scratch)

    def run(*settings, status):
        other = [":", "-n", "1", "env", "OTHER=1", *settings, "calibrate", "-t", "1", "input.xml"]
        return folder.command("--no-report", "-t", 1, "input.xml", *other, prefix=mpich(1), status=status).stderr

    assert run(status=0).count('the cleaner "cleaner" failed') == 1
    assert "why" in (folder.results / "failed/exit_status-1/cause.txt").read_text()
    messages = run(f"PLACE={folder / 'model/inside'}", status=1)
    assert messages.count("rank 1 on ") == messages.count("cannot make scratch files") == 1
    assert not folder.litter


def test_a_program_that_one_host_lacks_is_named_before_any_run(folder, mpich):
    folder.classic('nsimulations="2"')
    folder.write(
        "lacking.py",
        "import os, calibrator.cli\nexists = os.path.exists\n"
        "os.path.exists = lambda path: exists(path) and not str(path).endswith('/simulator')\ncalibrator.cli.main()",
    )
    done = folder.command("input.xml", ":", "-n", 1, "python", "lacking.py", "input.xml", prefix=mpich(1), status=2)
    assert "rank 1 on " in done.stderr and "/simulator does not exist there" in done.stderr and not folder.calls
