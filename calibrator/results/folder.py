"""Where a study's results go, checked before any run; and the claim on its results folder."""

import contextlib
import fcntl
import itertools
import os
import re
import time
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from calibrator.errors import CalibratorError, Finding, InputError
from calibrator.results.journal import cannot_write
from calibrator.results.past import JOURNAL
from calibrator.study.document import decode
from calibrator.study.model import Study

_OURS = re.compile(
    r"journal\.jsonl|residuals\.bin|summary\.json|report\.html|figures|best|failed|runs|optimal-\d+-\d+"
    r"|(evaluations|fit|profile|patterns|discovery|pareto|intervals)\.csv"
)
_MAIN_FILE = re.compile(r'<(\w+:)?(calibrate|optimize)\b|"(simulator|command|experiments)"\s*:', re.IGNORECASE)


class Destination(NamedTuple):
    folder: Path
    results: list[Path]
    """Each place of the `result` file, the one in the results folder first."""
    variables: list[Path]
    beside: Path | None
    """The main file's folder, where a classic study's `optimal-I-J` files go too."""
    chosen: bool
    """Whether the user named the folder."""


def default_folder(main_file: str) -> Path:
    return Path(main_file).with_name(Path(main_file).stem + ".results")


def choose_destination(
    study: Study, inputs: Collection[Path], output: str | None, result_file: str | None, variables_file: str | None
) -> Destination:
    """Raises InputError where a result would take the place of something that the user needs."""
    folder = Path(output) if output else default_folder(study.file)
    beside = study.folder if study.simulator and not output else None
    needed = {os.path.realpath(path) for path in (Path(study.file), *inputs)}
    real = Path(os.path.realpath(folder))
    if any(Path(path).is_relative_to(real) for path in needed) or (real.exists() and not real.is_dir()):
        cause = "holds files of the study" if real.is_dir() else "is a file"
        raise InputError(Finding(str(folder), None, f"this {cause}; name a new folder for the results with -o"))

    def places(given: str | None, attribute: str) -> list[Path]:
        # As in the original programs, a bare name is in the main file's folder, wherever the command was typed.
        path = Path(given) if given and "/" in given else study.folder / (given or attribute)
        outside = beside is not None or "/" in (given or attribute)
        for each in [*([path] if outside else []), *([Path(given)] if given else [])]:
            if os.path.realpath(each) in needed or _is_main_file(each):
                cause = "a main file" if _is_main_file(each) else "an input of the study"
                text = f"this is {cause}, and results would overwrite it; give one main file, and another name for them"
                raise InputError(Finding(given or attribute, None, text))
        if _OURS.fullmatch(path.name) or path.name in ("", "..") or (outside and os.path.isdir(path)):
            raise InputError(Finding(given or attribute, None, "a folder or a result has this name; choose another"))
        if outside and not os.path.isdir(path.parent) and os.path.realpath(path.parent) != str(real):
            raise InputError(Finding(given or attribute, None, "its folder does not exist; create it first"))
        return [folder / path.name, *([path] if outside else [])]

    results, variables = places(result_file, study.result_file), places(variables_file, study.variables_file)
    if results[0] == variables[0] and results[-1] != Path(os.devnull):
        raise InputError(f'the result and variables files are both called "{results[0].name}"; rename one')
    for path in map(Path, needed) if beside else ():
        if path.parent == beside and (numbers := re.fullmatch(r"optimal-(\d+)-(\d+)", path.name)):
            template, experiment = map(int, numbers.groups())
            inputs_there = study.experiments[experiment].inputs if experiment < len(study.experiments) else ()
            if template < len(inputs_there) and inputs_there[template].template:
                raise InputError(Finding(path.name, None, "results would overwrite this input; rename it"))
    return Destination(folder, results, variables, beside, output is not None)


