"""The bundled examples."""

import shlex
import shutil
from pathlib import Path

import calibrator
from calibrator.errors import CalibratorError, InputError
from calibrator.messages import closest


def _home() -> Path:
    """Inside the package once it is installed; beside it in a checkout."""
    package = Path(calibrator.__file__).parent
    return package / "examples" if (package / "examples").is_dir() else package.parent / "examples"


def catalogue() -> dict[str, str]:
    """Each example's name and the description in the first line of its README."""
    titles = {path.parent.name: path.read_text("utf-8").partition("\n")[0] for path in _home().glob("*/README.md")}
    return {name: titles[name].partition(": ")[2] for name in sorted(titles)}


def copy_example(name: str, folder: Path) -> str:
    """Returns what to do next."""
    if name not in catalogue():
        guess = closest(name, catalogue(), 0.6)
        mend = f'did you mean "{guess}"?' if guess else f"choose one of {', '.join(catalogue())}"
        raise InputError(f'there is no example "{name}"; {mend}')
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder}: this exists already; name a new folder after the example's name")
    source = _home() / name
    try:
        for path in sorted(source.rglob("*")):
            inner = path.relative_to(source)
            if path.is_file() and not any(".results" in part or part == "__pycache__" for part in inner.parts):
                (folder / inner).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(path, folder / inner)
                if path.read_bytes().startswith(b"#!"):  # Installers do not all keep the permission to execute.
                    (folder / inner).chmod(0o755)
    except OSError as error:
        raise CalibratorError(f"{folder}: cannot copy there ({error.strerror}); name another folder") from None
    build = [f"make -C {shlex.quote(str(folder))}"] if (folder / "Makefile").exists() else []
    steps = [*build, f"calibrate {shlex.quote(str(folder / 'input.xml'))}"]
    return f"Copied to {folder}. Read {folder / 'README.md'}, or run: {' && '.join(steps)}"
