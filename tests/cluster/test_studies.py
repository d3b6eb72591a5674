"""Whole studies under real MPI."""

import json
import os
import pickle
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

import calibrator
from calibrator.simulation.layout import lay_out
from calibrator.simulation.plan import Plan
from calibrator.simulation.records import Run
from calibrator.study.reader import read_study
from tests.launchers import LAUNCHERS, LIBRARIES
from tests.studies import BOWL, XY, need

GATHER = """touch "$STUDY/rank-$PPID"
while [ "$(ls "$STUDY" | grep -c '^rank-')" -lt {} ]; do sleep 0.02; done"""
"""No run ends until so many processes have one."""


def script(folder, prefix, text):
    """Run Python on every rank."""
    folder.write("script.py", f"import calibrator, json, os, sys\n{text}")
    command = [*prefix, sys.executable, "script.py"]
    done = subprocess.run(command, cwd=folder.path, env=folder.environment, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


@pytest.mark.parametrize("library", LAUNCHERS)
def test_one_seed_gives_one_history_on_any_number_of_ranks(folder, launchers, library):
    genetic = 'npopulation="20" ngenerations="4" mutation="0.2" reproduction="0.3" adaptation="0.2"'
    fails = "case $x in 0.1*|1.*e-01) exit 3;; esac"
    folder.classic(f'algorithm="genetic" {genetic}', f". ./gather\n{fails}", each='nbits="12"')
    folder.write("gather", "")
    local = folder.run("-t", 3)
    variables, table = folder.variables, folder.table()
    assert {"ok", "exit_status"} == {row["status"] for row in table}
    for ranks in (2, 5):
        folder.write("gather", GATHER.format(ranks))
        done = folder.run("-t", 1, prefix=launchers(library, ranks))
        assert (folder.variables, folder.table(), done.stdout) == (variables, table, local.stdout)
        assert done.stderr.count(f"genetic on {ranks} workers") == done.stderr.count("Finished") == 1
        assert not folder.litter
        marks = list(folder.path.glob("rank-*"))
        assert len(marks) == ranks
        for mark in marks:
            mark.unlink()


def test_the_experiments_of_one_point_spread_over_ranks_that_share_the_cpus(folder, mpich):
    folder.script("model", f'{GATHER.format(3)}\necho "$OMP_NUM_THREADS" >> "$STUDY/threads"; echo "$1"')
    experiments = "".join(f'<experiment name="{name}"/>' for name in "abc")
    variable = '<variable name="x" minimum="2" maximum="2"/>'
    folder.write("input.xml", f'<calibrate command="model @x@" nsimulations="1">{experiments}{variable}</calibrate>')
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        folder.environment.pop(name, None)
    cpus = ",".join(map(str, sorted(os.sched_getaffinity(0))[:2]))
    folder.run(prefix=[need("taskset"), "-c", cpus, *mpich(3)])
    assert (folder.summary["workers"], folder.summary["best"]["error"]) == (3, pytest.approx(2))
    assert folder.lines("threads") == ["1"] * 3


def test_a_slow_run_holds_up_none_of_the_quick_ones_sent_ahead(folder, mpich):
    """The first rank to be at its 30th run waits there until every other point has been run."""
    folder.classic(
        'nsimulations="300"',
        """echo >> "count-$PPID"
if [ "$PPID" != "$(cat leader)" ] && [ "$(wc -l < "count-$PPID")" = 30 ] && mkdir slow 2> /dev/null; then
    while [ "$(wc -l < calls)" -lt 300 ]; do sleep 0.05; done
fi""",
    )
    script(
        folder,
        mpich(3),
        "from calibrator.execution import dispatcher\n"
        "dispatcher._LEAD = 100  # These runs count as very short, however busy the machine is.\n"
        "if os.environ['PMI_RANK'] == '0': print(os.getpid(), file=open('leader', 'w'), flush=True)\n"
        "calibrator.run('input.xml', nthreads=1, report=False)",
    )
    assert (folder / "slow").exists()
    assert len(set(folder.calls)) == len(folder.calls) == folder.summary["evaluations"] == 300


def test_other_ranks_read_no_file_of_the_study_and_write_no_results(folder, mpich):
    """They start in an empty folder. A Jinja2 template and 400 kB of residuals pass between the ranks."""
    rows = 50_000
    folder.write("observed.csv", "y\n" + "0.25\n" * rows)
    folder.write("in.j2", "{{ 2 * x }}")
    folder.script("model", f'{GATHER.format(2)}\necho y; yes "$(cat in)" | head -n {rows}')
    experiment = (
        '<experiment name="observed.csv"><input template="in.j2"/><compare column="y" observed="y"/></experiment>'
    )
    folder.write(
        "input.xml",
        f'<calibrate command="model" algorithm="least-squares" budget="12">{2 * experiment}'
        '<variable name="x" minimum="0" maximum="1"/></calibrate>',
    )
    (folder / "empty").mkdir()
    other = [":", "-n", "1", "-wdir", folder / "empty", "calibrate", "input.xml"]
    folder.command("--no-report", "-t", 1, "input.xml", *other, prefix=mpich(1))
    assert folder.summary["best"]["variables"]["x"] == pytest.approx(0.125)
    assert not list((folder / "empty").iterdir())


def test_every_example_can_be_sent_to_a_rank():
    sent = 0
    for path in (Path(calibrator.__file__).parent.parent / "examples").glob("*/*.xml"):
        try:
            plan = Plan(read_study(str(path)))
        except calibrator.InputError:
            continue  # Its program is not built, or not installed.
        run = Run(0, plan.start, 0, 0, 7)
        here, there = (lay_out(each, run, b"/run") for each in (plan, pickle.loads(pickle.dumps(plan))))
        assert (there.argv, there.files) == (here.argv, here.files)
        sent += 1
    assert sent


def test_each_rank_of_a_script_gets_the_same_results_and_errors(folder, mpirun):
    folder.classic('nsimulations="12"')
    folder.write("bad.xml", "<calibrate/>")
    folder.write("fails.xml", (folder / "input.xml").read_text().replace('"simulator"', '"false"'))
    done = script(
        folder,
        mpirun(2),
        """
class Loud(calibrator.Listener):
    def warning(self, text): seen.append("heard")
seen = []
for name in ("input.xml", "bad.xml", "fails.xml", "input.xml"):
    try:
        result = calibrator.run(name, report=False, nthreads=1, listener=Loud())
        seen.append([result.x.tolist(), result.evaluations])
    except calibrator.CalibratorError as error:
        seen.append([type(error).__name__, str(error)])
from mpi4py import MPI
json.dump(seen, open(f"seen{MPI.COMM_WORLD.rank}", "w"))
""",
    )
    first, second = (json.loads((folder / f"seen{rank}").read_text()) for rank in (0, 1))
    best = [list(folder.summary["best"]["variables"].values()), 12]
    assert [second[0], second[1][0], second[2][0], second[3]] == [best, "InputError", "StudyFailed", best]
    assert "heard" in first and [each for each in first if each != "heard"] == second
    assert done.stdout == done.stderr == ""


def test_steady_and_islands_keep_to_the_budget_and_record_every_run(folder, mpirun):
    studies = {
        "nsga2": '<objective name="a"/><objective name="b"/>',
        "pse": '<observable name="a" step="0.1"/><observable name="b" step="0.1"/>',
        "profile": "",
    }
    # No run ends before each rank has begun one: on a busy machine, rank 0 could otherwise make them all.
    folder.script(
        "model",
        'echo "$1 $2 $3" >> "$STUDY/calls"; echo "$2 $3"; at="$STUDY/rank-$1"; : > "$at-$PPID"\n'
        'until set -- "$at"-*; [ $# -ge 3 ]; do sleep 0.01; done',
    )
    names = [f"{algorithm}-{schedule}" for algorithm in studies for schedule in ("steady", "islands")]
    for name in names:
        algorithm, schedule = name.split("-")
        extra = 'profile="y"' if algorithm == "profile" else ""
        folder.write(
            f"{name}.xml",
            f'<calibrate command="model {name} @x@ @y@" algorithm="{algorithm}" schedule="{schedule}" budget="90" '
            f'npopulation="12" {extra}><experiment name="e"/>{XY.format("")}{studies[algorithm]}</calibrate>',
        )
    script(folder, mpirun(3), f"for name in {names}: calibrator.run(name + '.xml', nthreads=1, report=False)")
    for name in names:
        folder.results = folder / f"{name}.results"
        called = Counter(tuple(map(float, line.split()[1:])) for line in folder.calls if line.startswith(name))
        rows = folder.table()
        assert called.total() == folder.summary["simulated"] == 90
        assert {(float(row["x"]), float(row["y"])) for row in rows} == set(called)
        assert len(list(folder.path.glob(f"rank-{name}-*"))) == 3
        if name.startswith("profile"):
            assert all(float(row["error"]) == float(row["x"]) for row in rows)
        else:
            assert all((float(row["a"]), float(row["b"])) == (float(row["x"]), float(row["y"])) for row in rows)


@pytest.mark.parametrize("library", LAUNCHERS)
def test_a_simulator_that_is_an_mpi_program_starts_a_world_of_its_own(folder, launchers, library):
    folder.write("model.py", "from mpi4py import MPI\nif not MPI.COMM_WORLD.rank: print(MPI.COMM_WORLD.size)")
    inner = " ".join(launchers(library, 2))
    model = f'env MPI4PY_LIBMPI={LIBRARIES[library]} {sys.executable} model.py > "$2"'
    folder.classic(
        'nsimulations="2"',
        f'{GATHER.format(2)}\nenv > "env-$PPID"',
        body=f"if mkdir first 2> /dev/null; then {inner} {model}; else {model}; fi",
    )
    folder.run("-t", 1, prefix=launchers(library, 2))
    assert sorted(float(row["error"]) for row in folder.table()) == [1, 2]
    for path in folder.path.glob("env-*"):
        names = {line.partition("=")[0] for line in path.read_text().splitlines()}
        assert {"OMPI_MCA_btl", "UCX_TLS"} <= names
        assert not [name for name in names if name.startswith(("PMI_", "PMIX_RANK", "OMPI_COMM", "MPI4PY", "HYDI"))]


def test_a_lone_study_in_a_slurm_job_loads_no_mpi_and_can_call_mpirun(folder, mpich):
    # MPICH's launcher would look for Slurm's hosts only if it were given their list.
    folder.environment |= {"SLURM_JOB_ID": "7", "SLURM_NTASKS": "64", "SLURM_PROCID": "0", "SLURM_LOCALID": "0"}
    folder.classic('nsimulations="2"', f"{' '.join(mpich(2))} true || exit", body=BOWL)
    done = script(folder, [], "calibrator.run('input.xml', report=False)\nprint(*sys.modules)")
    assert folder.summary["failed"] == 0
    assert "calibrator.search" in done.stdout and "mpi4py" not in done.stdout and "dispatcher" not in done.stdout


def test_ranks_with_studies_of_their_own(folder, mpich):
    folder.classic('nsimulations="3"')
    apart = ["-o", "a", "input.xml", ":", "-n", "1", "calibrate", "--no-report", "-o", "b", "input.xml"]
    done = folder.command("--no-report", *apart, prefix=mpich(1), status=2)
    assert done.stderr.count("has another results folder (b) than rank 0 (a)") == 1 and not folder.calls
    folder.environment["CALIBRATOR_MPI"] = "0"
    folder.command("--no-report", *apart, prefix=mpich(1))
    assert len(folder.calls) == 6 and (folder / "b/summary.json").exists()
