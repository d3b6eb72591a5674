"""Draws figures with matplotlib's object interface, and leaves the process as it found it."""

from __future__ import annotations

import contextlib
import io
import logging
import math
import os
import threading
import warnings
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from calibrator.arrays import Flags, Floats
from calibrator.report.axis import Axis, shorten, text_width

if TYPE_CHECKING:
    from matplotlib.artist import Artist

# Okabe and Ito's colours, which readers with any common colour blindness tell apart.
BLUE, SKY, RED, ORANGE, GREEN, PINK = "#0072b2", "#56b4e9", "#d55e00", "#e69f00", "#009e73", "#cc79a7"
INK, SLATE, GREY = "#1c2430", "#586472", "#8a94a0"
WIDTH = 7.0
"""Inches: the text width of a two-column journal."""
PAD = 0.04
"""The room around the unit square."""

_DOTS_PER_INCH = 200
_PALEST = {"viridis_r": 0.15}
"""Where a colour map starts, if its first colours hardly show on white."""
_STYLE = {
    "font.size": 8,
    "font.sans-serif": ["DejaVu Sans", "Helvetica", "Arial"],
    "text.parse_math": False,
    "svg.fonttype": "none",
    "image.composite_image": False,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "lines.scale_dashes": False,
    **dict.fromkeys(["text.color", "axes.labelcolor", "axes.edgecolor", "xtick.color", "ytick.color"], INK),
    **dict.fromkeys(["xtick.major.width", "ytick.major.width"], 0.6),
    **dict.fromkeys(["xtick.major.size", "ytick.major.size", "xtick.major.pad", "ytick.major.pad"], 2.5),
}
_ONE_AT_A_TIME = threading.RLock()


@contextlib.contextmanager
def drawing() -> Iterator[None]:
    """Our style instead of the user's, and no word about glyphs, caches or a home folder that cannot be written."""
    log = logging.getLogger("matplotlib")
    with _ONE_AT_A_TIME, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        level, folder = log.level, os.environ.get("MPLCONFIGDIR")
        log.setLevel(logging.CRITICAL)
        try:
            import matplotlib

            defaults = {key: value for key, value in dict.items(matplotlib.rcParamsDefault) if key != "backend"}
            with matplotlib.rc_context(defaults | _STYLE):  # type: ignore[operator,arg-type,unused-ignore]
                yield
        finally:
            log.setLevel(level)
            os.environ.pop("MPLCONFIGDIR", None)  # matplotlib sets it where it must make do with a temporary folder.
            os.environ.update({} if folder is None else {"MPLCONFIGDIR": folder})


class Sheet:
    """A figure. Lengths are in inches, from its top left corner. Use it only within `drawing()`."""

    def __init__(self, height: float, width: float = WIDTH, *, markers: int = 2000) -> None:
        """A cloud of more than `markers` points becomes an image, which keeps the file small."""
        from matplotlib.figure import Figure

        self.figure = Figure((width, height))
        self.width, self.height, self.markers = width, height, markers
        self.panels: list[Panel] = []
        self.keys: dict[str, Artist] = {}

    @classmethod
    def grid(
        cls,
        axes: Sequence[tuple[Axis, Axis]],
        *,
        markers: int = 2000,
        columns: int = 0,
        strip: str = "",
        right: float = 0.0,
    ) -> Sheet:
        """A panel for each pair of axes, under a legend. A vertical axis that all share is labelled once a row."""
        columns = columns or (len(axes) if len(axes) <= 3 else 2 if len(axes) == 4 else 3 if len(axes) <= 9 else 4)
        height = {1: 2.3, 2: 2.0, 3: 1.55}.get(columns, 1.2)
        shared = len({y for _, y in axes}) == 1
        left = max(margin(y, height, strip) for _, y in axes)
        gap = 0.3 if shared else left + 0.15
        width = (WIDTH - left - right - 0.2 - (columns - 1) * gap) / columns
        sheet = cls(0.25 + math.ceil(len(axes) / columns) * (height + 0.55), markers=markers)
        for place, (x, y) in enumerate(axes):
            row, column = divmod(place, columns)
            box = left + column * (width + gap), 0.32 + row * (height + 0.55), width, height
            Panel(sheet, box, x, y, y_labels=not (shared and column), strip=strip)
        return sheet

    def colour_bar(self, scale: Axis, colours: str, box: tuple[float, float, float, float]) -> None:
        bar = Panel(self, box, Axis("", 0, 1), scale, pad=0)
        self.panels.remove(bar)
        bar.shades(np.linspace(0, 1, 64)[:, None], colours)
        bar.axes.set_xticks([])
        bar.axes.spines[:].set_visible(False)
        bar.axes.yaxis.tick_right()
        bar.axes.yaxis.set_label_position("right")
        bar.axes.yaxis.set_label_coords(1 + (margin(scale, box[3]) - 0.2) / box[2], 0.5)

    def finish(self) -> None:
        if self.keys and not self.figure.legends:
            corner = self.panels[0].box[0] / self.width, 1 - 0.04 / self.height
            options = {"borderpad": 0, "borderaxespad": 0.4, "handletextpad": 0.5, "columnspacing": 1.5}
            handles, labels = list(self.keys.values()), list(self.keys)
            legend = self.figure.legend(
                handles, labels, loc="upper left", bbox_to_anchor=corner, ncols=len(labels), **options
            )
            for sample in legend.get_lines():
                sample.set(markersize=max(sample.get_markersize(), 4), alpha=None)

    def svg(self, name: str) -> str:
        import matplotlib
        from matplotlib.backends.backend_svg import FigureCanvasSVG

        self.finish()
        text = io.StringIO()
        matplotlib.rcParams["svg.hashsalt"] = name  # The same ids each time, and none that another figure has.
        metadata = dict.fromkeys(["Creator", "Date", "Format", "Type"])
        FigureCanvasSVG(self.figure).print_svg(text, metadata=metadata)  # type: ignore[no-untyped-call]
        return text.getvalue()


