"""What a chart draws. Values that are not finite are left out; marks with one label share a colour and a legend key."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from osprey_gpu.charts.axes import Scale, limits_of
from osprey_gpu.charts.markup import INK, Html, tag

MAX_POINTS = 3000  # more only make the file larger
MAX_BAR_PIXELS = 56


@dataclass(frozen=True)
class Points:
    """A scatter. `names` are shown when the pointer rests on a point. A large cloud is thinned evenly."""

    x: ArrayLike
    y: ArrayLike
    label: str = ""
    colour: str | None = None
    names: Sequence[str] = ()

    def extent(self) -> tuple[ArrayLike, ArrayLike]:
        return self.x, self.y

    def draw(self, x: Scale, y: Scale, colour: str) -> Iterator[Html]:
        across, down = x(self.x), y(self.y)
        rows = np.flatnonzero(np.isfinite(across) & np.isfinite(down))
        if len(self.names):
            for row in rows.tolist():
                name = tag("title", self.names[row])
                yield tag("circle", name, cx=across[row], cy=down[row], r=4.5, fill=colour, stroke="#fff")
            return
        rows = rows[:: len(rows) // (MAX_POINTS + 1) + 1]
        dots = "".join(map("M{:.1f} {:.1f}h0".format, across[rows].tolist(), down[rows].tolist()))
        size, opacity = (7, 0.85) if len(rows) < 60 else (3, 0.5)
        yield tag("path", d=dots, stroke=colour, stroke_width=size, stroke_linecap="round", stroke_opacity=opacity)


@dataclass(frozen=True)
class Line:
    x: ArrayLike
    y: ArrayLike
    label: str = ""
    colour: str | None = None
    dashed: bool = False

    def extent(self) -> tuple[ArrayLike, ArrayLike]:
        return self.x, self.y

    def draw(self, x: Scale, y: Scale, colour: str) -> Iterator[Html]:
        dashes = "5 4" if self.dashed else None
        path = _polyline(x(self.x), y(self.y))
        yield tag(
            "path",
            d=path,
            fill="none",
            stroke=colour,
            stroke_width=1.5,
            stroke_linejoin="round",
            stroke_dasharray=dashes,
        )


@dataclass(frozen=True)
class Bars:
    """A bar for each of the chart's categories. To stack, give the heights below as `base`."""

    heights: ArrayLike
    label: str = ""
    colour: str | None = None
    base: ArrayLike = 0.0

    def extent(self) -> tuple[ArrayLike, ArrayLike]:
        return (), np.append(np.add(self.base, self.heights), 0.0)

    def draw(self, x: Scale, y: Scale, colour: str) -> Iterator[Html]:
        heights = np.asarray(self.heights, dtype=float)
        tops, bottoms = y(np.add(self.base, heights)), y(np.broadcast_to(self.base, heights.shape))
        width = _bar_pixels(x)
        for place in np.flatnonzero(np.isfinite(heights) & (heights != 0)):
            value = tag("title", f"{heights[place]:,.7g} {self.label}".strip())
            top, bottom = sorted((tops[place], bottoms[place]))
            yield tag(
                "rect", value, x=float(x(place)) - width / 2, y=top, width=width, height=bottom - top, fill=colour
            )


@dataclass(frozen=True)
class Histogram:
    """Counts of `values`. Give overlaid histograms the same array of `bins` edges."""

    values: ArrayLike
    label: str = ""
    colour: str | None = None
    bins: int | np.ndarray = 40

    @cached_property
    def _outline(self) -> tuple[np.ndarray, np.ndarray]:
        values = np.asarray(self.values, dtype=float)
        values = values[np.isfinite(values)]
        if not len(values):
            return values, values
        all_alike = np.ptp(values) < 1e-9 * abs(values[0])  # NumPy refuses bins narrower than rounding error
        counts, edges = np.histogram(values, self.bins, limits_of([values]) if all_alike else None)
        return np.repeat(edges, 2), np.pad(np.repeat(counts, 2), 1)

    def extent(self) -> tuple[ArrayLike, ArrayLike]:
        return self._outline

    def draw(self, x: Scale, y: Scale, colour: str) -> Iterator[Html]:
        edges, counts = self._outline
        yield tag("path", d=_polyline(x(edges), y(counts)), fill=colour, fill_opacity=0.35, stroke=colour)


@dataclass(frozen=True)
class Boxes:
    """A box for each category from a row of five values: lower whisker, the three quartiles and upper whisker.

    A row of NaN draws nothing, so groups in different colours can be given as several marks.
    """

    quantiles: ArrayLike
    label: str = ""
    colour: str | None = None

    @staticmethod
    def quantiles_of(values: ArrayLike) -> np.ndarray:
        """One row, with whiskers at the 5th and 95th percentiles."""
        finite = np.asarray(values, dtype=float)[np.isfinite(values)]
        return np.percentile(finite, [5, 25, 50, 75, 95]) if len(finite) else np.full(5, np.nan)

    def extent(self) -> tuple[ArrayLike, ArrayLike]:
        return (), self.quantiles

    def draw(self, x: Scale, y: Scale, colour: str) -> Iterator[Html]:
        rows, width = y(self.quantiles).reshape(-1, 5), _bar_pixels(x)
        whiskers = boxes = medians = ""
        for place in np.flatnonzero(np.isfinite(rows).all(axis=1)):
            (low, lower, median, upper, high), middle = rows[place], float(x(place))
            whiskers += f"M{middle:.1f} {low:.1f}V{lower:.1f}M{middle:.1f} {upper:.1f}V{high:.1f}"
            boxes += f"M{middle - width / 2:.1f} {lower:.1f}V{upper:.1f}h{width:.1f}V{lower:.1f}z"
            medians += f"M{middle - width / 2:.1f} {median:.1f}h{width:.1f}"
        yield tag(
            "path", d=whiskers + boxes, stroke=colour, stroke_width=min(1, width / 3), fill=colour, fill_opacity=0.35
        )
        yield tag("path", d=medians, stroke=INK, stroke_width=1.5)


@dataclass(frozen=True)
class Span:
    """A shaded stretch of the x axis, such as a peak's boundaries."""

    start: float
    end: float
    label: str = ""
    colour: str | None = None

    def extent(self) -> tuple[ArrayLike, ArrayLike]:
        return (self.start, self.end), ()

    def draw(self, x: Scale, y: Scale, colour: str) -> Iterator[Html]:
        left, right = x([self.start, self.end])
        if np.isfinite(left + right):
            yield tag(
                "rect", x=left, y=y.end_pixel, width=abs(right - left), height=y.pixels, fill=colour, opacity=0.18
            )
            edges = f"M{left:.1f} {y.end_pixel}v{y.pixels}M{right:.1f} {y.end_pixel}v{y.pixels}"
            yield tag("path", d=edges, stroke=colour, stroke_dasharray="3 3")


Mark = Points | Line | Bars | Histogram | Boxes | Span


def _bar_pixels(x: Scale) -> float:
    return min(MAX_BAR_PIXELS, 0.72 * x.pixels / (x.high - x.low))


def _polyline(across: np.ndarray, down: np.ndarray) -> str:
    """Path data that lifts the pen over missing points."""
    drawn = np.isfinite(across) & np.isfinite(down)
    moves = np.where(np.append(False, drawn)[:-1], "L", "M")[drawn]
    return "".join(map("{}{:.1f} {:.1f}".format, moves.tolist(), across[drawn].tolist(), down[drawn].tolist()))
