"""A Study and the files that it names → all that a run needs, read, checked and split once."""

import os
import re
import stat
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from calibrator import limits
from calibrator.errors import Finding, InputError, refuse
from calibrator.messages import closest
from calibrator.methods.space import Space
from calibrator.simulation.outputs import RESULT, OutputReader
from calibrator.simulation.programs import find_program, interpreter_for, is_code, start_of
from calibrator.simulation.scorer import Scorer
from calibrator.simulation.templates import SEED, JinjaTemplate, LabelTemplate, Template
from calibrator.study.model import Experiment, Input, Study
from calibrator.study.values import Notation

_HELD_IN_MEMORY = 256 * 1024
_STRAYS_SHOWN = 5


class Item(NamedTuple):
    """One thing that a run is given."""

    way: str
    """`template`, `copy`, `link`, or `folder` for an empty folder."""
    target: bytes
    source: Path
    mode: int = 0o666
    content: Template | bytes | None = None
    """A template, or a copy that is small enough to be written from memory."""


class Names(NamedTuple):
    """A run's files: their names in its folder, or for a classic simulator the ends of their scratch names."""

    output: bytes
    result: bytes
    written: list[bytes]
    """Those that its programs are known to write."""
    stdin: bytes = b""
    captured: bool = False
    """Whether the output is standard output. It reaches the file `output` only for an evaluator."""


class Recipe(NamedTuple):
    """How one experiment is run."""

    experiment: Experiment
    argv: list[bytes | LabelTemplate]
    """For a classic simulator, only the program: its arguments are scratch names."""
    items: list[Item]
    reader: OutputReader
    data: bytes
    """The experiment's name as the evaluator gets it."""
    names: Names


