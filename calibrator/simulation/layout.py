"""Where one run's files go and how its programs are called, under either convention."""

import os
from typing import NamedTuple

from calibrator.simulation.plan import Item, Plan
from calibrator.simulation.records import Run
from calibrator.simulation.templates import fields_of


class Layout(NamedTuple):
    place: bytes
    """The run's own folder, or the start of its scratch files' paths."""
    folder: bytes
    """Where the programs run."""
    private: bool
    argv: list[bytes]
    evaluator: list[bytes] | None
    files: list[tuple[bytes, bytes, int]]
    """The path, content and mode of each file that is written from memory."""
    others: list[tuple[bytes, Item]]
    """Folders, links and large copies."""
    stdin: bytes
    output: bytes
    captured: bool
    result: bytes
    expected: list[bytes]
    """The files that a tidy run leaves."""

    def has_other_output(self) -> bool:
        """Whether the output is a folder, or the stem of the files written. An evaluator may read those."""
        if os.path.isdir(self.output):
            return bool(os.listdir(self.output))
        stem = os.path.basename(self.output)
        return not self.private and any(name.startswith(stem) for name in os.listdir(self.folder))

    def written(self) -> list[tuple[str, bytes]]:
        """The name and path of each file that the programs made."""
        if not self.private:
            return [("output", self.output), ("result", self.result)]
        given = {path for path, *_ in (*self.files, *self.others)}
        paths = [os.path.join(folder, name) for folder, _, names in os.walk(self.folder) for name in sorted(names)]
        return [(os.fsdecode(path[len(self.folder) + 1 :]), path) for path in paths if path not in given]


def lay_out(plan: Plan, run: Run, place: bytes) -> Layout:
    """Fill the run's templates. Nothing is written yet."""
    recipe = plan.recipes[run.experiment]
    point, names = run.point, recipe.names
    fields = fields_of(point, run.seed)
    argv = []
    for word in recipe.argv:
        argv.append(word if isinstance(word, bytes) else word.fill(point, fields))
    if private := not plan.study.simulator:
        folder, start, stem = place, place + b"/", b""
    else:
        folder, _, stem = place.rpartition(b"/")
        folder, start = folder or b"/", place
    files, others = [], []
    expected: list[bytes] = []
    for item in recipe.items:
        name = item.target if private else b"i%d" % (len(expected) + 1)
        path, content = start + name, item.content
        if content is None:
            others.append((path, item))
        else:
            files.append((path, content if isinstance(content, bytes) else content.fill(point, fields), item.mode))
        expected.append(path)
        if not private:
            argv.append(stem + name)
    if not private:
        argv.append(stem + names.output)
    for name in names.written:
        expected.append(start + name)
    evaluator = plan.evaluator and [*plan.evaluator, stem + names.output, recipe.data, stem + names.result]
    stdin = start + names.stdin if names.stdin else b"/dev/null"
    output, result = start + names.output, start + names.result
    return Layout(
        place, folder, private, argv, evaluator, files, others, stdin, output, names.captured, result, expected
    )


def place(layout: Layout) -> None:
    """Make the run's folder, and all in it that is not written from memory."""
    if layout.private:
        os.makedirs(layout.folder, exist_ok=True)
    for path, item in layout.others:
        if item.way == "folder":
            os.mkdir(path)
        elif item.way == "link" and layout.private:
            os.symlink(item.source, path)
        else:
            import shutil

            shutil.copyfile(os.fsencode(item.source), path)
            if item.mode & 0o100:
                os.chmod(path, 0o755)
