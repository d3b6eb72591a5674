"""Whether a study is still the one that its journal records, so that `--resume` never mixes two."""

import hashlib
import math
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from calibrator.errors import Finding, InputError, refuse
from calibrator.results.past import Past
from calibrator.simulation.failure import TIMEOUT
from calibrator.study.draft import CHILDREN, attributes
from calibrator.study.model import Study
from calibrator.study.reader import parse_study

MAY_CHANGE = ("budget", "max_time", "threshold", "ngenerations", "niterations", "timeout", "retries")
_NO_BEARING = ("scratch", "keep_runs")


def fingerprints(study: Study, sources: Mapping[Path, bool]) -> dict[str, str]:
    """By name: the hash of each file's content, or for what is only linked, of its files' sizes and times."""
    prints = {}
    for path, linked in sources.items():
        name = name_of(study, path)
        try:
            if "__pycache__" in path.parts[-2:]:
                continue  # Python writes these by itself.
            if linked or not os.access(path, os.R_OK):
                below = sorted(Path(root, file) for root, _, files in os.walk(path) for file in files)
                below = [file for file in below if file.parent.name != "__pycache__"]
                stamps = [(str(p.relative_to(path)), *_stamp(p)) for p in (below if path.is_dir() else [path])]
                prints[name] = "stat:" + hashlib.sha256(ascii(stamps).encode()).hexdigest()
            else:
                with open(path, "rb") as stream:
                    prints[name] = "sha256:" + hashlib.file_digest(stream, "sha256").hexdigest()
        except OSError as error:
            raise InputError(Finding(name, None, f"cannot be read ({error.strerror}); check the file")) from None
    return prints


def name_of(study: Study, path: Path) -> str:
    return str(path.relative_to(study.folder) if path.is_relative_to(study.folder) else path)


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat() if path.exists() else path.lstat()
    return status.st_size, status.st_mtime_ns


def recorded_study(start: dict[str, Any]) -> Study:
    """The study as an invocation read it, with the seed of its main file."""
    return parse_study(start["main"], start["file"], Path(start["folder"]))


def check_unchanged(study: Study, seed: int | None, prints: dict[str, str], past: Past, *, force: bool) -> None:
    """Raises InputError, naming each change that would make old and new evaluations incomparable."""
    start = past.starts[-1]
    anew = "undo that, or leave out --resume to start anew"
    changes = [
        study.at(line, f"{what} since the study began; {anew}")
        for line, what in _differences("calibrate", "", recorded_study(start), study)
    ]
    if seed not in (None, start["seed"]):
        changes.append(Finding(study.file, None, f"the study began with seed {start['seed']}, not {seed}; {anew}"))
    changed = [name for name, mark in prints.items() if start["files"].get(name) != mark]
    gone = [name for name in start["files"] if name not in prints]
    if not force and not changes:
        mend = "add --force to go on with the results so far, or leave out --resume to start anew"
        changes += [Finding(name, None, f"this file changed since the study began; {mend}") for name in changed]
        changes += [Finding(name, None, f"this file is gone since the study began; {mend}") for name in gone]
    refuse(changes)


def failures_that_stay(study: Study, past: Past, *, changed_files: bool) -> int:
    """The recorded failures that the user may have meant to mend, by a change that a resume accepts."""
    old = recorded_study(past.starts[-1])
    failures = [each.status for each in past.evaluations.values() if each.failed and each.id >= 0]
    if changed_files or study.retries > old.retries:
        return len(failures)
    return failures.count(TIMEOUT) if (study.timeout or math.inf) > (old.timeout or math.inf) else 0


def _differences(tag: str, label: str, old: Any, new: Any) -> Iterator[tuple[int | None, str]]:
    for name, row in attributes(tag).items():
        before, after = getattr(old, name), getattr(new, name)
        if before != after and not (tag == "calibrate" and name in MAY_CHANGE + _NO_BEARING):
            yield new.line, f'{label}"{row.spellings[0]}" changed from {_shown(before)} to {_shown(after)}'
            if name == "algorithm":
                return  # What else differs follows from it.
    for child in CHILDREN.get(tag, ()):
        olds, news = getattr(old, f"{child}s"), getattr(new, f"{child}s")
        if len(olds) != len(news):
            yield new.line, f"{label}the number of {child}s changed from {len(olds)} to {len(news)}"
            continue
        for before, after in zip(olds, news, strict=True):
            called = getattr(after, "name", None)
            yield from _differences(child, f'{child} "{called}": ' if called else f"{label}{child}: ", before, after)


def _shown(value: object) -> str:
    if isinstance(value, tuple):
        value = " ".join(map(str, value))
    if isinstance(value, int | float) and not isinstance(value, bool):
        return repr(value).removesuffix(".0")
    return "nothing" if value in (None, "") else f'"{value}"'
