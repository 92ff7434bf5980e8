"""Whole charts as SVG: a title, a legend and axes around marks; and heat maps."""

import base64
import struct
import zlib
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from osprey_gpu.charts import axes
from osprey_gpu.charts.axes import CHARACTER_PIXELS, Limits, Scale
from osprey_gpu.charts.marks import Mark
from osprey_gpu.charts.markup import INK, MUTED, PALETTE, Html, label, tag

WIDTH = 380  # three fit across a page; a chart may take two or three columns
GAP = 30
LEFT = 60
RIGHT = 12
TITLE_PIXELS = 28
LEGEND_ROW_PIXELS = 16
LEGEND_CHARACTERS = 30
HEAT_COLOURS = ((247, 251, 255), (158, 202, 225), (49, 130, 189), (8, 48, 107))
MISSING_COLOUR = (222, 214, 205)


def chart(
    title: str,
    marks: Sequence[Mark],
    x_label: str = "",
    y_label: str = "",
    *,
    categories: Sequence[str] = (),
    x_limits: Limits | None = None,
    y_limits: Limits | None = None,
    columns: int = 1,
    height: int = 190,
) -> Html:
    """Marks on shared axes, `columns` (1 to 3) of the page wide. `categories` name the x positions 0, 1, 2 ..."""
    width = columns * (WIDTH + GAP) - GAP
    colours, keys = _colours(marks)
    legend, top = _legend(keys, width)
    extents = [mark.extent() for mark in marks]
    if len(categories):
        x_limits = (-0.5, len(categories) - 0.5)
    x = Scale(*_usable(x_limits, [extent[0] for extent in extents]), LEFT, width - RIGHT)
    y = Scale(*_usable(y_limits, [extent[1] for extent in extents]), top + height, top)
    below = axes.pixels_below(categories, x) + (18 if x_label else 0)
    drawn = [part for mark, colour in zip(marks, colours, strict=True) for part in mark.draw(x, y, colour)]
    window = {"x": LEFT, "y": top - 2, "width": x.pixels, "height": height + 2}
    parts = [
        *legend,
        *axes.numbers_beside(x, y),
        *(axes.names_below(categories, x, y.start_pixel) if len(categories) else axes.numbers_below(x, y)),
        tag("svg", *drawn, **window, viewBox=" ".join(map(str, window.values()))),  # clips to the axes
        tag("path", d=f"M{LEFT} {y.start_pixel}H{x.end_pixel}", stroke=MUTED),
        tag("text", x_label, x=LEFT + x.pixels / 2, y=y.start_pixel + below - 5, text_anchor="middle", fill=INK),
        tag("text", y_label, transform=f"translate(11 {top + height / 2}) rotate(-90)", text_anchor="middle", fill=INK),
    ]
    return _figure(title, parts, columns, y.start_pixel + below)


def heat_map(
    title: str,
    values: ArrayLike,
    row_names: Sequence[str],
    column_names: Sequence[str],
    value_label: str = "",
    *,
    limits: Limits | None = None,
    columns: int = 1,
) -> Html:
    """A [row, column] matrix in shades of blue, with a colour bar. Missing values are beige."""
    matrix = np.asarray(values, dtype=float).reshape(len(row_names), len(column_names))
    if not matrix.size:
        return chart(title, [], columns=columns)
    finite = matrix[np.isfinite(matrix)]
    low, high = _usable(limits or ((finite.min(), finite.max()) if len(finite) else None), [finite])
    left, right = 12 + round(axes.name_pixels(row_names)), columns * (WIDTH + GAP) - GAP - 76
    bottom = TITLE_PIXELS + min(right - left, max(190, 16 * len(row_names)), 600)
    x = Scale(-0.5, len(column_names) - 0.5, left, right)
    y = Scale(-0.5, len(row_names) - 0.5, TITLE_PIXELS, bottom)
    ticks = Scale(low, high, bottom, TITLE_PIXELS).ticks(26)
    beside_bar = f"translate({right + 72} {TITLE_PIXELS + y.pixels / 2}) rotate(-90)"
    parts = [
        _shades((matrix - low) / (high - low), left, x.pixels, y.pixels),
        *axes.names_beside(row_names, y, left),
        *axes.names_below(column_names, x, bottom),
        _shades(np.linspace(1, 0, 64)[:, None], right + 10, 10, y.pixels),
        *(tag("text", text, x=right + 24, y=pixel + 4) for pixel, text in ticks),
        tag("text", value_label, transform=beside_bar, text_anchor="middle", fill=INK),
    ]
    return _figure(title, parts, columns, bottom + axes.pixels_below(column_names, x))


