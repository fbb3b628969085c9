"""Lay out entries as one page."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from datetime import date
from importlib.resources import files
from itertools import groupby
from xml.etree.ElementTree import Element, tostring

from napari_tvdenoise.report.entry import Entry
from napari_tvdenoise.report.markup import table, tag
from napari_tvdenoise.report.methods import Methods, software

OPENING = '<!DOCTYPE html>\n<html lang="en" data-generator="napari-tvdenoise">'
"""What every report begins with."""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
"""Has the browser refuse any script and any request."""


def render(entries: Sequence[Entry]) -> str:
    """Return the page's HTML."""
    numbered = dict(enumerate(entries, 1))
    is_single = len(entries) == 1 and entries[0].body is not None
    title = entries[0].title if is_single else "Processing report"
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", **{"http-equiv": "Content-Security-Policy", "content": _POLICY}),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        tag("style", files(__package__).joinpath("style.css").read_text("utf-8")),
    )
    header = tag(
        "header", tag("h1", title), tag("p", f"{software()}, {date.today()}", class_="facts")
    )
    if is_single:
        sections = [tag("article", _remarks(entries[0]), entries[0].body), *_methods(numbered)]
    else:
        sections = [_overview(numbered), *_methods(numbered), *_articles(numbered)]
    body = tag("body", header, *sections)
    return OPENING + "".join(tostring(x, "unicode", "html") for x in (head, body)) + "</html>\n"


def _overview(entries: dict[int, Entry]) -> Element:
    counts = Counter(entry.state for entry in entries.values())
    rows = (
        (
            str(number),
            entry.title if entry.body is None else tag("a", entry.title, href=f"#image-{number}"),
            tag("span", entry.state, class_=f"state {entry.state}"),
            _remarks(entry),
        )
        for number, entry in entries.items()
    )
    summary = (
        ", ".join(f"{count} {state}" for state, count in sorted(counts.items()))
        or "Nothing was found"
    )
    return tag(
        "div",
        tag("p", f"{summary}."),
        table(("", "File", "State", "Warnings and notes"), rows, kind="overview"),
    )


def _articles(entries: dict[int, Entry]) -> Iterator[Element]:
    for number, entry in entries.items():
        if entry.body is not None:
            heading = tag("h2", f"{number}. {entry.title}")
            yield tag("article", heading, _remarks(entry), entry.body, id=f"image-{number}")


def _remarks(entry: Entry) -> Element | None:
    warnings = [tag("li", tag("strong", "Warning: "), x, class_="warning") for x in entry.warnings]
    notes = [tag("li", note) for note in entry.notes]
    return tag("ul", *warnings, *notes, class_="remarks") if warnings or notes else None


def _methods(entries: dict[int, Entry]) -> Iterator[Element]:
    """Yield one paragraph for all the images that were processed in the same way."""
    groups: dict[str, dict[int, Methods]] = defaultdict(dict)
    for number, entry in entries.items():
        if entry.methods:
            groups[entry.methods.general][number] = entry.methods
    if not groups:
        return
    section = tag("section", tag("h2", "Methods"), class_="methods")
    for general, members in groups.items():
        texts = {methods.text for methods in members.values()}
        if len(groups) > 1:
            section.append(tag("h3", f"No. {_ranges(list(members))}"))
        section.append(tag("p", texts.pop() if len(texts) == 1 else general))
    cited = {x for members in groups.values() for each in members.values() for x in each.references}
    if cited:
        section.append(tag("h3", "References"))
        section.append(tag("ul", *(tag("li", str(x)) for x in sorted(cited)), class_="references"))
    yield section


def _ranges(numbers: list[int]) -> str:
    """Write ascending numbers as "1–3, 7"."""
    runs = [[n for _, n in run] for _, run in groupby(enumerate(numbers), lambda x: x[1] - x[0])]
    return ", ".join(f"{run[0]}–{run[-1]}" if run[1:] else str(run[0]) for run in runs)