class Plan:
    """Raises InputError with all that is missing or wrong."""

    def __init__(self, study: Study) -> None:
        self.study = study
        self.notation = Notation(study.variables, study.nagents)
        self.start = self.notation.write(Space(study.variables).start()[None])[0]
        self.warnings: list[Finding] = []
        self.sources: dict[Path, bool] = {}
        """Every file or folder that results depend on, and whether it is only linked."""
        self.named: set[Path] = set()
        """Those that a command names, and that stay in their place. The simulator may be what writes them."""
        self._errors: list[Finding] = []
        self._names = [variable.name for variable in study.variables]
        self._templates: dict[Path, Template] = {}
        self._used: set[int] = set()
        self._in_braces: set[str] = set()
        self._strays: dict[str, tuple[str, int]] = {}
        self.evaluator = self._program(study.evaluator, study.line, "evaluator") if study.evaluator else None
        self.cleaner = self._program(study.cleaner, study.line, "cleaner") if study.cleaner else None
        self.recipes = [self._recipe(place, experiment) for place, experiment in enumerate(study.experiments)]
        refuse(self._errors)
        self.noisy = SEED in self._used or study.replications > 1 or study.reevaluate > 0
        self._warn_of_unused()

    def scorer(self) -> Scorer:
        blocks = [recipe.reader.blocks if recipe.reader.has_score else None for recipe in self.recipes]
        return Scorer(self.study, blocks, seeded=SEED in self._used)

    def _error(self, line: int | None, text: str) -> None:
        self._errors.append(self.study.at(line, text))

    def _program(self, name: str, line: int | None, role: str) -> list[bytes]:
        try:
            path = find_program(name, self.study.folder)
            self.sources[path] = False
            return [*interpreter_for(name, start_of(path)), os.fsencode(path)]
        except ValueError as error:
            self._error(line, f"{role}: {error}")
            return []

    def _recipe(self, place: int, experiment: Experiment) -> Recipe:
        study = self.study
        reader = OutputReader(study, place, self._errors)
        given_items = [(each, item) for each in experiment.inputs for item in self._items(each)]
        items = [item for _, item in given_items] if study.simulator else _overlaid(given_items)
        data = study.folder / experiment.name
        for path in (data, *(study.folder / c.observed_file for c in experiment.compares if c.observed_file)):
            if os.path.isfile(path):
                self.sources[path] = False
        if study.simulator:
            argv: list[bytes | LabelTemplate] = [*self._program(study.simulator, study.line, "simulator")]
            names = Names(b"out", b"res", [b"out", b"res"] if study.evaluator else [b"out"])
            return Recipe(experiment, argv, items, reader, os.fsencode(experiment.name), names)
        # What a run is to write must never be there before it, left in a copied folder or beside the main file.
        outputs = {os.fsencode(file) for file in (experiment.output, *reader.files) if file}
        given = {os.fsencode(each.target) for each in experiment.inputs}
        items = [item for item in items if item.target in given or item.target not in outputs]
        argv = self._command(experiment, items, outputs)
        if experiment.stdin and not _provided(os.fsencode(experiment.stdin), items):
            items += self._items(Input(line=experiment.line, copy=experiment.stdin, target=experiment.stdin))
        parents = {parent for target in (*(i.target for i in items), *outputs) for parent in _parents(target)}
        folders = sorted(parents | {item.target for item in items if item.way == "folder"})
        items = [Item("folder", name, study.folder) for name in folders] + [i for i in items if i.way != "folder"]
        output, result = os.fsencode(experiment.output or "standard-output"), b"evaluator-result"
        written = sorted(outputs | {output, result} if study.evaluator else outputs)
        names = Names(output, result, written, os.fsencode(experiment.stdin or ""), experiment.output is None)
        return Recipe(
            experiment, argv, items, reader, os.fsencode(data if os.path.exists(data) else experiment.name), names
        )

    def _command(self, experiment: Experiment, items: list[Item], outputs: set[bytes]) -> list[bytes | LabelTemplate]:
        """The command's words. A file that one names beside the main file is added to `items`."""
        study = self.study
        line = experiment.line if experiment.command else study.line
        argv: list[bytes | LabelTemplate] = []
        for place, word in enumerate(experiment.command or study.command or ()):
            try:
                template = LabelTemplate(word.encode(), self._names, study.file, line or 1)
            except InputError as error:
                self._errors += error.findings
                continue
            self._note(template, study.file, line)
            if template.used:
                if place == 0:
                    self._error(line, 'command: the program\'s name holds a label; put "env" before it')
                argv.append(template)
                continue
            word = template.fill("", []).decode()
            if place:
                argv.append(self._argument(word, items, outputs, line))
            elif _provided(name := os.fsencode(os.path.normpath(word)), items):
                argv += self._own_program(word, name, items, line)
            else:
                argv += self._program(word, line, "command")
        return argv

    def _argument(self, word: str, items: list[Item], outputs: set[bytes], line: int | None) -> bytes:
        """Only a whole word names a file. `--data=FILE` looks just like `--out=FILE`, which must not be copied in."""
        name, path = os.fsencode(os.path.normpath(word)), self.study.folder / word
        stream = name.startswith((b"/dev/std", b"/dev/fd/", b"/proc/"))
        if stream or _provided(name, items) or name in outputs or not os.path.isfile(path):
            return word.encode()
        if os.path.isabs(word) or name.startswith(b"..") or is_code(path):
            self.sources[path] = False
            self.named.add(path)
            return os.fsencode(path)
        items += self._items(Input(line=line, copy=word, target=os.fsdecode(name)))
        return word.encode()

    def _own_program(self, word: str, name: bytes, items: list[Item], line: int | None) -> list[bytes]:
        """A program that is itself an input, and so runs from the run's folder."""
        for place, item in enumerate(items):
            if item.target == name:
                items[place] = item._replace(mode=0o777)
                try:
                    return [*interpreter_for(word, start_of(item.source)), b"./" + name]
                except ValueError as error:
                    self._error(line, f"command: {error}")
        return [b"./" + name]

    def _items(self, given: Input) -> list[Item]:
        way = "template" if given.template else "copy" if given.copy else "link"
        path = self.study.folder / given.source
        try:
            if stat.S_ISDIR(path.stat().st_mode) and self.study.simulator:
                raise ValueError('is a folder, which only a study with "command" can be given')
            if way == "link" and not self.study.simulator:
                self.sources.setdefault(path, True)
                return [Item(way, os.fsencode(given.target), path)]
            if path.is_dir() and self.study.folder.is_relative_to(path.resolve()):
                raise ValueError("holds the study itself, and so its results; name the files, or move them to a folder")
            if given.target == "." and not path.is_dir():
                raise ValueError('is a file, and as="." is for folders; give its name, or leave that out')
            found = [(source, os.path.normpath(target)) for source, target in _walk(path, given.target, way, ())]
            return [self._item(way, source, target) for source, target in found if target != "."]
        except InputError as error:
            self._errors += error.findings
        except FileNotFoundError as error:
            missing = Path(error.filename)
            guess = closest(missing.name, os.listdir(missing.parent)) if os.access(missing.parent, os.R_OK) else None
            mend = f'did you mean "{guess}"?' if guess else "paths start from the main file's folder"
            self._error(given.line, f'{way} "{self._shown(missing)}" does not exist; {mend}')
        except OSError as error:
            self._error(given.line, f'{way} "{given.source}" cannot be read ({error.strerror}); check the file')
        except ValueError as error:
            self._error(given.line, f'{way} "{given.source}" {error}')
        return []

    def _shown(self, path: Path) -> str:
        return str(path.relative_to(self.study.folder) if path.is_relative_to(self.study.folder) else path)

    def _item(self, way: str, source: Path, target: str) -> Item:
        status = source.stat()
        if stat.S_ISDIR(status.st_mode):
            return Item("folder", os.fsencode(target), source)
        if not stat.S_ISREG(status.st_mode):
            raise ValueError("is not an ordinary file; name one that is")
        self.sources[source] = False
        item = Item(way, os.fsencode(target), source, 0o777 if status.st_mode & stat.S_IXUSR else 0o666)
        if way != "template":
            with open(source, "rb") as stream:
                return item._replace(content=stream.read() if status.st_size <= _HELD_IN_MEMORY else None)
        if status.st_size > limits.TEMPLATE_BYTES:
            limit = limits.megabytes(limits.TEMPLATE_BYTES)
            raise ValueError(f"is over the limit for a template, {limit}; move what has no labels to another file")
        if source not in self._templates:
            data = source.read_bytes()
            file = os.path.join(os.path.dirname(self.study.file), self._shown(source))
            if source.suffix == ".j2":
                self._templates[source] = JinjaTemplate(data, self.notation, file, self.start)
            else:
                self._templates[source] = LabelTemplate(data, self._names, file)
                self._in_braces |= {name.decode() for name in re.findall(rb"\{\{ *(\w+)", data[:100_000])}
            self._note(self._templates[source], file)
        return item._replace(content=self._templates[source])

    def _note(self, template: Template, file: str, line: int | None = None) -> None:
        self._used |= template.used
        for name, own_line in template.strays.items():
            self._strays.setdefault(name, (file, line or own_line))

    def _warn_of_unused(self) -> None:
        study, strays = self.study, self._strays
        where = "template" if study.simulator else "template or command"
        for place, variable in enumerate(study.variables):
            if place not in self._used and variable.name not in strays:
                strange = [name for name in strays if name not in self._names]
                guess = closest(variable.name, strange, 0.6) or closest(f"value{place + 1}", strange)
                mend = f"is @{guess}@ a misspelling?" if guess else f"write @{variable.name}@ where its value goes"
                if variable.name in self._in_braces:
                    mend = "a template with {{ … }} needs a name that ends in .j2"
                self.warnings.append(study.at(variable.line, f'variable "{variable.name}" is in no {where}; {mend}'))
                strays.pop(guess or "", None)
        for name, (file, line) in list(strays.items())[:_STRAYS_SHOWN]:
            guess = closest(name, [*self._names, "seed"])
            mend = f"did you mean @{guess}@?" if guess else "if it is meant as a label, declare that <variable>"
            if name in (*self._names, "seed"):
                mend = f"in a .j2 template, write {{{{ {name} }}}}"
            self.warnings.append(Finding(file, line, f"@{name}@ is passed on as it stands; {mend}"))
        for recipe in self.recipes:
            if not recipe.reader.files:
                text = f'nothing is read from experiment "{recipe.experiment.name}"; name it in an <objective>'
                self.warnings.append(study.at(recipe.experiment.line, text))
        if study.evaluator and not any(RESULT in recipe.reader.files for recipe in self.recipes):
            text = "the evaluator is run, but nothing reads its result; remove it, or add an <objective> that does"
            self.warnings.append(study.at(study.line, text))
        if study.replications > 1 and SEED not in self._used:
            text = "no template holds @seed@, so replications differ only if the simulator seeds itself; add the label"
            self.warnings.append(study.at(study.line, text))