def _usable(limits: Limits | None, data: Sequence[ArrayLike]) -> Limits:
    if limits and np.isfinite(limits).all() and limits[1] - limits[0] > 1e-9 * abs(limits[1]):
        return limits
    return axes.limits_of(data)


def _colours(marks: Sequence[Mark]) -> tuple[list[str], dict[str, str]]:
    """Each mark's colour, and the legend's keys."""
    automatic = list(dict.fromkeys(mark.label for mark in marks if not mark.colour))
    colours = [mark.colour or PALETTE[automatic.index(mark.label) % len(PALETTE)] for mark in marks]
    return colours, {mark.label: colour for mark, colour in zip(marks, colours, strict=True) if mark.label}


def _legend(keys: dict[str, str], width: int) -> tuple[list[Html], int]:
    """The keys in rows under the title, and where the plot can start."""
    parts, x, y = [], 0.0, TITLE_PIXELS
    for text, colour in keys.items():
        needed = 25 + CHARACTER_PIXELS * min(len(text), LEGEND_CHARACTERS)
        if x + needed > width:
            x, y = 0.0, y + LEGEND_ROW_PIXELS
        parts += [
            tag("rect", x=x, y=y - 3, width=9, height=9, rx=2, fill=colour),
            label(text, LEGEND_CHARACTERS, x=x + 13, y=y + 5),
        ]
        x += needed
    return parts, y + LEGEND_ROW_PIXELS


def _shades(shares: np.ndarray, left: float, width: float, height: float) -> Html:
    """A matrix of values from 0 to 1 as a picture with a pixel per cell: a million rectangles would stall a browser."""
    stops = np.linspace(0, 1, len(HEAT_COLOURS))
    rgb = np.stack([np.interp(shares, stops, channel) for channel in zip(*HEAT_COLOURS, strict=True)], axis=-1)
    rgb[~np.isfinite(shares)] = MISSING_COLOUR
    source = "data:image/png;base64," + base64.b64encode(b"".join(_png(rgb.astype(np.uint8)))).decode()
    box = {"x": left, "y": TITLE_PIXELS, "width": width, "height": height}
    return tag("image", href=source, **box, preserveAspectRatio="none", style="image-rendering:pixelated")


def _png(rgb: np.ndarray) -> Iterator[bytes]:
    rows, columns, _ = rgb.shape
    lines = np.pad(rgb.reshape(rows, -1), ((0, 0), (1, 0)))  # each starts with its filter type: none
    yield b"\x89PNG\r\n\x1a\n"
    header = struct.pack(">IIBBBBB", columns, rows, 8, 2, 0, 0, 0)
    for chunk in (b"IHDR" + header, b"IDAT" + zlib.compress(lines.tobytes()), b"IEND"):
        yield struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))


def _figure(title: str, parts: Iterable[Html], columns: int, height: float) -> Html:
    width = columns * (WIDTH + GAP) - GAP
    return tag(
        "svg",
        label(title, width // 8, x=0, y=14, font_size=13, font_weight=600, fill=INK),
        *parts,
        xmlns="http://www.w3.org/2000/svg",
        viewBox=f"0 0 {width} {height}",
        width=width,
        class_=f"chart columns{columns}",
        role="img",
        aria_label=title,
        font_family="system-ui, sans-serif",
        font_size=11,
        fill=MUTED,
    )
