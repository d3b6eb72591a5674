"""One worker: lays out a run's files, launches its programs, reads what they wrote, and clears up."""

import os
import signal
import time
from collections import Counter
from typing import NamedTuple, Protocol

from calibrator import limits
from calibrator.errors import CalibratorError
from calibrator.simulation import guardian
from calibrator.simulation.failure import EXIT_STATUS, NO_OUTPUT, OK, SIGNAL, TIMEOUT, UNREADABLE, RunFailure
from calibrator.simulation.layout import Layout, lay_out, place
from calibrator.simulation.outputs import RESULT
from calibrator.simulation.plan import Plan, Recipe
from calibrator.simulation.records import Evidence, Run, RunResult
from calibrator.simulation.workspace import Workspace
from calibrator.study.kinds import ANY_EXIT_CODE
from calibrator_core import launch
from calibrator_core.files import remove

KEPT_FAILURES = 3
"""Of each kind."""
_START = 65536
"""The bytes read of an output of which only the first number counts."""
_EVIDENCE_BYTES = 1_000_000
_STOP_SIGNALS = (signal.SIGHUP, signal.SIGINT, signal.SIGTERM, signal.SIGKILL)


class Runner(Protocol):
    def run(self, run: Run) -> RunResult | None:
        """None where the study was stopped meanwhile. Raises CalibratorError for a fault that is not the point's."""


class _Stopped(Exception):
    pass


class _FirstRead(NamedTuple):
    """What the launcher reads as soon as an experiment's simulator has ended."""

    file: str | None
    name: str
    most: int
    whole: bool
    alone: bool
    """Nothing else needs the run's files, so the launcher may remove them too."""


