"""Reads a journal: what earlier invocations of a study left. The format is described in docs/results.md."""

import contextlib
import gc
import json
import math
import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from calibrator.errors import Finding, InputError
from calibrator.simulation.failure import OK
from calibrator.simulation.records import Evaluation, RunResult
from calibrator.study.values import AGENTS, SEPARATOR

FORMAT = 1
JOURNAL = "journal.jsonl"
_OWN_RECORD = re.compile(rb'\n(\{"(?:start|end)": .*)')
_BLOCK = 1 << 20


class Past:
    def __init__(self) -> None:
        self.header: dict[str, Any] = {}
        self.starts: list[dict[str, Any]] = []
        """The record that opened each invocation."""
        self.ending: dict[str, Any] | None = None
        """The record that closed the last invocation; None if that was killed, or is still running."""
        self.reported = 0
        """The longest history with which an invocation has finished."""
        self.evaluations: dict[int, Evaluation] = {}
        self.runs: dict[int, dict[str, dict[int, RunResult]]] = {}
        """The completed runs of incomplete evaluations: by id, point and place."""
        self.adoptions: dict[int, int] = {}
        """The ranges of ids, first → end, that a method took over rather than proposed."""
        self.outdated: dict[str, set[int]] = {}
        """For each file whose change was accepted, the successful evaluations that were made before it."""
        self.size = 0
        """The bytes up to the end of the last whole line."""
        self.damaged = 0

    def forget_redone(self) -> None:
        """Drop the failures that the last invocation blamed on the set-up, so that they are run again."""
        self.forget((self.ending or {}).get("redo", ()))

    def forget(self, numbers: Iterable[int]) -> None:
        for number in numbers:
            self.evaluations.pop(number, None)

    def accept(self, files: Mapping[str, str]) -> list[str]:
        """An invocation starts with these fingerprints. Returns the files that have changed since the last."""
        before = self.starts[-1]["files"] if self.starts else files
        changed = [name for name in {**before, **files} if before.get(name) != files.get(name)]
        if changed and (made := {n for n, each in self.evaluations.items() if n >= 0 and each.status == OK}):
            self.outdated |= dict.fromkeys(changed, made)
        return changed

    def _take(self, record: Any) -> None:
        if "id" in record:
            evaluation = _evaluation(record)
            self.evaluations[evaluation.id] = evaluation
            if self.runs:
                self.runs.pop(evaluation.id, None)
        elif "run" in record:
            number, place = map(int, record["run"])
            seconds, score = _finite([record["seconds"], record["score"]])
            residuals = tuple(np.array(_finite(block)) for block in record["residuals"])
            result = RunResult(OK, seconds, score, tuple(_finite(record["readings"])), residuals)
            self.runs.setdefault(number, {}).setdefault(_point(record["values"]), {})[place] = result
        elif "start" in record:
            _require(record, main=str, file=str, folder=str, seed=int, files=dict, scratch=str)
            _require(record, budget=(int, type(None)))
            int(record["scratch"], 16)
            self.forget_redone()
            self.forget(map(int, record.get("redo", ())))
            self.accept(record["files"])
            self.starts.append(record)
            self.ending = None
        elif "end" in record:
            _require(record, end=str, evaluations=int, redo=list)
            record["redo"] = [int(number) for number in record["redo"]]
            self.ending = record
            self.reported = max(self.reported, record["evaluations"] * (record["end"] == "finished"))
        else:
            first, end = map(int, record["adopt"])
            if not 0 <= first < end:
                raise ValueError
            self.adoptions = {other: to for other, to in self.adoptions.items() if other < first} | {first: end}


