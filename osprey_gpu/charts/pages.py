"""The page around the charts: sections, tables and headline figures."""

import math
from base64 import b64encode
from collections.abc import Iterable, Mapping, Sequence
from hashlib import sha256
from numbers import Integral, Real
from pathlib import Path

from osprey_gpu.charts import browser
from osprey_gpu.charts.figures import Figure
from osprey_gpu.charts.markup import INK, MUTED, RULE, Html, escape, tag
from osprey_gpu.files import atomic_path
from osprey_gpu.version import __version__

_STYLE = Html(f"""
body {{ margin: 0 auto; padding: 28px 20px; max-width: 1250px; background: #f4f6f9; color: {INK};
        font: 14px/1.5 system-ui, sans-serif; overflow-wrap: anywhere }}
h1 {{ margin: 0; font-size: 24px }}
h2 {{ margin: 0; font-size: 17px }}
p, footer {{ margin: 2px 0 14px; color: {MUTED} }}
section, .tiles div {{ background: #fff; border: 1px solid {RULE}; border-radius: 8px }}
section {{ margin: 16px 0; padding: 18px 24px }}
.tiles {{ display: flex; flex-wrap: wrap; gap: 12px; margin: 16px 0 }}
.tiles div {{ flex: 1 1 130px; padding: 10px 24px; color: {MUTED} }}
.tiles b {{ display: block; font-size: 24px; color: {INK} }}
.warning {{ margin: 8px 0; padding: 8px 14px; border-left: 4px solid #e69f00; background: #fff6e0; color: {INK} }}
.grid {{ display: grid; grid-template-columns: repeat(3, minmax(0, 1fr)); gap: 20px 30px; margin: 12px 0 }}
.chart h3 {{ margin: 0; font-size: 13px; font-weight: 600 }}
.chart .plot .modebar {{ top: -22px }}
@media (hover: none), print {{ .chart .plot .modebar {{ display: none }} }}
.grid > svg {{ width: 100%; height: auto }}
figure {{ margin: 0 }}
figcaption {{ padding-left: 48px; color: {MUTED}; font-size: 12px; text-align: center }}
.columns2 {{ grid-column: span 2 }}
.columns3 {{ grid-column: span 3 }}
.scroll {{ max-height: 320px; margin: 12px 0; overflow: auto }}
table {{ width: 100%; border-collapse: collapse; font-size: 13px; font-variant-numeric: tabular-nums }}
th, td {{ padding: 5px 10px; border-bottom: 1px solid {RULE}; text-align: left; overflow-wrap: normal }}
th {{ position: sticky; top: 0; background: #f4f6f9; font-weight: 600 }}
.number {{ text-align: right }}
@media (max-width: 760px) {{ .grid {{ grid-template-columns: minmax(0, 1fr) }} .grid > * {{ grid-column: auto }} }}
@media print {{ body {{ background: none }} .chart {{ break-inside: avoid }} .scroll {{ max-height: none }} }}
""")


def page(title: str, subtitle: str, parts: Iterable[Html]) -> Html:
    content = Html("".join(map(escape, parts)))
    scripts = browser.scripts_for(content)
    # The browser refuses the network and any other script, should text ever slip through as markup.
    allowed = " ".join(f"'sha256-{b64encode(sha256(script.encode()).digest()).decode()}'" for script in scripts)
    allowed = allowed or "'none'"
    policy = f"default-src 'none'; script-src {allowed}; style-src 'unsafe-inline'; img-src data: blob:"
    head = tag(
        "head",
        Html('<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'),
        Html(f'<meta http-equiv="Content-Security-Policy" content="{policy}">'),
        tag("title", title),
        tag("style", _STYLE),
    )
    body = tag(
        "body",
        tag("h1", title),
        tag("p", subtitle),
        tag("noscript", warning("The charts need JavaScript; the tables do not.")) if scripts else "",
        content,
        tag("footer", f"osprey-gpu {__version__}"),
        *(tag("script", script) for script in scripts),
    )
    return Html(f"<!DOCTYPE html>\n{tag('html', head, body, lang='en')}\n")


def write_page(path: Path, title: str, subtitle: str, parts: Iterable[Html]) -> None:
    text = page(title, subtitle, parts)
    with atomic_path(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def section(title: str, explanation: str, *parts: Html) -> Html:
    return tag("section", tag("h2", title), tag("p", explanation), *parts)


def grid(cells: Iterable[Figure | Html]) -> Html:
    """Charts and tables in three columns."""
    return tag("div", *(cell if isinstance(cell, Html) else browser.embed(cell) for cell in cells), class_="grid")


def captioned(figure: Figure, caption: str) -> Html:
    """A chart of one column with a line of text below it."""
    return tag("figure", browser.embed(figure), tag("figcaption", caption))


def tiles(figures: Mapping[str, object]) -> Html:
    """Headline figures, by their captions."""
    return tag("div", *(tag("div", tag("b", _text(value)), name) for name, value in figures.items()), class_="tiles")


def warning(text: str) -> Html:
    return tag("p", text, class_="warning")


def table(header: Sequence[str], rows: Sequence[Sequence[object]], columns: int = 3) -> Html:
    """Numbers are rounded and set to the right; None and NaN show as a dash. In a grid, it is `columns` wide."""
    styles = ["number" if any(isinstance(row[i], Real) for row in rows) else None for i in range(len(header))]

    def line(cell: str, values: Sequence[object]) -> Html:
        return tag("tr", *(tag(cell, _text(value), class_=style) for value, style in zip(values, styles, strict=True)))

    return tag(
        "div", tag("table", line("th", header), *(line("td", row) for row in rows)), class_=f"scroll columns{columns}"
    )


def _text(value: object) -> object:
    if isinstance(value, Integral):
        return f"{int(value):,}"
    if value is None or (isinstance(value, Real) and math.isnan(value)):
        return "\N{EN DASH}"
    if isinstance(value, Real):
        return f"{float(value):,.0f}" if abs(float(value)) >= 999.5 else f"{float(value):#.3g}".rstrip(".")
    return value
