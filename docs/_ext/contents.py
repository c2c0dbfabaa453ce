"""Makes the site's sidebar from the links in `index.md` and `api.md`, so that they need no directive."""

import re

from sphinx.application import Sphinx

_ENTRY = re.compile(r"^(?:\| |- )\[([^\]]+)\]\(([^)#]+)\)", re.M)
"""A link that begins a table's row or a list's item."""


def toctrees(index: str) -> str:
    """A hidden table of contents for each `##` section."""
    trees = []
    for section in re.split(r"^## ", index, flags=re.M)[1:]:
        entries = [f"{title.replace('`', '')} <{page}>" for title, page in _ENTRY.findall(section)]
        caption = section.partition("\n")[0]
        trees.append("\n".join(["```{toctree}", ":hidden:", f":caption: {caption}", "", *entries, "```"]))
    return "\n\n".join(trees)


def add_toctrees(app: Sphinx, docname: str, source: list[str]) -> None:
    if docname in (app.config.root_doc, "api"):
        source[0] += f"\n{toctrees(source[0])}\n"


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("source-read", add_toctrees)
    return {"parallel_read_safe": True}
