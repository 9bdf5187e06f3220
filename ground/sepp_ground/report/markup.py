"""HTML in which every string is text, unless it was built here."""

import base64
import html
from collections.abc import Iterable, Sequence

from qdg.io.text.decoding import printable

_VOID = ("img", "link", "meta", "source")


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


def image(png: bytes, description: str, other: tuple[str, bytes] | None = None) -> Html:
    """`other` is a media query, and the picture for the screens that match it."""
    usual = tag("img", src=_data_url(png), alt=description)
    if other is None:
        return usual
    return tag("picture", tag("source", media=other[0], srcset=_data_url(other[1])), usual)


def two_lines(first: str, second: str | None) -> Html:
    """A cell whose second line is in small print."""
    return tag("span", first, tag("small", second) if second else None)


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


def _data_url(png: bytes) -> str:
    return f"data:image/png;base64,{base64.b64encode(png).decode()}"
