"""Writes the journal. A record reaches the operating system at once, and the disk within about a second."""

import contextlib
import errno
import json
import math
import os
import threading
from pathlib import Path
from typing import Any

from calibrator.arrays import Residuals
from calibrator.errors import CalibratorError
from calibrator.results import residuals as store
from calibrator.results.files import cannot_write
from calibrator.results.past import JOURNAL, Past
from calibrator.simulation.failure import OK
from calibrator.simulation.records import Evaluation, Part
from calibrator.study.model import Study
from calibrator.study.values import AGENTS, SEPARATOR
from calibrator_core.files import write_at

_SYNC_SECONDS = 1.0
_NO_SYNC = (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP)


class Record:
    """What the loop needs of a journal. This one stores nothing, and holds residuals in memory."""

    def __init__(self, past: Past | None = None) -> None:
        self.past = past or Past()
        self.all_residuals = False
        """Whether every evaluation's residuals are kept, or only those of each new best."""

    def write(self, *evaluations: Evaluation | Part) -> None:
        """Record complete evaluations, or runs of incomplete ones. Any thread may call this."""

    def note(self, **record: Any) -> None:
        """Record something other than an evaluation."""

    def settle(self, evaluation: Evaluation, *, best: bool) -> None:
        """The evaluation has entered the history: store its residuals, or drop them."""
        if not best and not self.all_residuals:
            evaluation.residuals = None

    def residuals(self, evaluation: Evaluation) -> Residuals | None:
        return evaluation.residuals


class _File:
    """A file that only grows, by whole records."""

    def __init__(self, path: Path, descriptor: int, size: int) -> None:
        self.path, self.descriptor, self.size = path, descriptor, size
        self._synced = -1
        self._broken = False

    def append(self, data: bytes) -> int:
        """Returns where the data starts."""
        offset = self.size
        try:
            if self._broken:
                os.ftruncate(self.descriptor, offset)
                self._broken = False
            write_at(self.descriptor, data, offset)
        except OSError as error:
            self._broken = True
            raise cannot_write(self.path, error) from None
        self.size += len(data)
        return offset

    def sync(self) -> None:
        if self._synced != (size := self.size):
            getattr(os, "fdatasync", os.fsync)(self.descriptor)
            self._synced = size


class StoredRecord(Record):
    """A journal that is only read, as it may be while its study runs."""

    def __init__(self, folder: Path, past: Past, flags: int = os.O_RDONLY) -> None:
        super().__init__(past)
        self._path = folder / store.RESIDUALS
        self._store: _File | None = None
        self._places: dict[tuple[int, int], int] = {}
        if past.starts and self._path.exists():
            descriptor = os.open(self._path, flags)
            self._places, size = store.scan(self._path, descriptor)
            self._store = _File(self._path, descriptor, size)

    def residuals(self, evaluation: Evaluation) -> Residuals | None:
        if evaluation.residuals is None and self._store and (offset := self._places.get(store.key(evaluation))):
            return store.load(self._store.descriptor, offset)
        return evaluation.residuals

    def close(self) -> None:
        if self._store:
            os.close(self._store.descriptor)


class Journal(StoredRecord):
    def __init__(self, folder: Path, descriptor: int, past: Past, study: Study) -> None:
        """It takes over the descriptor, which holds the folder's lock."""
        super().__init__(folder, past, os.O_RDWR)
        self._file = _File(folder / JOURNAL, descriptor, past.size)
        for file in self._files():
            os.ftruncate(file.descriptor, file.size)  # What follows is a record that a crash cut short.
        self._agents = [variable.per_agent for variable in study.variables]
        self._plain = not any(variable.choices or variable.per_agent for variable in study.variables)
        self._lowest = math.inf
        self._lock = threading.Lock()
        self._closing = threading.Event()
        self._fault: CalibratorError | None = None
        self._syncer = threading.Thread(target=self._keep_syncing, daemon=True)
        self._syncer.start()

    def write(self, *evaluations: Evaluation | Part) -> None:
        data = "".join(map(self._line, evaluations)).encode()
        with self._lock:
            for evaluation in evaluations:
                if isinstance(evaluation, Part) or not evaluation.residuals:
                    continue
                if self.all_residuals or evaluation.error <= self._lowest:
                    self._lowest = min(self._lowest, evaluation.error)
                    self._keep(evaluation, evaluation.residuals)
            self._file.append(data)
        if self._fault:
            raise self._fault

    def note(self, **record: Any) -> None:
        with self._lock:
            self._file.append(json.dumps(record).encode() + b"\n")

    def settle(self, evaluation: Evaluation, *, best: bool) -> None:
        if best and evaluation.residuals:
            with self._lock:
                self._keep(evaluation, evaluation.residuals)
        evaluation.residuals = None

    def close(self) -> None:
        self._closing.set()
        self._syncer.join()
        super().close()
        os.close(self._file.descriptor)

    def _values(self, point: str) -> str:
        if self._plain:
            return '["' + point.replace(SEPARATOR, '", "') + '"]'
        texts = zip(point.split(SEPARATOR), self._agents, strict=True)
        return json.dumps([text.split(AGENTS) if per_agent else text for text, per_agent in texts])

    def _run_line(self, part: Part) -> str:
        evaluation, place, result = part
        numbers = {"score": result.score, "readings": result.readings, "seconds": round(result.seconds, 6)}
        rest = json.dumps(numbers | {"residuals": [block.tolist() for block in result.residuals]})
        return f'{{"run": [{evaluation.id}, {place}], "values": {self._values(evaluation.point)}, {rest[1:]}\n'

    def _line(self, evaluation: Evaluation | Part) -> str:
        if isinstance(evaluation, Part):
            return self._run_line(evaluation)
        line = f'{{"id": {evaluation.id}, "values": {self._values(evaluation.point)}, "status": "{evaluation.status}"'
        if evaluation.status == OK:
            line += f', "error": {evaluation.error!r}'
            if evaluation.outputs:
                line += f', "outputs": {evaluation.outputs!r}'
            if evaluation.terms:
                line += f', "terms": {evaluation.terms!r}'
        elif evaluation.cause:
            line += f', "cause": {json.dumps(evaluation.cause)}'
        return f'{line}, "seconds": {evaluation.seconds:.6f}}}\n' if evaluation.simulated else line + "}\n"

    def _keep(self, evaluation: Evaluation, residuals: Residuals) -> None:
        if self._store is None:
            try:
                self._store = _File(self._path, os.open(self._path, os.O_RDWR | os.O_CREAT | os.O_TRUNC, 0o666), 0)
            except OSError as error:
                raise cannot_write(self._path, error) from None
        if not self._store.size:
            self._store.append(store.MAGIC)
        self._places[store.key(evaluation)] = self._store.append(store.encode(evaluation, residuals))
        evaluation.residuals = None

    def _files(self) -> list[_File]:
        """The residuals first, so that no line on the disk lacks its own."""
        return [self._store, self._file] if self._store else [self._file]

    def _keep_syncing(self) -> None:
        closing = named = False
        while not closing:
            closing = self._closing.wait(_SYNC_SECONDS)
            for file in self._files():
                try:
                    file.sync()
                except OSError as error:
                    if error.errno not in _NO_SYNC:
                        self._fault = cannot_write(file.path, error)
            if not named:  # A new file is on the disk only once its folder is.
                named = True
                with contextlib.suppress(OSError):
                    folder = os.open(self._file.path.parent, os.O_RDONLY)
                    try:
                        os.fsync(folder)
                    finally:
                        os.close(folder)
