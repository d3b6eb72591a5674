"""What rank 0 tells the others of a study. They read neither the main file nor templates nor observations."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from calibrator.errors import InputError
from calibrator.simulation.plan import Plan


class Briefing(NamedTuple):
    plan: Plan
    token: str
    kept: Path | None
    needed: dict[str, int | None]
    """What each run takes from the disk, with its size on rank 0's host; None for a folder."""

    def check_host(self, warn: Callable[[str], None]) -> None:
        """Raises InputError where this host lacks a file, since every run here would fail."""
        for path, size in self.needed.items():
            if not os.path.exists(path):
                raise InputError(f"{path} does not exist there; every host needs it at that path")
            if _size(path) != size:
                warn(f"{path} is not the same file on every host, so results may depend on where a point is run")


def brief(plan: Plan, token: str, kept: Path | None) -> Briefing:
    words = [*(plan.evaluator or ()), *(plan.cleaner or ())]
    for recipe in plan.recipes:
        words += [word for word in recipe.argv if isinstance(word, bytes)]
        words += [os.fsencode(item.source) for item in recipe.items if item.content is None and item.way != "folder"]
        if plan.evaluator:
            words.append(os.path.join(os.fsencode(plan.study.folder), recipe.data))
    paths = [path for path in map(os.fsdecode, words) if os.path.isabs(path) and Path(path) in plan.sources]
    return Briefing(plan, token, kept, {path: _size(path) for path in paths})


def _size(path: str) -> int | None:
    return os.path.getsize(path) if os.path.isfile(path) else None