def read_past(folder: Path) -> Past:
    """An empty Past where there is no journal, or where it was cut before its first start was recorded."""
    path, past = folder / JOURNAL, Past()
    collecting = gc.isenabled()
    gc.disable()  # Nothing here is cyclic, and collections would take longer than the reading.
    try:
        with open(path, "rb") as stream:
            first = stream.readline()
            if not first.endswith(b"\n"):
                return past
            past.header = _header(first, path)
            past.size = len(first)
            while lines := stream.readlines(_BLOCK):
                if not lines[-1].endswith(b"\n"):
                    lines.pop()
                past.size += sum(map(len, lines))
                for record in _records(lines):
                    try:
                        past._take(record)
                    except (KeyError, TypeError, ValueError, OverflowError):
                        past.damaged += 1
    except FileNotFoundError:
        return past
    except OSError as error:
        raise InputError(Finding(str(path), None, f"cannot read the journal ({error.strerror}); check it")) from None
    finally:
        if collecting:
            gc.enable()
    if past.evaluations and not past.starts:
        raise InputError(Finding(str(path), 2, "the record of the study is damaged; restore the file from a copy"))
    return past if past.starts else Past()


class Invocations(NamedTuple):
    """The journal's records of the study itself."""

    starts: list[dict[str, Any]]
    ending: dict[str, Any] | None
    """None if the last invocation was killed, or is still running."""


def invocations(folder: Path) -> Invocations:
    """Found without parsing the evaluations between them, unless the journal is damaged."""
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError, RecursionError):
        if (found := _skim(folder / JOURNAL)).starts:
            return found
    past = read_past(folder)
    if not past.starts:
        cause = f"there is no {JOURNAL} with a study in it" if folder.is_dir() else "there is no such folder"
        raise InputError(Finding(str(folder), None, f"{cause}; run the study first, or name its results folder"))
    return Invocations(past.starts, past.ending)


def _skim(path: Path) -> Invocations:
    past = Past()
    with open(path, "rb") as stream:
        if json.loads(stream.readline())["format"] != FORMAT:
            raise ValueError
        stream.seek(0)
        while block := stream.read(_BLOCK) + stream.readline():
            block = b"\n" + block[: block.rfind(b"\n") + 1]
            for match in _OWN_RECORD.finditer(block):
                past._take(json.loads(match[1]))
    return Invocations(past.starts, past.ending)


def _header(line: bytes, path: Path) -> dict[str, Any]:
    header = next(_records([line]))
    if not isinstance(header, dict) or type(header.get("format")) is not int:
        raise InputError(Finding(str(path), 1, "this is not a journal of Calibrator; name another folder with -o"))
    if header["format"] > FORMAT:
        text = f"the journal has format {header['format']}, and this version reads {FORMAT}; upgrade Calibrator"
        raise InputError(Finding(str(path), 1, text))
    return header


def _records(lines: list[bytes]) -> Iterator[Any]:
    """One for each line; None for a line that is not JSON."""
    try:
        records = json.loads(b"[%b]" % b",".join(lines))
    except (ValueError, RecursionError):
        records = []
    if len(records) == len(lines):
        yield from records
    elif len(lines) == 1:
        yield None
    else:
        yield from _records(lines[: len(lines) // 2])
        yield from _records(lines[len(lines) // 2 :])


def _require(record: dict[str, Any], **types: type | tuple[type, ...]) -> None:
    if not all(isinstance(record[key], wanted) for key, wanted in types.items()):
        raise TypeError


def _point(values: list[Any]) -> str:
    try:
        return SEPARATOR.join(values)
    except TypeError:
        return SEPARATOR.join(each if isinstance(each, str) else AGENTS.join(each) for each in values)


def _evaluation(record: dict[str, Any]) -> Evaluation:
    evaluation = Evaluation(int(record["id"]), _point(record["values"]), sys.intern(record["status"]))
    evaluation.seconds = float(record.get("seconds", 0.0))
    evaluation.simulated = "seconds" in record
    if evaluation.status != OK:
        evaluation.cause = str(record.get("cause", ""))
        return evaluation
    evaluation.error = float(record["error"])
    if not math.isfinite(evaluation.error):
        raise ValueError
    if "outputs" in record:
        evaluation.outputs = _finite(record["outputs"])
    if "terms" in record:
        evaluation.terms = _finite(record["terms"])
    return evaluation


def _finite(numbers: list[Any]) -> list[float]:
    if not all(map(math.isfinite, numbers)):
        raise ValueError
    return list(map(float, numbers))
