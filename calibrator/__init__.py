"""Fit any simulator to measurements. The names listed in `__all__` are the whole public interface."""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.1.0"
__all__ = [
    "CalibratorError",
    "InputError",
    "Interrupted",
    "Listener",
    "Progress",
    "Result",
    "StudyFailed",
    "minimize",
    "run",
]

if TYPE_CHECKING:
    from calibrator.api import minimize, run
    from calibrator.errors import CalibratorError, InputError
    from calibrator.listener import Listener, Progress
    from calibrator.result import Interrupted, Result, StudyFailed
else:

    def __getattr__(name: str) -> object:
        """Imported on first use, so that `calibrate --help` and shell completion need not wait for NumPy."""
        for module in ("errors", "listener", "result", "api") if name in __all__ else ():
            if found := getattr(import_module(f"{__name__}.{module}"), name, None):
                return found
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
