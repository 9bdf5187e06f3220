"""HTML in which every string is text, unless it was built here."""

import base64
import html
from collections.abc import Iterable, Sequence

from qdg.io.text.decoding import printable

_VOID = ("img", "link", "meta")


class Html(str):
    """Markup that is already escaped."""


def tag(name: str, /, *children: str | None, **attributes: str) -> Html:
    """`name` may carry classes, as in "div.card.wide". Children that are None are left out."""
    name, *classes = name.split(".")
    if classes:
        attributes["class"] = " ".join(classes)
    pairs = (f' {key.replace("_", "-")}="{html.escape(text)}"' for key, text in attributes.items())
    inner = (c if isinstance(c, Html) else html.escape(printable(c)) for c in children if c)
    closing = "" if name in _VOID else f"</{name}>"
    return Html(f"<{name}{''.join(pairs)}>{''.join(inner)}{closing}")


def image(png: bytes, description: str) -> Html:
    return tag(
        "img", src=f"data:image/png;base64,{base64.b64encode(png).decode()}", alt=description
    )


def table(kind: str, headings: Sequence[str], rows: Iterable[Sequence[str]]) -> Html:
    """Each cell knows its heading, so that a narrow screen can stack the cells."""
    body = (
        tag(
            "tr",
            *(tag("td", cell, data_name=name) for name, cell in zip(headings, row, strict=True)),
        )
        for row in rows
    )
    head = tag("thead", tag("tr", *(tag("th", heading) for heading in headings)))
    return tag(f"table.{kind}", head, tag("tbody", *body))


def section(title: str, lead: str | None, *children: str | None) -> Html:
    return tag("section", tag("h2", title), tag("p.lead", lead) if lead else None, *children)