def _is_main_file(path: Path) -> bool:
    try:
        with open(path, "rb") if path.is_file() else contextlib.nullcontext() as stream:
            return stream is not None and bool(_MAIN_FILE.search(decode(stream.read(65536))))
    except OSError:
        return False


class Claim(NamedTuple):
    descriptor: int
    """The journal's. It holds the lock, which ends with this process and passes to no child."""
    earlier: Path | None
    """Where the results of an earlier study went."""
    shared: bool
    """Whether the folder also holds other files of the user's. Such a folder is never renamed."""


def claim(destination: Destination, *, resume: bool) -> Claim:
    folder = Path(os.path.realpath(destination.folder))
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        with _one_at_a_time(folder.parent):
            names = os.listdir(folder) if folder.exists() else []
            if JOURNAL in names and resume:
                return Claim(_lock(destination.folder, os.O_RDWR), None, _is_shared(folder))
            if JOURNAL in names:
                os.close(_lock(destination.folder, os.O_RDWR))
            shared = _is_shared(folder) if JOURNAL in names else bool(names) and destination.chosen
            classic = (destination.results[0].name, destination.variables[0].name)
            ours = [name for name in names if _OURS.fullmatch(name) or name in classic]
            earlier = None
            if ours if shared else names:
                numbered = (folder.with_name(f"{folder.name}.{number}") for number in itertools.count(1))
                earlier = next(path for path in numbered if not os.path.lexists(path))
                if shared:
                    earlier.mkdir()
                    for name in ours:
                        os.rename(folder / name, earlier / name)
                else:
                    os.rename(folder, earlier)
            folder.mkdir(exist_ok=True)
            return Claim(_lock(destination.folder, os.O_RDWR | os.O_CREAT), earlier, shared)
    except OSError as error:
        text = f"cannot write the results there ({error.strerror}); name a folder that you can write in with -o"
        raise CalibratorError(f"{destination.folder}: {text}") from None


def _is_shared(folder: Path) -> bool:
    with open(folder / JOURNAL, "rb") as stream:
        return b'"shared": true' in stream.readline(4096)


def is_in_use(folder: Path) -> bool:
    """Whether a study is running there."""
    with contextlib.suppress(OSError), open(folder / JOURNAL, "rb") as stream:
        try:
            fcntl.flock(stream, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
    return False


def _lock(folder: Path, flags: int) -> int:
    descriptor = os.open(folder / JOURNAL, flags, 0o666)
    for _ in range(25):  # A process that was just killed holds its lock for a moment longer.
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            time.sleep(0.02)
            continue
        except OSError:
            pass  # Some cluster file systems have no locks.
        return descriptor
    os.close(descriptor)
    text = "another calibrate is running in this results folder; wait for it, or name another folder with -o"
    raise InputError(Finding(str(folder), None, text))


@contextlib.contextmanager
def _one_at_a_time(parent: Path) -> Iterator[None]:
    """Keeps two studies that start together from each renaming the other's new folder."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            descriptor = os.open(parent, os.O_RDONLY)
            stack.callback(os.close, descriptor)
            for _ in range(100):  # Not for ever: the lock could be that of `flock . calibrate …`.
                with contextlib.suppress(BlockingIOError):
                    fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    break
                time.sleep(0.02)
        yield


def write_file(path: Path, pieces: Iterable[str] | bytes) -> None:
    """Replace a file in one step, so that a reader or a crash never finds half of it."""
    real = Path(os.path.realpath(path))
    special = real.exists() and not real.is_file()
    draft = path if special else real.with_name(f".{real.name[:100]}.{os.getpid()}.part")
    try:
        with open(draft, "wb") as stream:
            stream.writelines([pieces] if isinstance(pieces, bytes) else (p.encode(errors="replace") for p in pieces))
        if not special:
            os.replace(draft, real)
    except OSError as error:
        if not special:
            with contextlib.suppress(OSError):
                draft.unlink()
        raise cannot_write(path, error) from None
