"""Makes the site's navigation from the folders, so that no page needs a Sphinx directive.

Each folder is a section. Sections and pages stand in the order in which the index first links to
them, and any that it does not link to follow by name.
"""

import re
from collections import defaultdict
from pathlib import PurePosixPath

from sphinx.application import Sphinx


def add_navigation(app: Sphinx, name: str, source: list[str]) -> None:
    if name != app.config.root_doc:
        return
    pages = app.env.found_docs - {name}
    linked = [page for page in re.findall(r"\]\(([^)#]+)\.md[)#]", source[0]) if page in pages]
    sections: dict[str, list[str]] = defaultdict(list, {"": []})
    for page in dict.fromkeys([*linked, *sorted(pages)]):
        sections[PurePosixPath(page).parent.name].append(page)
    for folder, members in sections.items():
        caption = [f":caption: {folder.replace('-', ' ').capitalize()}"] if folder else []
        source[0] += "\n".join(["\n", "```{toctree}", ":hidden:", *caption, "", *members, "```"])


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_navigation)
