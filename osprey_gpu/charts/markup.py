"""Elements and colours. Markup is made only by `tag`, which escapes everything that is not already markup."""

import html
import re

# Okabe and Ito's colours, then some of Paul Tol's: told apart with the common kinds of colour blindness.
PALETTE = (
    *("#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9"),
    *("#332288", "#999933", "#882255", "#44aa99", "#aa4499", "#664422"),
)
GREY = "#a8b1bd"
INK = "#1f2933"
MUTED = "#5f6b7a"
RULE = "#e6e9ee"

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff]")


class Html(str):
    """Finished markup. Any other string is text."""

    def _repr_html_(self) -> str:  # notebooks draw it
        return str(self)


def printable(value: object) -> str:
    """With a replacement for each character that XML or UTF-8 cannot hold."""
    return _NOT_XML.sub("\ufffd", str(value))


def escape(value: object) -> str:
    return value if isinstance(value, Html) else html.escape(printable(value))


def tag(element: str, /, *children: object, **attributes: object) -> Html:
    """An element. `aria_label="a"` gives aria-label="a", `class_` gives class, and None leaves an attribute out."""
    written = "".join(
        f' {name.rstrip("_").replace("_", "-")}="{escape(value)}"'
        for name, value in attributes.items()
        if value is not None
    )
    return Html(f"<{element}{written}>{''.join(map(escape, children))}</{element}>")
