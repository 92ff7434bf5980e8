"""A precursor's fragment traces as a chart."""

from collections.abc import Sequence

import numpy as np

from osprey_gpu import charts


def ion_label(name: str, charge: int) -> str:
    return name + "+" * charge if charge > 1 else name


def trace_chart(
    title: str,
    rt_minutes: np.ndarray,
    intensity: np.ndarray,
    labels: Sequence[str],
    boundaries: tuple[float, float] | None,
    y_limits: tuple[float, float] | None = None,
) -> charts.Chart:
    """`intensity` is [fragment, scan], with a label for each row that is to be drawn."""
    marks: list[charts.Mark] = [charts.Span(*boundaries, colour=charts.GREY)] if boundaries else []
    marks += [charts.Line(rt_minutes, trace, label) for label, trace in zip(labels, intensity, strict=False)]
    return charts.Chart(title, marks, "Retention time (min)", "Intensity", y_limits=y_limits, height=150)
