"""Holds the docstrings of the public names to the code that they describe."""

import ast
import dataclasses
import doctest
import inspect
import re
import textwrap
from functools import cached_property
from itertools import pairwise
from pathlib import Path

import pytest
from pydantic import BaseModel

import cosim

API = Path(__file__).parents[2] / "docs" / "api"


def public_items():
    """Each public name, and each public method and property that one of those classes defines."""
    for name in cosim.__all__:
        yield name, (item := getattr(cosim, name))
        for key, member in vars(item).items() if inspect.isclass(item) else ():
            member = getattr(member, "__func__", member)
            if key[0] != "_" and (
                inspect.isfunction(member) or isinstance(member, property | cached_property)
            ):
                yield f"{name}.{key}", member


ITEMS = dict(public_items())


def docstring(name):
    """A method that overrides another may leave it to that one."""
    owner, _, key = name.partition(".")
    if not key:
        return inspect.cleandoc(ITEMS[name].__doc__ or "")
    return inspect.getdoc(getattr(ITEMS[owner], key)) or ""


def entries(text, title):
    """The names under one heading of a NumPy-style docstring, each of which must have a description."""
    section = re.search(rf"^{title}\n-+\n(.*?)(?=^\w[\w ]*\n---|\Z)", text, re.S | re.M)
    heads = re.findall(r"^([\w*][\w*, ]*?)(?: :.*)?\n +\S", section[1] if section else "", re.M)
    return {name.strip("* ") for head in heads for name in head.split(",")}


def described_in_place(kind):
    """The attributes that have a docstring on the line after them, or a description in the schema."""
    if issubclass(kind, BaseModel):
        return {key for key, field in kind.model_fields.items() if field.description}
    tree = ast.parse(textwrap.dedent(inspect.getsource(kind)))
    bodies = [x.body for x in ast.walk(tree) if isinstance(x, ast.ClassDef | ast.FunctionDef)]
    return {
        ast.unparse(getattr(one, "target", None) or one.targets[0]).removeprefix("self.")
        for body in bodies
        for one, after in pairwise(body)
        if isinstance(one, ast.Assign | ast.AnnAssign)
        and isinstance(getattr(after, "value", None), ast.Constant)
        and isinstance(after, ast.Expr)
    }


def attributes(kind):
    if dataclasses.is_dataclass(kind):
        return {field.name for field in dataclasses.fields(kind)}
    if issubclass(kind, BaseModel):
        from scenarios.schema.checks import table_type

        return {key for key in kind.model_fields if not table_type(kind, key)}  # a table describes itself
    if "__init__" not in vars(kind):
        return set()
    tree = ast.parse(textwrap.dedent(inspect.getsource(kind.__init__)))
    stored = [x for x in ast.walk(tree) if isinstance(x, ast.Attribute) and isinstance(x.ctx, ast.Store)]
    return {x.attr for x in stored if ast.unparse(x.value) == "self" and x.attr[0] != "_"}


def faults(item, text):
    if not text:
        return ["no docstring"]
    given, found = entries(text, "Parameters"), []
    if inspect.isclass(item):
        known = attributes(item)
        listed = entries(text, "Attributes")
        found += [
            f"no attribute {x}"
            for x in listed - known - {*inspect.get_annotations(item)}
            if not hasattr(item, x)
        ]
        found += [
            f"attribute {x} is not described" for x in known - listed - given - described_in_place(item)
        ]
        if dataclasses.is_dataclass(item) or "__init__" not in vars(item):
            return found + [f"no parameter {x}" for x in given - known if "__init__" in vars(item)]
    elif not inspect.isfunction(item):
        return []
    signature = inspect.signature(item)
    taken = set(signature.parameters) - {"self", "cls"}
    found += [f"parameter {x} is not described" for x in taken - given]
    found += [f"no parameter {x}" for x in given - taken]
    returns = inspect.isfunction(item) and signature.return_annotation not in (None, "None")
    return found + ["no Returns"] * (returns and not re.search(r"^(Returns|Yields)\n---", text, re.M))


def test_each_public_name_describes_just_what_it_takes_and_gives():
    found = {name: sorted(faults(item, docstring(name))) for name, item in ITEMS.items()}
    assert {name: some for name, some in found.items() if some} == {}


def test_a_docstring_that_has_fallen_behind_is_noticed():
    def job(days: int, seed: int) -> float: ...

    text = "A job.\n\nParameters\n----------\ndays : int\n    Some.\nrisk\n    Gone.\nseed : int\n"
    assert set(faults(job, text)) == {"parameter seed is not described", "no parameter risk", "no Returns"}


def test_the_api_reference_has_each_public_name_once():
    pages = "".join(page.read_text("utf-8") for page in API.glob("*.rst"))
    assert sorted(re.findall(r"^\.\. auto\w+:: (\w+)$", pages, re.M)) == sorted(cosim.__all__)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in ITEMS if ">>>" in docstring(name)])
def test_an_example_gives_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(docstring(name), {"cosim": cosim}, name, None, 0)
    lines = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert not runner.run(example, out=lines.append).failed, "".join(lines)
