"""Writing a result file, and saying why that failed."""

import contextlib
import os
from collections.abc import Iterable
from pathlib import Path

from calibrator.errors import CalibratorError


def cannot_write(path: Path | str, error: OSError) -> CalibratorError:
    return CalibratorError(f"{path}: cannot write ({error.strerror}); make room there, or check that you may write")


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
