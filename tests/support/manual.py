"""Reads the manual. Tests name a page by its path from the root, which test_docs.py checks."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def read(reference):
    """The text of a page, or with `#anchor` of that section and its subsections."""
    path, _, anchor = reference.partition("#")
    text = (ROOT / path).read_text(encoding="utf-8")
    return sections(text)[anchor] if anchor else text


def blocks(text, language):
    """Each starts with as many blank lines as stand above it, so that errors name its line."""
    return [
        "\n" * text.count("\n", 0, found.start(2)) + found[2]
        for found in FENCE.finditer(text)
        if found[1] == language
    ]


def samples(page):
    """The page's `python` blocks as one module, with each line where the page has it."""
    lines = {}
    for code in blocks(page.read_text(encoding="utf-8"), "python"):
        lines |= {number: line for number, line in enumerate(code.splitlines()) if line}
    return "\n".join(lines.get(number, "") for number in range(max(lines, default=0) + 1))


def prose(text):
    """The text with its code blanked out, and all else in its place."""
    return FENCE.sub(lambda found: " " * len(found[0]), text)


def sections(text):
    """Each heading's text and what stands under it, by the anchor that a forge gives it."""
    headings = list(re.finditer(r"^(#+) (.*)$", prose(text), re.MULTILINE))
    found = {}
    for index, heading in enumerate(headings):
        ends = (each.start() for each in headings[index + 1 :] if each[1] <= heading[1])
        anchor = re.sub(r"[^\w -]", "", heading[2].lower()).replace(" ", "-")
        found.setdefault(anchor, text[heading.start() : next(ends, None)])
    return found


def links(page):
    """Each link within the repository, as the file that it leads to and its anchor."""
    text = prose(page.read_text(encoding="utf-8"))
    for target in re.findall(r"\]\((?!https?:)([^)\s]+)\)", text):
        path, _, anchor = target.partition("#")
        yield (page.parent / path).resolve() if path else page, anchor
