"""A precursor's fragment signals as charts."""

from collections.abc import Collection, Sequence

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
    dashed: Collection[str] = (),
) -> charts.Chart:
    """`intensity` is [fragment, scan], with a label for each row that is to be drawn. `dashed` holds labels."""
    marks: list[charts.Mark] = [charts.Span(*boundaries, colour=charts.GREY)] if boundaries else []
    marks += [
        charts.Line(rt_minutes, trace, label, dashed=label in dashed)
        for label, trace in zip(labels, intensity, strict=False)
    ]
    return charts.Chart(title, marks, "Retention time (min)", "Intensity", y_limits=y_limits, height=150)


def mobility_chart(
    title: str, mobility: np.ndarray, intensity: np.ndarray, labels: Sequence[str], window: tuple[float, float] | None
) -> charts.Chart:
    """`intensity` is [fragment, step of mobility]; `window` is the stretch of 1/K0 to shade."""
    marks: list[charts.Mark] = [charts.Span(*window, colour=charts.GREY)] if window else []
    marks += [charts.Line(mobility, trace, label) for label, trace in zip(labels, intensity, strict=False)]
    return charts.Chart(title, marks, "1/K0 (V s/cm²)", "Intensity", height=150)
