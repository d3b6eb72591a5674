"""The claim on a results folder: earlier results are moved aside, and no second study can use it."""

import contextlib
import fcntl
import itertools
import os
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from calibrator.errors import CalibratorError, Finding, InputError
from calibrator.results.destination import OURS, Destination
from calibrator.results.past import JOURNAL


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
            ours = [name for name in names if OURS.fullmatch(name) or name in classic]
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
