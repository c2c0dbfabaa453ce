"""Lets a page link to any file or folder of the repository, as it would on GitHub.

The site gets a highlighted copy of each such file and a listing of each such folder, so it needs no network.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from docutils import nodes
from pygments.lexers import find_lexer_class_for_filename
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment

ROOT = Path(__file__).resolve().parents[2]
ADOPTED = {"contributing": ROOT / "CONTRIBUTING.md"}
"""Pages of the site whose text stands at the top of the repository, where people look for it."""


def adopt(app: Sphinx, docname: str, source: list[str]) -> None:
    if docname in ADOPTED:
        app.env.note_dependency(ADOPTED[docname])
        source[0] = re.sub(r"\]\((?!https?:|#)", "](../", ADOPTED[docname].read_text("utf-8"))


def page_of(path: Path) -> str:
    adopted = {file: docname for docname, file in ADOPTED.items()}
    return adopted.get(path) or f"source/{path.relative_to(ROOT).as_posix()}"


def linked(env: BuildEnvironment) -> dict[str, set[Path]]:
    """By page. It is kept with the environment, since a build reads only the pages that changed."""
    return vars(env).setdefault("repository_links", {})


def redirect(app: Sphinx, doctree: nodes.document) -> None:
    """MyST takes a link to a file for a download, and one to a folder or the README for a missing page."""
    docname = app.env.docname
    paths = linked(app.env)[docname] = set()
    for link in [*doctree.findall(addnodes.download_reference), *doctree.findall(addnodes.pending_xref)]:
        if link.get("reftype") != "myst":
            continue
        path = (app.env.doc2path(docname).parent / link["reftarget"].partition("#")[0]).resolve()
        if link.get("refdomain") == "doc":
            if not Path(link["reftarget"]).is_absolute():  # only a page outside the site has such a name
                continue
            path = Path(f"{path}.md")
        if ROOT in path.parents and (path.is_dir() or is_text(path)):
            paths.add(path)
            address = app.builder.get_relative_uri(docname, page_of(path))
            if path in ADOPTED.values() and link.get("reftargetid"):
                address += f"#{link['reftargetid']}"
            link.replace_self(nodes.reference("", "", *link[0].children, refuri=address, internal=True))


def is_text(path: Path) -> bool:
    return path.is_file() and b"\0" not in path.read_bytes()


def source_pages(app: Sphinx) -> Iterator[tuple[str, dict[str, Any], str]]:
    waiting = {path for paths in linked(app.env).values() for path in paths} - set(ADOPTED.values())
    done = set()
    while waiting:
        done.add(path := waiting.pop())
        context: dict[str, Any] = {"title": path.relative_to(ROOT).as_posix()}
        if path.is_dir():
            items = [x for x in sorted(path.iterdir()) if x.name[0] != "." and x.name != "__pycache__"]
            items = [x for x in items if x.is_dir() or is_text(x)]
            context["items"] = [(x.name + "/" * x.is_dir(), page_of(x)) for x in items]
            waiting |= set(items) - done
        else:
            lexer = find_lexer_class_for_filename(path.name)
            language = lexer.aliases[0] if lexer else "text"
            text = path.read_text("utf-8", "replace")
            context["code"] = app.builder.highlighter.highlight_block(text, language, force=True)
        yield page_of(path), context, "source.html"


def setup(app: Sphinx) -> None:
    app.connect("source-read", adopt)
    app.connect("doctree-read", redirect, priority=100)  # before Sphinx collects the downloads
    app.connect("html-collect-pages", source_pages)
