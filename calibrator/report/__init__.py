"""`report.html`, one page that opens offline, and `figures/`, which has each of its figures as a file."""

import contextlib
import gc
import os
import re
from collections.abc import Iterator
from pathlib import Path

from calibrator.errors import CalibratorError
from calibrator.rebuild import refresh
from calibrator.report.contents import Contents
from calibrator.report.page import Page, compose
from calibrator.results.files import cannot_write, write_file
from calibrator.results.past import invocations

_OUR_FIGURE = re.compile(
    r"(fit|correlations|profiles|probabilities|patterns|discovery|front|intervals|progress|variables|outputs|failures)"
    r"(-\d+)?\.svg"
)


@contextlib.contextmanager
def _without_collections() -> Iterator[None]:
    """They would go over matplotlib's modules and a long history again and again, and find little."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


@_without_collections()
def write_report(folder: Path) -> Path:
    """Report on the study in a results folder, whether it has ended, was killed or still runs."""
    if folder.is_dir() and not os.access(folder, os.W_OK):
        raise CalibratorError(f"{folder}: cannot write the report there; copy the folder, and name the copy")
    while True:
        study, seen = refresh(folder)
        page = compose(Contents(folder, study, seen))
        if invocations(folder) == seen:  # Otherwise the study ended meanwhile, and this page is older than its own.
            break
    try:
        _write_figures(page, folder / "figures")
    finally:
        write_file(folder / "report.html", [page.html])
    return folder / "report.html"


def _write_figures(page: Page, folder: Path) -> None:
    try:
        folder.mkdir(exist_ok=True)
        earlier = [name for name in os.listdir(folder) if _OUR_FIGURE.fullmatch(name)]
    except OSError as error:
        raise cannot_write(folder, error) from None
    for name, svg in page.figures.items():
        write_file(folder / f"{name}.svg", [svg])
    for name in earlier:
        if name.removesuffix(".svg") not in page.figures:
            with contextlib.suppress(OSError):
                (folder / name).unlink()
