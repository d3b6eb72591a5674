"""The parts of the page. All their text is plain, and is escaped where the page is written."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple, TypeVar

from calibrator.report.canvas import Sheet

MOST_PANELS = 60
"""Of one kind. More would be slow to draw, and nobody would look at them."""
MARKERS = 7000
"""The points that one section may draw one by one."""
_PER_FIGURE = 20

T = TypeVar("T")


class Chart(NamedTuple):
    name: str
    """Its file in `figures/`, less `.svg`."""
    caption: str
    draw: Callable[[], Sheet]


class Listing(NamedTuple):
    """A table."""

    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    texts: int = 1
    """How many of the first columns hold words rather than numbers."""


class Excerpt(NamedTuple):
    """Text whose lines are kept."""

    title: str
    text: str
    folded: bool = False


@dataclass
class Section:
    title: str
    parts: list[str | Chart | Listing | Excerpt] = field(default_factory=list)
    """A string is a paragraph."""


def charts(name: str, caption: str, items: Sequence[T], draw: Callable[[Sequence[T], int], Sheet]) -> Iterator[Chart]:
    """Figures with a panel for each item, each fit for one printed page. `draw` also gets a panel's markers."""
    shown = items[:MOST_PANELS]
    if len(items) > len(shown):
        caption += f" Only the first {len(shown)} of {len(items):,} panels are drawn."
    for number, first in enumerate(range(0, len(shown), _PER_FIGURE), 1):
        each = partial(draw, shown[first : first + _PER_FIGURE], min(MARKERS // len(shown), 2000))
        yield Chart(name, caption, each) if number == 1 else Chart(f"{name}-{number}", "Continued.", each)