class ProcessRunner:
    def __init__(self, plan: Plan, workspace: Workspace, worker: int, *, inspect: bool = False) -> None:
        """With `inspect`, every run keeps its evidence, and `contents` holds what was read of the last one."""
        self._plan = plan
        self._study = plan.study
        self._workspace = workspace
        self._worker = worker
        self._inspect = inspect
        self._launcher = workspace.launcher(worker)
        self._prefix = workspace.prefix + b"%x-" % worker
        self._count = 0
        self._timeout = plan.study.timeout or 0.0
        self._first_reads = [self._first_read(recipe) for recipe in plan.recipes]
        self._failures: Counter[str] = Counter()
        self._endings: list[tuple[list[bytes], launch.Ending]] = []
        self.contents: dict[str | None, bytes] = {}

    def run(self, run: Run) -> RunResult | None:
        start = time.perf_counter()
        try:
            result = self._attempt(run, start)
            tries = 1
            while result.status != OK and tries <= self._study.retries:
                result, tries = self._attempt(run, start), tries + 1
        except _Stopped:
            return None
        except OSError as error:
            where = os.fsdecode(error.filename or self._workspace.runs)
            raise CalibratorError(f"{where}: a run could not be made ({error.strerror}); mend that") from None
        if result.status != OK:
            self._failures[result.status] += 1
        return result

    def _attempt(self, run: Run, start: float) -> RunResult:
        recipe = self._plan.recipes[run.experiment]
        self.contents = {}
        try:
            layout = lay_out(self._plan, run, self._place(run))
        except RunFailure as failure:
            return RunResult(failure.kind, 0.0, cause=failure.cause, evidence=Evidence(run, [], b"", {}))
        try:
            try:
                self._simulate(recipe, layout, self._first_reads[run.experiment])
                score, readings, residuals = recipe.reader.read(self.contents)
                evidence = self._evidence(run, layout, True) if self._inspect else None
                result = RunResult(OK, time.perf_counter() - start, score, readings, residuals, "", evidence)
            except RunFailure as failure:
                result = self._failed(run, layout, failure, time.perf_counter() - start)
            if self._plan.cleaner:
                self._clean(self._plan.cleaner, layout)
            return result
        finally:
            self._clear(layout)

    def _place(self, run: Run) -> bytes:
        """The run's own folder, or the start of its scratch files' paths."""
        self._count += 1
        if self._study.simulator:
            return self._prefix + b"%x-" % self._count
        if self._workspace.kept is None:
            return b"%b/%x-%x" % (self._workspace.runs, self._worker, self._count)
        name = f"{run.evaluation + 1}" if run.evaluation >= 0 else f"probe{-run.evaluation}"
        folder = os.fsencode(self._workspace.kept / f"{name}-{run.experiment + 1}-{run.replication + 1}")
        guardian.remove_tree(folder)  # That of an earlier try.
        return folder

    def _simulate(self, recipe: Recipe, layout: Layout, first: _FirstRead) -> None:
        if layout.others:
            place(layout)
        path = (
            layout.folder + b"/" + os.fsencode(first.file) if first.file else None if layout.captured else layout.output
        )
        ending = self._launcher.run(
            layout.argv,
            layout.folder,
            layout.files,
            layout.private and not layout.others,
            layout.stdin,
            self._timeout,
            path,
            first.most,
            first.whole,
            layout.expected if first.alone and not layout.others else None,
        )
        self._judge("the simulator", layout.argv, ending, self._study.exit_codes)
        files = recipe.reader.files
        if first.file in files or (first.most and not (ending.output is None and layout.has_other_output())):
            self.contents[first.file] = _checked(ending.output, ending.size, first.whole, "the simulator", first.name)
        if first.alone:
            return
        if layout.evaluator:
            given = [(layout.output, self.contents[None], 0o666)] if layout.captured else []
            whole = files.get(RESULT, False)
            most = limits.OUTPUT_BYTES if whole else _START
            ending = self._launcher.run(
                layout.evaluator,
                layout.folder,
                given,
                timeout=self._timeout,
                read=layout.result,
                most=most,
                whole=whole,
            )
            lenient = self._study.exit_codes == ANY_EXIT_CODE
            self._judge("the evaluator", layout.evaluator, ending, ANY_EXIT_CODE if lenient else (0,))
            if RESULT in files:
                self.contents[RESULT] = _checked(ending.output, ending.size, whole, "the evaluator", "its result file")
        for file in files:
            if file and file != first.file:
                data, size = _read(os.path.join(layout.folder, os.fsencode(file)), limits.OUTPUT_BYTES, True)
                self.contents[file] = _checked(data, size, True, "the simulator", file)

    def _first_read(self, recipe: Recipe) -> _FirstRead:
        plan, files = self._plan, recipe.reader.files
        captured = recipe.names.captured
        # An evaluator must not score an output that is missing, and standard output reaches it through a file.
        file = None if None in files or plan.evaluator else next(iter(files), None)
        whole = files.get(file, False) or bool(plan.evaluator and captured)
        most = 0 if not files and not plan.evaluator else limits.OUTPUT_BYTES if whole else _START
        name = file or ("standard output" if captured else recipe.experiment.output or "its output file")
        kept = self._inspect or self._workspace.kept
        return _FirstRead(file, name, most, whole, len(files) == 1 and not (plan.evaluator or plan.cleaner or kept))

    def _judge(self, role: str, argv: list[bytes], ending: launch.Ending, accepted: tuple[int, ...]) -> None:
        self._endings.append((argv, ending))
        if ending.state == launch.EXITED:
            if ending.code not in accepted:
                raise RunFailure(EXIT_STATUS, f"{role} ended with exit status {ending.code}")
        elif ending.state == launch.SIGNALLED:
            raise RunFailure(SIGNAL, f"{role} was ended by signal {ending.code} ({signal.strsignal(ending.code)})")
        elif ending.state == launch.TIMED_OUT:
            guardian.end_processes(self._workspace.marker(self._worker), [], grace=0.0)
            raise RunFailure(TIMEOUT, f"{role} was still running at the timeout, {self._study.timeout:g} s")
        else:
            raise _Stopped

    def _failed(self, run: Run, layout: Layout, failure: RunFailure, seconds: float) -> RunResult:
        if _is_full(folder := os.fsdecode(os.path.dirname(layout.place))):
            raise CalibratorError(f"{folder}: the disk is full, so runs cannot write their output; make room")
        last = self._endings[-1][1]
        suspect = last.code - (128 if last.state == launch.EXITED else 0) in _STOP_SIGNALS
        evidence = self._evidence(run, layout, self._failures[failure.kind] < 2 * KEPT_FAILURES)
        return RunResult(failure.kind, seconds, cause=failure.cause, evidence=evidence, suspect=suspect)

    def _evidence(self, run: Run, layout: Layout, with_files: bool) -> Evidence:
        files: dict[str, bytes] = {}
        if printed := self._endings[0][1].output:  # Its file may be gone already.
            output = "standard-output" if layout.captured else self._plan.recipes[run.experiment].experiment.output
            files[self._first_reads[run.experiment].file or output or "output"] = printed[
                : _EVIDENCE_BYTES if with_files else 4096
            ]
        room = 10 * _EVIDENCE_BYTES
        for name, path in layout.written()[:100] if with_files else ():
            if room > 0 and (data := _read(path, _EVIDENCE_BYTES, False)[0]) is not None:
                files[name] = data
                room -= len(data)
        messages = b"".join(ending.messages for _, ending in self._endings)
        last = self._endings[-1][1]
        status = last.code if last.state == launch.EXITED else None
        return Evidence(run, [argv for argv, _ in self._endings], messages, files, status)

    def _clean(self, cleaner: list[bytes], layout: Layout) -> None:
        ending = self._launcher.run(cleaner, layout.folder, timeout=self._timeout)
        if ending.state != launch.STOPPED and (ending.state, ending.code) != (launch.EXITED, 0):
            self._workspace.warn(f'the cleaner "{self._study.cleaner}" failed; the run still counts')

    def _clear(self, layout: Layout) -> None:
        tidied = self._endings and self._endings[0][1].tidied
        self._endings = []
        if not self._inspect:
            self.contents = {}
        if layout.private and self._workspace.kept:
            return
        if not tidied and not remove(layout.expected, layout.folder if layout.private else None):
            left = [layout.folder] if layout.private else layout.expected
            if not all([guardian.remove_tree(path) for path in left]):  # noqa: C419 (every one must be tried)
                self._workspace.warn("could not remove a run's scratch files; they may fill the disk")
        if not layout.private and self._count % 256 == 0:
            guardian.remove_starting(self._prefix)  # What wrappers derive from their arguments, like OUTPUT.log.


