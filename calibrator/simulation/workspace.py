"""What one process's workers share: scratch space, the environment of their programs, a stop line and a guardian."""

import contextlib
import fcntl
import mmap
import os
import re
import resource
import signal
import sys
from collections.abc import Callable, Mapping
from pathlib import Path

from calibrator.errors import CalibratorError, InputError
from calibrator.simulation import guardian
from calibrator.study.model import Study
from calibrator_core.launch import Launcher

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_MARK = "CALIBRATOR_RUN_"


def usable_cpus() -> int:
    """The CPUs that this process may use: those of its affinity mask, or fewer under a container's quota."""
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    try:
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        return min(cpus, -(-int(quota) // int(period)))
    except (OSError, ValueError):
        return cpus


def share_threads(environment: Mapping[str, str], cpus: int, workers: int) -> dict[str, str]:
    """Divide the CPUs among simulators that would each start a thread per core, unless the user has."""
    if workers == 1 or any(name in environment for name in THREAD_VARIABLES):
        return dict(environment)
    return {**environment, **dict.fromkeys(THREAD_VARIABLES, str(max(1, cpus // workers)))}


def scratch_folder(study: Study) -> Path:
    if study.simulator:
        return study.folder
    if study.scratch:
        for name in re.findall(r"\$\{?(\w+)", study.scratch):
            if not os.environ.get(name):
                raise InputError(study.at(study.line, f"scratch: ${name} is not set; set it, or name a folder"))
        return study.folder / os.path.expanduser(os.path.expandvars(study.scratch))
    folder = os.environ.get("TMPDIR", "")
    return Path(os.path.abspath(folder) if os.path.isdir(folder) else "/tmp")


def scratch_prefix(study: Study, token: str) -> bytes:
    """All scratch paths start with this. The rest is short: classic simulators take names of under 32 bytes."""
    return os.fsencode(scratch_folder(study) / f"cal{int(token, 16):08x}-")


def clear_leftovers(study: Study, token: str) -> None:
    """End the simulators and remove the scratch files of an invocation whose guardian was killed with it."""
    guardian.end_processes(f"{_MARK}{int(token, 16):08x}".encode(), [], grace=0.3)
    guardian.remove_starting(scratch_prefix(study, token))


class Workspace:
    def __init__(
        self,
        study: Study,
        workers: int,
        environment: Mapping[str, str],
        warn: Callable[[str], None],
        token: str,
        kept: Path | None,
        rank: int | None = None,
    ) -> None:
        """`token` is eight hexadecimal digits of this invocation's own. Run folders in `kept` are not removed."""
        self.workers = workers
        self.warn = warn
        self.kept = kept
        self._environment = environment
        own = "" if rank is None else f"{rank:x}r"
        self._token = token + own
        folder = scratch_folder(study)
        self.prefix = scratch_prefix(study, token) + own.encode()
        self.runs = self.prefix + b"runs"
        _allow_descriptors(workers)
        try:
            if study.simulator:
                os.close(os.open(self.runs, os.O_CREAT | os.O_EXCL | os.O_WRONLY))
                os.unlink(self.runs)
            else:
                (kept or folder).mkdir(parents=True, exist_ok=True)
                if not kept:
                    os.mkdir(self.runs, 0o700)
        except OSError as error:
            mend = "copy the study to a folder that you can write in" if study.simulator else 'set scratch="FOLDER"'
            raise CalibratorError(f"{kept or folder}: cannot make scratch files ({error.strerror}); {mend}") from None
        self._stop, self._stopper = os.pipe()
        self.stopped = False
        self._start_guardian()

    def marker(self, worker: int | None = None) -> bytes:
        """The environment variable that the descendants of one worker's programs, or of any's, are known by."""
        return f"{_MARK}{self._token}={'' if worker is None else f'{worker}.'}".encode()

    def launcher(self, worker: int) -> Launcher:
        # PWD would name our own folder, and some programs trust it.
        variables = [os.fsencode(f"{name}={value}") for name, value in self._environment.items() if name != "PWD"]
        return Launcher([*variables, self.marker(worker)], self._stop, self._groups[worker : worker + 1])

    def stop(self) -> None:
        """End every run now, and refuse new ones. It is safe in a signal handler."""
        if not self.stopped:
            self.stopped = True
            os.write(self._stopper, b".")

    def close(self) -> None:
        self.stop()
        with contextlib.suppress(OSError):
            os.write(self._lifeline, b".")
        os.close(self._lifeline)
        with contextlib.suppress(ChildProcessError):
            os.waitpid(self._guardian, 0)
        for path in guardian.remove_starting(self.prefix)[:1]:
            self.warn(f"could not remove the scratch files {os.fsdecode(path)}; remove them by hand")
        os.close(self._stop)
        os.close(self._stopper)
        del self._groups  # Its map holds a descriptor.

    def _start_guardian(self) -> None:
        if hasattr(os, "memfd_create"):
            created = os.memfd_create("groups")
        else:
            import tempfile

            created, name = tempfile.mkstemp()
            os.unlink(name)
        # Moved above 3, since a descriptor that is duplicated onto itself would still close on exec.
        table = fcntl.fcntl(created, fcntl.F_DUPFD_CLOEXEC, 4)
        os.close(created)
        os.ftruncate(table, 4 * self.workers)
        self._groups = memoryview(mmap.mmap(table, 4 * self.workers)).cast("i")
        watched, self._lifeline = os.pipe()
        self._guardian = os.posix_spawn(
            sys.executable,
            [sys.executable, "-I", "-S", guardian.__file__, os.fsdecode(self.marker()), os.fsdecode(self.prefix)],
            self._environment,
            file_actions=[
                (os.POSIX_SPAWN_DUP2, watched, 0),
                (os.POSIX_SPAWN_OPEN, 1, os.devnull, os.O_WRONLY, 0),
                (os.POSIX_SPAWN_DUP2, 1, 2),
                (os.POSIX_SPAWN_DUP2, table, 3),
            ],
            setpgroup=0,
            setsigmask=[signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT, signal.SIGUSR1, signal.SIGUSR2],
        )
        os.close(watched)
        os.close(table)


def _allow_descriptors(workers: int) -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    needed = 6 * workers + 64
    if 0 <= soft < needed:
        if 0 <= hard < needed:
            raise CalibratorError(f"{workers} workers need {needed} open files, and {hard} are allowed; lower -t")
        resource.setrlimit(resource.RLIMIT_NOFILE, (needed, hard))