def margin(y: Axis, height: float, strip: str = "") -> float:
    """The room that a vertical axis takes."""
    return 0.3 + max(map(text_width, [*y.ticks(height, across=False)[1], strip]))


class Panel:
    """A pair of axes. Its methods take values, and a `key` that names what they draw in the legend."""

    def __init__(
        self,
        sheet: Sheet,
        box: tuple[float, float, float, float],
        x: Axis,
        y: Axis,
        *,
        x_labels: bool = True,
        y_labels: bool = True,
        strip: str = "",
        pad: float = PAD,
    ) -> None:
        """`box` is left, top, width and height. `strip` labels a band above the top, for points that have no y."""
        self.sheet, self.box, self.x, self.y = sheet, box, x, y
        left, top, width, height = box
        place = left / sheet.width, 1 - (top + height) / sheet.height, width / sheet.width, height / sheet.height
        self.axes = axes = sheet.figure.add_axes(place)
        self._strip = 1 + 0.2 / height
        ceiling = self._strip + 0.07 / height if strip else 1 + pad
        axes.set(xlim=(-pad, 1 + pad), ylim=(-pad, ceiling))
        self._inches = width / (1 + 2 * pad), height / (ceiling + pad)
        places, labels = x.ticks(self._inches[0], across=True)
        axes.set_xticks(places, labels if x_labels else [])
        below = 0.22 + 0.13 * any("\n" in label for label in labels)
        axes.set_xlabel(shorten(x.label, width + 0.2) if x_labels else "")
        places, labels = y.ticks(height, across=False)
        if strip:
            places, labels = [*places, self._strip], [*labels, strip]
        axes.set_yticks(places, labels if y_labels else [])
        axes.set_ylabel(shorten(y.label, height + 0.3) if y_labels else "")
        # Fixed places spare matplotlib from measuring every tick label.
        axes.xaxis.set_label_coords(0.5, -below / height)
        axes.yaxis.set_label_coords(-(margin(y, height, strip) - 0.17) / width, 0.5)
        axes.set_title("", y=1)
        sheet.panels.append(self)

    def _plot(self, x: ArrayLike, y: ArrayLike, key: str, **style: Any) -> None:
        (line,) = self.axes.plot(x, y, scalex=False, scaley=False, **style)
        if key:
            self.sheet.keys.setdefault(key, line)

    def dots(
        self, x: ArrayLike, y: ArrayLike, colour: str, key: str = "", marker: str = "o", *, faint: bool = False
    ) -> None:
        across, up = self.x.unit(x), self.y.unit(y)
        shown = ~np.isnan(across + up)
        across, up = across[shown], up[shown]
        if not len(across):
            return
        size = 4.0 if len(across) <= 60 else 3.0 if len(across) <= 400 else 2.2
        if len(across) > self.sheet.markers:
            self._cloud(across, up, colour, size if len(across) < 20_000 else 1.5, faint)
            across, up = across[:0], up[:0]
        edge = 0.9 * (marker in "x+")
        style = {"marker": marker, "markersize": size, "markeredgewidth": edge, "alpha": 0.55 if faint else None}
        self._plot(across, up, key, color=colour, linestyle="none", **style)

    def _cloud(self, across: Floats, up: Floats, colour: str, size: float, faint: bool) -> None:
        """Every point as a disc in an image, darker where they pile up."""
        from matplotlib.colors import to_rgb

        columns, rows = (int(inches * _DOTS_PER_INCH) for inches in self._inches)
        cells = np.rint(up * (rows - 1)).astype(int) * columns + np.rint(across * (columns - 1)).astype(int)
        counts = np.bincount(cells, minlength=rows * columns).reshape(rows, columns).astype(np.float32)
        radius = size / 144 * _DOTS_PER_INCH
        reach = int(radius)
        cover = np.zeros((rows + 2 * reach, columns + 2 * reach), dtype=np.float32)
        for i, j in np.ndindex(2 * reach + 1, 2 * reach + 1):
            if math.hypot(i - reach, j - reach) <= radius + 0.2:
                cover[i : i + rows, j : j + columns] += counts
        lightest = 110 if faint else 190
        depth = np.rint(3 * np.log(np.maximum(cover, 1)) / math.log(max(cover.max(), 8)))
        pixels = np.empty((*cover.shape, 4), dtype=np.uint8)
        pixels[..., :3] = np.rint(255 * np.array(to_rgb(colour)))
        pixels[..., 3] = np.where(cover > 0, lightest + depth * ((255 - lightest) // 3), 0)
        wider, taller = (reach + 0.5) / (columns - 1), (reach + 0.5) / (rows - 1)
        self._image(pixels, (-wider, 1 + wider, -taller, 1 + taller))

    def _image(self, pixels: np.ndarray, extent: tuple[float, float, float, float]) -> None:
        self.axes.imshow(pixels, extent=extent, origin="lower", aspect="auto", interpolation="none", zorder=2)

    def shades(self, levels: Floats, colours: str) -> None:
        """Fill the unit square with a grid of levels from 0 to 1, the first row lowest. NaN stays blank."""
        import matplotlib

        pixels = matplotlib.colormaps[colours](_PALEST.get(colours, 0) * (1 - levels) + levels, bytes=True)
        for axis in (0, 1):  # Some viewers blur an image that they must enlarge much.
            pixels = pixels.repeat(max(int(self._inches[1 - axis] * _DOTS_PER_INCH) // levels.shape[axis], 1), axis)
        self._image(pixels, (0, 1, 0, 1))

    def line(self, x: ArrayLike, y: ArrayLike, colour: str, key: str = "", **style: Any) -> None:
        """`x` must ascend. Of a long line, the lowest and highest point in each narrow column are drawn."""
        across, up = self.x.unit(x), self.y.unit(y)
        columns = max(min(int(self._inches[0] * _DOTS_PER_INCH), self.sheet.markers), 100)
        if len(across) > 2 * columns:
            column = (across * columns).astype(int)
            order = np.lexsort((up, column))
            firsts = np.flatnonzero(np.diff(column, prepend=-1))
            kept = np.unique(np.r_[0, order[firsts], order[firsts - 1], len(across) - 1])
            across, up, style = across[kept], up[kept], {**style, "linewidth": 0.8}
        self._plot(across, up, key, color=colour, **{"linewidth": 1.5, "zorder": 3, **style})

    def level(self, y: float, colour: str, key: str = "", *, dashed: bool = True) -> None:
        dashes = {"dashes": (4, 2.5), "linewidth": 1.0, "zorder": 3} if dashed else {"linewidth": 0.6, "zorder": 1}
        self._plot([-PAD, 1 + PAD], self.y.unit([y, y]), key, color=colour, **dashes)

    def mark(self, x: float, y: float, key: str) -> None:
        """The one point that matters most."""
        if not math.isnan(x + y):
            style = {"marker": "D", "markersize": 6, "markeredgecolor": INK, "markeredgewidth": 0.7, "clip_on": False}
            self._plot(self.x.unit([x]), self.y.unit([y]), key, color=ORANGE, linestyle="none", zorder=5, **style)

    def strip(self, x: Floats, marked: Flags, colour: str) -> None:
        """A stroke wherever points are marked, as tall as their share of all the points there."""
        columns = int(self._inches[0] * 70)
        column = np.rint(np.nan_to_num(self.x.unit(x)) * columns).astype(int)
        some, every = np.bincount(column, marked), np.bincount(column)
        places = np.flatnonzero(some)
        heights = np.maximum(some[places] / every[places], 0.12)
        ends = self._strip + (0.12 * np.outer(heights, [0, 1, math.nan]) - 0.06) / self._inches[1]
        self._plot((places / columns).repeat(3), ends.ravel(), "", color=colour, linewidth=1, solid_capstyle="butt")

    def stems(self, x: ArrayLike, lows: ArrayLike, highs: ArrayLike, colour: str) -> None:
        """Vertical lines, such as error bars."""
        across = self.x.unit(x)
        ends = np.column_stack([self.y.unit(lows), self.y.unit(highs), across * math.nan])
        self._plot(across.repeat(3), ends.ravel(), "", color=colour, linewidth=0.7, zorder=1.5)

    def boxes(self, lefts: ArrayLike, rights: ArrayLike, tops: ArrayLike | None, colour: str, key: str = "") -> None:
        """Bars that stand on the bottom; without `tops`, pale bands of the whole height."""
        from matplotlib.patches import PathPatch
        from matplotlib.path import Path

        left, right = self.x.unit(lefts), self.x.unit(rights)
        if not len(left):
            return
        top = np.full_like(left, 1 + PAD) if tops is None else np.nan_to_num(self.y.unit(tops))
        bottom = np.full_like(left, -PAD * (tops is None))
        corners = np.array([[left, bottom], [right, bottom], [right, top], [left, top]]).transpose(2, 0, 1)
        outline = Path.make_compound_path_from_polys(corners)
        fill = colour, 0.18 if tops is None else 0.55
        patch = PathPatch(outline, facecolor=fill, edgecolor=colour, linewidth=0.6)  # The edge shows the narrowest too.
        self.axes.add_artist(patch)
        if key:
            self.sheet.keys.setdefault(key, patch)
