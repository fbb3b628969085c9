"""Build HTML as a tree. Text is escaped when that is written, so it can never become markup."""

import base64
from collections.abc import Iterable, Sequence
from xml.etree.ElementTree import Element

Child = Element | str | None


def tag(name: str, /, *children: Child, **attributes: str) -> Element:
    """Return an element. None is no child, and ``class_`` is the attribute ``class``."""
    element = Element(name, {key.rstrip("_"): value for key, value in attributes.items()})
    for child in children:
        if isinstance(child, Element):
            element.append(child)
        elif child and len(element):
            element[-1].tail = (element[-1].tail or "") + _printable(child)
        elif child:
            element.text = (element.text or "") + _printable(child)
    return element


def image(content: bytes, media_type: str, description: str) -> Element:
    """Return a picture that is part of the page."""
    source = f"data:{media_type};base64,{base64.b64encode(content).decode()}"
    return tag("img", src=source, alt=description)


def table(
    heading: Sequence[Child], rows: Iterable[Sequence[Child]], caption: str = "", kind: str = ""
) -> Element:
    """Return a table whose first column names its rows."""
    head = tag("tr", *(tag("th", cell, scope="col") for cell in heading))
    body = (
        tag("tr", tag("th", name, scope="row"), *(tag("td", cell) for cell in cells))
        for name, *cells in rows
    )
    return tag(
        "table",
        tag("caption", caption) if caption else None,
        tag("thead", head) if heading else None,
        tag("tbody", *body),
        class_=kind,
    )


def number(value: float, digits: int = 3) -> str:
    """Round to some significant digits, with an exponent only where one is needed."""
    return f"{float(f'{value:.{digits}g}'):g}"


def _printable(text: str) -> str:
    """Replace control characters, marks that reverse text, and bytes that are no characters."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() or c.isspace() else "\ufffd" for c in text)
