"""Loads and starts the MPI library that matches the launcher."""

import contextlib
import os
import shutil
import signal
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType

from calibrator.errors import CalibratorError, InputError
from calibrator.execution.launcher import MPICH, OPEN_MPI, PMIX, SLURM, SWITCH, CutOff, Launch

_CHOICE = "MPI4PY_LIBMPI"
"""The libraries that mpi4py's wheel tries, in order. Left alone, it takes the first of any family that it finds."""
_VERSIONS = {OPEN_MPI: 40, PMIX: 40, MPICH: 12}


def start(launch: Launch, seconds: int) -> None:
    """Afterwards `mpi4py.MPI` is ready, and knows all the launcher's ranks. It waits for them for so many seconds."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "suspicious MPI execution environment")
        mpi = sys.modules.get("mpi4py.MPI") or _load(launch)
        if not mpi.Is_initialized():
            # MPICH would not take itself to be alone there: it would abort, on every rank.
            if launch.kind == OPEN_MPI and mpi.get_vendor()[0] != OPEN_MPI:
                raise _mismatch(launch, mpi)
            with _ended_after(seconds):
                mpi.Init_thread(mpi.THREAD_SERIALIZED)
    if mpi.Is_finalized():
        raise InputError("MPI has been finalised; call calibrator.run before MPI.Finalize")
    if mpi.COMM_WORLD.size == 1 and (launch.size or launch.rank):
        raise _mismatch(launch, mpi)
    if mpi.Query_thread() < mpi.THREAD_SERIALIZED:
        raise InputError('MPI was started without threads; set mpi4py.rc.thread_level = "serialized", or higher')


def _load(launch: Launch) -> ModuleType:
    ours = launch.kind in _VERSIONS and not {_CHOICE, "MPI4PY_MPIABI"} & os.environ.keys()
    if ours:
        os.environ[_CHOICE] = os.pathsep.join(_candidates(_VERSIONS[launch.kind]))
    try:
        import mpi4py

        mpi4py.rc(initialize=False, finalize=True)
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        cause = str(error).partition("\n")[0]
        raise (CutOff if launch.first_on_host else CalibratorError)(
            f"{os.uname().nodename}: mpi4py does not load ({cause}); load your cluster's MPI module, "
            f"or set {_CHOICE} to the launcher's libmpi"
        ) from None
    finally:
        if ours:
            del os.environ[_CHOICE]
    return MPI


def _candidates(version: int) -> list[str]:
    """The family's library beside the launcher, in this Python's prefix, or on the loader's path. Then any library."""
    name = f"libmpi.{version}.dylib" if sys.platform == "darwin" else f"libmpi.so.{version}"
    programs = [f"/proc/{os.getppid()}/exe", shutil.which("mpirun")]
    prefixes = [Path(os.path.realpath(program)).parent.parent for program in programs if program]
    # What is under /usr is on the loader's path, where a cluster's module may have put a better one before it.
    paths = [prefix / lib / name for prefix in (*prefixes, Path(sys.prefix)) for lib in ("lib", "lib64")]
    found = [str(path) for path in paths if path.parent.parent != Path("/usr") and os.path.isfile(path)]
    return [*found, name, os.path.join(sys.prefix, "lib"), ""]


@contextlib.contextmanager
def _ended_after(seconds: int) -> Iterator[None]:
    """MPICH waits for ever for a rank that exits before it has joined. A rank that is killed ends the job."""
    free = signal.getsignal(signal.SIGALRM) == signal.SIG_DFL
    if free:
        signal.alarm(seconds)
    try:
        yield
    finally:
        if free:
            signal.alarm(0)


def _mismatch(launch: Launch, mpi: ModuleType) -> InputError:
    library = mpi.get_vendor()[0]
    if launch.kind in (SLURM, PMIX) or ("SLURM_STEP_NUM_TASKS" in os.environ and "PMI_JOBID" in os.environ):
        mend = f"use srun --mpi={'pmix' if library == OPEN_MPI else 'pmi2'}, or {library}'s own mpirun"
    else:
        mend = f"use {library}'s own mpirun, or set {_CHOICE} to the launcher's libmpi"
    return InputError(
        f"the ranks cannot reach each other, so each would run the whole study: mpi4py uses {library}, which does not "
        f"match this launcher ({launch.kind}); {mend} (or set {SWITCH}=0 if each has a study of its own)"
    )
