"""`best/` and `failed/`: a run's files, with a script that runs it again by hand."""

import os
import re
import shlex
from collections import Counter
from pathlib import Path

from calibrator.listener import Listener
from calibrator.messages import shown
from calibrator.simulation.failure import RunFailure
from calibrator.simulation.layout import Layout, lay_out, place
from calibrator.simulation.plan import Plan
from calibrator.simulation.programs import is_code
from calibrator.simulation.records import Evaluation, Evidence, Run
from calibrator.simulation.runner import KEPT_FAILURES


def shell_line(argv: list[bytes]) -> str:
    return shlex.join(map(os.fsdecode, argv))


def last_lines(messages: bytes, count: int = 10) -> list[str]:
    lines = [line.rstrip() for line in messages.decode(errors="replace").splitlines() if line.strip()]
    return ["".join(c if c.isprintable() else " " for c in line[-200:]) for line in lines[-count:]]


def forgotten_input(plan: Plan, evidence: Evidence | None) -> list[str]:
    """Advice, where a failed run's messages name a file that lies beside the main file and was not given to it."""
    if evidence is None or plan.study.simulator:
        return []
    recipe = plan.recipes[evidence.run.experiment]
    known = {item.target for item in recipe.items} | set(recipe.names.written)
    said = evidence.messages + b"\n" + evidence.files.get("standard-output", b"")[-4096:]
    for word in re.findall(rb"[\w./+\x80-\xff-]*[\w\x80-\xff]", said):
        name = os.path.normpath(word)
        path = plan.study.folder / os.fsdecode(name)
        if name not in known and not os.path.isabs(name) and os.path.isfile(path) and not is_code(path):
            name_shown = shown(os.fsdecode(name))
            return [
                f'it names {name_shown}, which is not in its folder; if it reads that, add <input copy="{name_shown}"/>'
            ]
    return []


def keep_inputs(plan: Plan, run: Run, folder: Path) -> None:
    """Write the run's inputs and `rerun.sh` into a new folder."""
    path = os.fsencode(os.path.abspath(folder))
    if plan.study.simulator:
        layout = lay_out(plan, run, path + b"/")
        layout, script = _classic(plan, run, layout)
    else:
        layout = lay_out(plan, run, path)
        script = _command(layout)
    folder.mkdir(parents=True)
    place(layout)
    for name, content, mode in layout.files:
        _write(name, content, mode)
    _write(os.fsencode(_free(folder, "rerun.sh")), os.fsencode(f"#!/bin/sh\n{script}"), 0o777)


def _write(path: bytes, content: bytes, mode: int) -> None:
    with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as stream:
        stream.write(content)


def _free(folder: Path, name: str) -> Path:
    """A path that none of the run's own files has."""
    while os.path.lexists(folder / name):
        name = f"calibrate-{name}"
    return folder / name


def _command(layout: Layout) -> str:
    line = shell_line(layout.argv)
    line += " < " + shell_line([layout.stdin.removeprefix(layout.folder + b"/")])
    if layout.evaluator:
        line += " > standard-output" if layout.captured else ""
        line += f" &&\n{shell_line(layout.evaluator)} &&\ncat evaluator-result"
    return f'cd "$(dirname "$0")" || exit\n{line}\n'


def _classic(plan: Plan, run: Run, layout: Layout) -> tuple[Layout, str]:
    """The inputs take their templates' names. The script gives the programs bare names, in the main file's folder."""
    recipe = plan.recipes[run.experiment]
    names = [os.path.basename(item.target) for item in recipe.items]
    if len({*names, b"output", b"result"}) < len(names) + 2:
        names = [b"%d-%b" % (number, name) for number, name in enumerate(names, 1)]
    paths = {old: os.path.join(layout.folder, name) for old, name in zip(layout.expected, names, strict=False)}
    inputs = [f"$run-i{number}" for number in range(1, len(names) + 1)]
    lines = ['here=$(cd "$(dirname "$0")" && pwd)', f"cd {shlex.quote(str(plan.study.folder))} || exit", "run=rerun$$"]
    lines += [f'cp "$here"/{shell_line([name])} {scratch}' for name, scratch in zip(names, inputs, strict=True)]
    lines.append(f"{shell_line(layout.argv[: len(recipe.argv)])} {' '.join(inputs)} $run-output < /dev/null")
    if plan.evaluator:
        lines[-1] += f" &&\n{shell_line(plan.evaluator)} $run-output {shell_line([recipe.data])} $run-result"
    lines += [
        "status=$?",
        'for file in output result; do [ ! -e $run-$file ] || mv $run-$file "$here"/$file; done',
        f"rm -f {' '.join(inputs)}",
        "exit $status\n",
    ]
    files = [(paths[path], content, mode) for path, content, mode in layout.files]
    return layout._replace(files=files, others=[(paths[path], item) for path, item in layout.others]), "\n".join(lines)


