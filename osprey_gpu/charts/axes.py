"""Scales from data to pixels, and the ticks and labels along them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from osprey_gpu.charts.markup import MUTED, RULE, Html, label, tag

CHARACTER_PIXELS = 6.6  # of the 11 px font, on average, in the widest common face
NAME_CHARACTERS = 17
WIDE_NAME_CHARACTERS = 32  # below a chart of several columns
WIDE_PIXELS = 500
NAME_SPACING_PIXELS = 15

Limits = tuple[float, float]


@dataclass(frozen=True)
class Scale:
    low: float
    high: float
    start_pixel: float
    end_pixel: float

    def __call__(self, values: ArrayLike) -> np.ndarray:
        share = (np.asarray(values, dtype=float) - self.low) / (self.high - self.low)
        return self.start_pixel + share * (self.end_pixel - self.start_pixel)

    @property
    def pixels(self) -> float:
        return abs(self.end_pixel - self.start_pixel)

    def ticks(self, spacing_pixels: float) -> list[tuple[float, str]]:
        """Round values, at least `spacing_pixels` apart, as (pixel, text)."""
        least = (self.high - self.low) * spacing_pixels / self.pixels
        power = 10.0 ** math.floor(math.log10(least))
        step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= least)
        values = step * np.arange(math.ceil(self.low / step - 1e-9), math.floor(self.high / step + 1e-9) + 1)
        return [(float(self(value)), _tick_text(value, step)) for value in values]


def _tick_text(value: float, step: float) -> str:
    for size, suffix in ((1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k")):
        if step >= size and value:
            return f"{value / size:g}{suffix}".replace("-", "\N{MINUS SIGN}")
    return f"{value:,.{max(0, -math.floor(math.log10(step) + 1e-9))}f}".replace("-", "\N{MINUS SIGN}")


def limits_of(arrays: Sequence[ArrayLike]) -> Limits:
    """A range that holds every finite value with a margin, but for none below an exact zero."""
    values = np.concatenate([np.zeros(0), *(np.asarray(array, dtype=float).ravel() for array in arrays)])
    values = values[np.isfinite(values)]
    if not len(values):
        return 0.0, 1.0
    low, high = float(values.min()), float(values.max())
    margin = 0.04 * (high - low) if high - low > 1e-9 * abs(high) else 0.1 * abs(high) or 1.0
    return (low - margin if low else 0.0), high + margin


def name_pixels(names: Sequence[str], characters: int = NAME_CHARACTERS) -> float:
    return CHARACTER_PIXELS * min(characters, max(map(len, names), default=0))


def pixels_below(names: Sequence[str], x: Scale) -> float:
    """The room that the names, or numbers if there are none, take under the axis."""
    return 22 + (round(0.8 * name_pixels(names, _characters_below(x))) if _are_slanted(names, x) else 0)


def _characters_below(x: Scale) -> int:
    return WIDE_NAME_CHARACTERS if x.pixels > WIDE_PIXELS else NAME_CHARACTERS


def _are_slanted(names: Sequence[str], x: Scale) -> bool:
    return (name_pixels(names, _characters_below(x)) + 8) * len(names) > x.pixels


def _spaced(names: Sequence[str], scale: Scale) -> Iterator[tuple[float, str]]:
    """As many of the names as fit."""
    stride = max(1, math.ceil(len(names) * NAME_SPACING_PIXELS / scale.pixels))
    return ((float(scale(place)), names[place]) for place in range(0, len(names), stride))


def names_below(names: Sequence[str], x: Scale, baseline: float) -> Iterator[Html]:
    slanted = _are_slanted(names, x)
    for pixel, name in _spaced(names, x):
        place = (
            f"translate({pixel + 3:.1f} {baseline + 12}) rotate(-60)"
            if slanted
            else f"translate({pixel:.1f} {baseline + 16})"
        )
        yield label(name, _characters_below(x), transform=place, text_anchor="end" if slanted else "middle")


def names_beside(names: Sequence[str], y: Scale, edge: float) -> Iterator[Html]:
    for pixel, name in _spaced(names, y):
        yield label(name, NAME_CHARACTERS, x=edge - 6, y=pixel + 4, text_anchor="end")


def numbers_below(x: Scale, y: Scale) -> Iterator[Html]:
    for pixel, text in x.ticks(48):
        yield tag("path", d=f"M{pixel:.1f} {y.start_pixel}v4", stroke=MUTED)
        yield tag("text", text, x=pixel, y=y.start_pixel + 16, text_anchor="middle")


def numbers_beside(x: Scale, y: Scale) -> Iterator[Html]:
    for pixel, text in y.ticks(26):
        yield tag("path", d=f"M{x.start_pixel} {pixel:.1f}H{x.end_pixel}", stroke=RULE)
        yield tag("text", text, x=x.start_pixel - 6, y=pixel + 4, text_anchor="end")
