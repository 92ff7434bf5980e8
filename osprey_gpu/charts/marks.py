"""What a chart draws. Values that are not finite are left out; marks with one label share a colour and a legend key."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

MAX_POINTS = 3000  # more only make the file larger
FEW_POINTS = 60  # up to here, they are drawn large and solid


def floats(values: ArrayLike) -> np.ndarray:
    """With NaN for all that is not finite."""
    array = np.asarray(values, dtype=float)
    return np.where(np.isfinite(array), array, np.nan)


@dataclass(frozen=True)
class Points:
    """A scatter. `names` are shown when the pointer rests on a point. A large cloud without names is thinned evenly."""

    x: ArrayLike
    y: ArrayLike
    label: str = ""
    colour: str | None = None
    names: Sequence[str] = ()

    def shown(self) -> tuple[np.ndarray, np.ndarray, list[str]]:
        """The x, y and names of the points to draw."""
        x, y = floats(self.x), floats(self.y)
        rows = np.flatnonzero(~np.isnan(x) & ~np.isnan(y))
        if len(self.names):
            return x[rows], y[rows], [self.names[row] for row in rows.tolist()]
        rows = rows[:: len(rows) // (MAX_POINTS + 1) + 1]
        return x[rows], y[rows], []


@dataclass(frozen=True)
class Line:
    x: ArrayLike
    y: ArrayLike
    label: str = ""
    colour: str | None = None
    dashed: bool = False


@dataclass(frozen=True)
class Bars:
    """A bar for each of the chart's categories. To stack, give the heights below as `base`."""

    heights: ArrayLike
    label: str = ""
    colour: str | None = None
    base: ArrayLike = 0.0


@dataclass(frozen=True)
class Histogram:
    """Counts of `values`. Give overlaid histograms the same array of `bins` edges."""

    values: ArrayLike
    label: str = ""
    colour: str | None = None
    bins: int | np.ndarray = 40

    def outline(self) -> tuple[np.ndarray, np.ndarray]:
        """The x and y of the bins' corners."""
        values = floats(self.values)
        values = values[~np.isnan(values)]
        if not len(values):
            return values, values
        size = abs(values[0])
        all_alike = np.ptp(values) < 1e-9 * size  # NumPy refuses bins narrower than rounding error
        span = (values[0] - size / 10, values[0] + size / 10) if all_alike else None
        counts, edges = np.histogram(values, self.bins, span)
        return np.repeat(edges, 2), np.pad(np.repeat(counts, 2), 1)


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

    def shown(self) -> tuple[np.ndarray, np.ndarray]:
        """The categories that have a box, and their five values as [quantile, box]."""
        rows = floats(self.quantiles).reshape(-1, 5)
        places = np.flatnonzero(~np.isnan(rows).any(axis=1))
        return places, rows[places].T


@dataclass(frozen=True)
class Band:
    """The area between two curves, such as a confidence interval."""

    x: ArrayLike
    low: ArrayLike
    high: ArrayLike
    label: str = ""
    colour: str | None = None

    def outline(self) -> tuple[np.ndarray, np.ndarray]:
        """The x and y of a way along the lower curve and back along the upper one."""
        curves = np.stack([floats(self.x), floats(self.low), floats(self.high)])
        x, low, high = curves[:, ~np.isnan(curves).any(axis=0)]
        return np.append(x, x[::-1]), np.append(low, high[::-1])


@dataclass(frozen=True)
class Span:
    """A shaded stretch of the x axis, such as a peak's boundaries."""

    start: float
    end: float
    label: str = ""
    colour: str | None = None


Mark = Points | Line | Bars | Histogram | Boxes | Band | Span
