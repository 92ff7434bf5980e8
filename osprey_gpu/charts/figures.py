"""Whole charts, and the choices that hold wherever they are drawn: sizes, colours, limits and names along an axis."""

import math
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike

from osprey_gpu.charts.marks import Mark
from osprey_gpu.charts.markup import PALETTE

COLUMN_PIXELS = 400  # three fit across a page
NAMES_PER_COLUMN = 14  # that can be read along an axis
NAME_CHARACTERS = 24
TITLE_CHARACTERS_PER_COLUMN = 44
AXIS_PIXELS = 46  # below the plotted area, for numbers and the axis' title
SLANTED_CHARACTER_PIXELS = 5
LEGEND_ROW_PIXELS = 20
MAX_BAR_SHARE = 0.16  # of a column's width, so that a lone bar does not fill its chart

Limits = tuple[float, float]


@dataclass(frozen=True)
class Chart:
    """Marks on shared axes, `columns` (1 to 3) of the page wide. `categories` name the x positions 0, 1, 2 ..."""

    title: str
    marks: Sequence[Mark]
    x_label: str = ""
    y_label: str = ""
    _: KW_ONLY
    categories: Sequence[str] = ()
    x_limits: Limits | None = None
    y_limits: Limits | None = None
    columns: int = 1
    height: int = 190  # of the plotted area, in pixels

    def styled_marks(self) -> Iterator[tuple[Mark, str, bool]]:
        """Each mark, its colour, and whether it gives the legend a key."""
        automatic = list(dict.fromkeys(mark.label for mark in self.marks if not mark.colour))
        in_legend = {""}
        for mark in self.marks:
            colour = mark.colour or PALETTE[automatic.index(mark.label) % len(PALETTE)]
            yield mark, colour, mark.label not in in_legend
            in_legend.add(mark.label)

    @property
    def x_range(self) -> Limits | None:
        return (-0.5, len(self.categories) - 0.5) if len(self.categories) else usable(self.x_limits)

    @property
    def bar_width(self) -> float:
        """Of bars and boxes, as a share of a category's room."""
        return min(0.72, MAX_BAR_SHARE * max(len(self.categories), 1) / self.columns)


@dataclass(frozen=True)
class HeatMap:
    """A [row, column] matrix in shades of blue, with a colour bar."""

    title: str
    values: ArrayLike
    row_names: Sequence[str]
    column_names: Sequence[str]
    value_label: str = ""
    _: KW_ONLY
    limits: Limits | None = None
    columns: int = 1
    height: int = 240


Figure = Chart | HeatMap


def usable(limits: Limits | None) -> Limits | None:
    """None, which leaves the choice to the data, for limits that enclose nothing."""
    if limits and np.isfinite(limits).all() and limits[1] - limits[0] > 1e-9 * abs(limits[1]):
        return float(limits[0]), float(limits[1])
    return None


def named_ticks(names: Sequence[str], columns: int) -> tuple[list[int], list[str]]:
    """The places and texts of as many of the names as fit."""
    stride = max(1, math.ceil(len(names) / (NAMES_PER_COLUMN * columns)))
    places = list(range(0, len(names), stride))
    texts = [names[place] for place in places]
    if are_slanted(texts, columns):
        texts = _without_shared_words(texts)
    return places, [shortened(text, NAME_CHARACTERS) for text in texts]


def _without_shared_words(names: list[str]) -> list[str]:
    """Runs' names often start alike, with a date and a project."""
    shared = re.match(r".*[\W_]", os.path.commonprefix(names))  # noqa: RUF071 (they are not paths)
    return [f"…{name[shared.end() :]}" for name in names] if shared and len(names) > 1 else names


def are_slanted(texts: Sequence[str], columns: int) -> bool:
    """Whether the names below an axis are too long to stand side by side."""
    return len(texts) * (max(map(len, texts), default=0) + 1) > TITLE_CHARACTERS_PER_COLUMN * columns


def pixels_below(names: Sequence[str], columns: int) -> int:
    """The room for an x axis with these names, or with numbers if there are none."""
    texts = named_ticks(names, columns)[1]
    return AXIS_PIXELS + (SLANTED_CHARACTER_PIXELS * max(map(len, texts)) if are_slanted(texts, columns) else 0)


def short_title(figure: Figure) -> str:
    return shortened(figure.title, TITLE_CHARACTERS_PER_COLUMN * figure.columns)


def shortened(text: str, limit: int) -> str:
    """Text loses its middle, since names often differ only at the end."""
    head = (limit - 1) // 2
    return text if len(text) <= limit else f"{text[:head]}…{text[head + 1 - limit :]}"