def _walk(path: Path, target: str, way: str, above: tuple[Path, ...]) -> Iterator[tuple[Path, str]]:
    """A file, or a folder and all in it. Links are followed, so that no run can write through one."""
    yield path, target
    if path.is_dir():
        if (real := path.resolve()) in above:
            raise ValueError(f"has a link that leads back into itself, {path.name}; remove it")
        for entry in sorted(path.iterdir()):
            name = entry.name.removesuffix(".j2") if way == "template" else entry.name
            yield from _walk(entry, f"{target}/{name}", way, (*above, real))


def _overlaid(given_items: list[tuple[Input, Item]]) -> list[Item]:
    """One item for each name. What is named more closely wins, and among equals a template."""
    ordered = sorted(given_items, key=lambda pair: (len(Path(pair[0].target).parts), pair[1].way == "template"))
    by_target = {item.target: item for _, item in ordered}
    leaves = {target for target, item in by_target.items() if item.way != "folder"}
    return [item for target, item in by_target.items() if leaves.isdisjoint(_parents(target))]


def _parents(target: bytes) -> Iterator[bytes]:
    while target := os.path.dirname(target):
        yield target


def _provided(name: bytes, items: list[Item]) -> bool:
    return any(name == item.target or (item.way == "link" and name.startswith(item.target + b"/")) for item in items)
