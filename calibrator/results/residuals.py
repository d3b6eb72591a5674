"""The binary file of residuals beside the journal. The format is described in docs/results.md."""

import os
import struct
import zlib
from pathlib import Path

import numpy as np

from calibrator.arrays import Residuals
from calibrator.errors import Finding, InputError
from calibrator.simulation.records import Evaluation

RESIDUALS = "residuals.bin"
MAGIC = b"calibrator residuals 1\n"
_HEAD = struct.Struct("<qIIQI")
"""The evaluation's id, the CRC-32 of its point, the number of blocks, and the size and CRC-32 of the body."""


def encode(evaluation: Evaluation, residuals: Residuals) -> bytes:
    sizes = np.array([len(part) for part in residuals], dtype="<u8")
    body = b"".join([sizes.tobytes(), *(part.astype("<f8").tobytes() for part in residuals)])
    return _HEAD.pack(*key(evaluation), len(residuals), len(body), zlib.crc32(body)) + body


def key(evaluation: Evaluation) -> tuple[int, int]:
    return evaluation.id, zlib.crc32(evaluation.point.encode(errors="replace"))


def scan(path: Path, descriptor: int) -> tuple[dict[tuple[int, int], int], int]:
    """Where each record starts, and where the last whole one ends."""
    start = os.pread(descriptor, len(MAGIC), 0)
    if start != MAGIC:
        if start.startswith(MAGIC[:-2]) and len(start) == len(MAGIC):
            raise InputError(Finding(str(path), None, "a later version wrote these residuals; upgrade Calibrator"))
        return {}, 0
    places, offset, size = {}, len(MAGIC), os.fstat(descriptor).st_size
    while offset + _HEAD.size <= size:
        number, point, blocks, length, _ = _HEAD.unpack(os.pread(descriptor, _HEAD.size, offset))
        if not blocks or offset + _HEAD.size + length > size:
            break
        places[number, point] = offset
        offset += _HEAD.size + length
    return places, offset


def load(descriptor: int, offset: int) -> Residuals | None:
    """None where the record is damaged."""
    _, _, blocks, length, checksum = _HEAD.unpack(os.pread(descriptor, _HEAD.size, offset))
    body = os.pread(descriptor, length, offset + _HEAD.size)
    if zlib.crc32(body) != checksum or 8 * blocks > length:
        return None
    sizes = np.frombuffer(body, "<u8", blocks).tolist()
    if 8 * (blocks + sum(sizes)) != length:
        return None
    return tuple(np.split(np.frombuffer(body, "<f8", offset=8 * blocks).astype(float), np.cumsum(sizes)[:-1]))
