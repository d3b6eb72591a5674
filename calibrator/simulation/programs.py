"""Finds the programs that a study names, and says before any run why one could not start."""

import os
import shlex
from pathlib import Path

_SCRIPTS = (".py", ".sh", ".bash", ".r", ".pl", ".rb", ".jl", ".js", ".awk", ".jar", ".m", ".lua", ".tcl", ".php")
_EXECUTABLES = (b"#!", b"\x7fELF", b"MZ", b"\xcf\xfa\xed\xfe", b"\xca\xfe\xba\xbe")


def find_program(name: str, folder: Path) -> Path:
    """A program beside the main file, or else on PATH. Raises ValueError, with the mend."""
    path = folder / name
    if os.path.isfile(path):
        if not os.access(path, os.X_OK):
            raise ValueError(f'"{name}" is not executable; run: chmod +x {_quoted(path)}')
        return path
    if "/" not in name and (found := _on_path(name)):
        return Path(os.path.abspath(found))
    if any(os.path.isfile(f"{path}{suffix}") for suffix in (".c", ".cpp", ".f", ".f90")):
        mend = "build it first" + (f", with: make -C {_quoted(folder)}" if os.path.isfile(folder / "Makefile") else "")
    elif " " in name:
        mend = 'a program with arguments needs a script around it, or for the simulator, "command"'
    else:
        mend = "install it, or correct its name"
    where = "does not exist" if "/" in name else "is neither beside the main file nor on PATH"
    raise ValueError(f'the program "{name}" {where}; {mend}')


def interpreter_for(name: str, start: bytes) -> list[bytes]:
    """What must stand before a program that starts with these bytes: `sh`, for a script without `#!`."""
    line = start.split(b"\n", 1)[0]
    if start.startswith(_EXECUTABLES[1:]) or b"\0" in line:
        return []
    if line.endswith(b"\r"):
        raise ValueError(f'"{name}" has Windows line ends (CRLF), so it cannot start; convert it with dos2unix')
    if start.startswith(b"\xef\xbb\xbf"):
        raise ValueError(f'"{name}" starts with a byte-order mark; save it as UTF-8 without one')
    words = os.fsdecode(line[2:]).split() if line.startswith(b"#!") else []
    if not words:
        return [b"/bin/sh"]
    through_env = os.path.basename(words[0]) == "env" and len(words) == 2 and not words[1].startswith("-")
    for needed in words[: 1 + through_env]:
        if not _on_path(needed):
            raise ValueError(f'"{name}" needs "{needed}", which is not installed; install it, or correct the #! line')
    return []


def start_of(path: Path) -> bytes:
    try:
        with open(path, "rb") as stream:
            return stream.read(512)
    except OSError:
        return _EXECUTABLES[1]  # A program may be executable without being readable.


def is_code(path: Path) -> bool:
    """Whether a file is a script or program, which runs from its own place so that it finds what lies beside it."""
    return path.suffix.lower() in _SCRIPTS or start_of(path).startswith(_EXECUTABLES)


def _on_path(name: str) -> str | None:
    """As `shutil.which`, which would import three compression libraries at every start."""
    paths = (os.path.join(folder, name) for folder in os.get_exec_path())
    return next((path for path in paths if os.path.isfile(path) and os.access(path, os.X_OK)), None)


def _quoted(path: Path) -> str:
    return shlex.quote(os.path.relpath(path))