def _read(path: bytes, most: int, whole: bool) -> tuple[bytes | None, int]:
    if not os.path.isfile(path):
        return None, 0
    try:
        with open(path, "rb") as stream:
            size = os.fstat(stream.fileno()).st_size
            return b"" if whole and size > most else stream.read(min(size, most)), size
    except (PermissionError, FileNotFoundError):
        return None, 0


def _checked(data: bytes | None, size: int, whole: bool, role: str, name: str) -> bytes:
    if data is None:
        raise RunFailure(NO_OUTPUT, f"{role} did not write {name}")
    if whole and size > limits.OUTPUT_BYTES:
        raise RunFailure(UNREADABLE, f"{name} is over the limit for an output, {limits.megabytes(limits.OUTPUT_BYTES)}")
    if not data or data.isspace():
        raise RunFailure(NO_OUTPUT, f"{role} left {name} empty")
    if size > len(data) and len(data.lstrip()) < 1024:
        raise RunFailure(UNREADABLE, f"{name} starts with over {_START // 1024 - 1} kB of white space")
    return data


def _is_full(folder: str) -> bool:
    try:
        usage = os.statvfs(folder)
    except OSError:
        return False
    blocks = usage.f_bfree if os.geteuid() == 0 else usage.f_bavail  # The superuser may use the reserved ones.
    return (usage.f_blocks > 0 and blocks * usage.f_frsize < 16384) or (usage.f_files > 0 and usage.f_ffree == 0)
