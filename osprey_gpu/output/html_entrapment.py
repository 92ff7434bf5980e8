"""The search report's section on claimed against measured error."""

from collections.abc import Iterator, Sequence

from osprey_gpu import charts
from osprey_gpu.charts import Band, Chart, Html, Line
from osprey_gpu.entrapment.estimates import HEADINGS, MeasuredError

HEADROOM = 2.0  # of the y axis, in the highest claims: a short list's interval reaches 100%


def entrapment_section(errors: Sequence[MeasuredError]) -> Iterator[Html]:
    if not errors:
        return
    explanation = (
        "Each target was searched beside a shuffled twin that cannot be in the sample. The twins that pass estimate "
        "the false share of each list, twins included (Wen et al. 2025). Both estimates err on the high side, the "
        "paired one less. The band is its 95% interval. One list's false share scatters about the claim by chance."
    )
    table = charts.table(["List", *map(str.capitalize, HEADINGS)], [error.cells() for error in errors])
    figures = [_chart(error) for error in errors if error.targets[-1]]
    yield charts.section("Entrapment", explanation, table, charts.grid(figures))


def _chart(error: MeasuredError) -> Chart:
    """In percent, from the first threshold that lists anything."""
    shown = error.targets > 0
    claimed, paired, combined = 100 * error.thresholds[shown], error.paired, error.combined
    marks: list[charts.Mark] = [
        Band(claimed, 100 * paired.low[shown], 100 * paired.high[shown], "paired"),
        Line(claimed, 100 * paired.share[shown], "paired"),
        Line(claimed, 100 * combined.share[shown], "combined"),
        Line([0, claimed[-1]], [0, claimed[-1]], "claimed", charts.GREY, dashed=True),
    ]
    top = max(HEADROOM * claimed[-1], 100 * paired.high[-1], 100 * combined.share[-1])
    labels = "Claimed FDR (%)", "Measured false share (%)"
    return Chart(error.name.capitalize(), marks, *labels, x_limits=(0, claimed[-1]), y_limits=(0, top))