def keep_best(plan: Plan, runs: list[Run], folder: Path) -> None:
    """With several experiments, each has a folder of its own."""
    for run in runs:
        if run.replication == 0:
            name = re.sub(r"[^\w.-]+", "_", plan.study.experiments[run.experiment].name)[:60]
            keep_inputs(plan, run, folder / f"{run.experiment + 1}-{name}" if len(plan.recipes) > 1 else folder)


class FailureKeeper:
    """Keeps the first few failures of each kind, and tells of the first."""

    def __init__(self, plan: Plan, folder: Path, listener: Listener) -> None:
        self._plan = plan
        self._folder = folder / "failed"
        self._listener = listener
        names = os.listdir(self._folder) if self._folder.is_dir() else []
        self._kept = Counter(name.rpartition("-")[0] for name in names)
        self._seen: Counter[str] = Counter()
        self._latest: tuple[Evaluation, Evidence | None, Path | None] | None = None

    def __call__(self, evaluation: Evaluation) -> None:
        kind, evidence, kept = evaluation.status or "", evaluation.evidence, None
        # A resumed study keeps at least one more, since the old ones may have been mended.
        if evidence and (self._kept[kind] < KEPT_FAILURES or not self._seen[kind]):
            kept = self._keep(evaluation, evidence)
        if kept or not self._latest or not self._latest[2] or self._latest[0].cause != evaluation.cause:
            self._latest = evaluation, evidence, kept
        if not self._seen[kind]:
            where = f" (see {kept})" if kept else ""
            self._listener.warning(f"an evaluation failed, and ranks last: {evaluation.cause}{where}")
        else:
            self._listener.detail(f"failed at {self._values(evaluation)}: {evaluation.cause}")
        self._seen[kind] += 1

    def account(self) -> list[str]:
        """Lines about a recent failure, for a study that stops because of them."""
        if self._latest is None:
            return []
        evaluation, evidence, kept = self._latest
        kept_files = [f"kept files: {kept or self._folder}"] if self._folder.is_dir() else []
        return [*self._describe(evaluation, evidence), *kept_files]

    def _values(self, evaluation: Evaluation) -> str:
        return shown(", ".join(f"{k} = {v}" for k, v in self._plan.notation.single(evaluation.point).items()))

    def _describe(self, evaluation: Evaluation, evidence: Evidence | None) -> list[str]:
        lines = [f"cause: {evaluation.cause}", f"values: {self._values(evaluation)}"]
        if evidence:
            lines += [f"command: {shell_line(argv)}" for argv in evidence.commands[-1:]]
            said = last_lines(evidence.messages) or last_lines(evidence.files.get("standard-output", b""))
            lines += ["its last messages:", *(f"  {line}" for line in said)] if said else ["it printed nothing"]
        return lines + forgotten_input(self._plan, evidence)

    def _keep(self, evaluation: Evaluation, evidence: Evidence) -> Path | None:
        kind = evaluation.status or ""
        while (folder := self._folder / f"{kind}-{self._kept[kind] + 1}").exists():
            self._kept[kind] += 1
        self._kept[kind] += 1
        try:
            try:
                keep_inputs(self._plan, evidence.run, folder)
            except RunFailure:  # The failure is that the inputs could not be made.
                folder.mkdir(parents=True, exist_ok=True)
            experiment = self._plan.study.experiments[evidence.run.experiment].name
            story = [f"experiment: {experiment}", *self._describe(evaluation, evidence), ""]
            _free(folder, "cause.txt").write_bytes("\n".join(story).encode(errors="replace"))
            _free(folder, "messages.txt").write_bytes(evidence.messages)
            outputs = _free(folder, "outputs")
            for name, content in evidence.files.items():
                (outputs / name).parent.mkdir(parents=True, exist_ok=True)
                (outputs / name).write_bytes(content)
        except OSError as error:
            self._listener.warning(f"could not keep a failure's files in {self._folder} ({error.strerror})")
            return None
        return folder
