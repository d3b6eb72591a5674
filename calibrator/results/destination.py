"""Where a study's results go, checked before any run."""

import contextlib
import os
import re
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from calibrator.decoding import decode
from calibrator.errors import Finding, InputError
from calibrator.study.model import Study

OURS = re.compile(
    r"journal\.jsonl|residuals\.bin|summary\.json|report\.html|figures|best|failed|runs|optimal-\d+-\d+"
    r"|(evaluations|fit|profile|patterns|discovery|pareto|intervals)\.csv"
)
"""The names that results take in their folder."""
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
        if OURS.fullmatch(path.name) or path.name in ("", "..") or (outside and os.path.isdir(path)):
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
