import re
import runpy
from pathlib import Path

import pytest

import cosim

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(language):
    found = [(page, re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.S)) for page in PAGES]
    return [pytest.param(text, id=page.name) for page, texts in found for text in texts]


@pytest.mark.parametrize("source", blocks("python"))
def test_python_in_the_docs_runs(source, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "block.py").write_text(source, encoding="utf-8")
    assert runpy.run_path("block.py", run_name="__main__")


def test_the_scenario_in_the_docs_runs(tmp_path):
    [text] = re.findall(r"```toml\n(.*?)```", (ROOT / "docs" / "scenario.md").read_text("utf-8"), re.S)
    (tmp_path / "s.toml").write_text(text)
    assert cosim.simulate(tmp_path / "s.toml", "none").summary["attacked_pole_steps"] == 21 * 36


def test_the_key_reference_is_that_of_the_schema():
    script = runpy.run_path(str(ROOT / "docs" / "update_keys.py"))
    assert script["PAGE"].read_text("utf-8") == script["page"](), "run python docs/update_keys.py"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]


def test_every_public_name_exists():
    assert all(getattr(cosim, name).__name__ == name for name in cosim.__all__)


def test_each_check_on_the_page_of_verification_is_a_test():
    page = ROOT / "docs" / "verification.md"
    checks = re.findall(r"\| \[([\w ]+)\]\((\.\./tests/\S+)\)", page.read_text("utf-8"))
    assert checks
    for words, file in checks:
        assert f"def test_{words.replace(' ', '_')}(" in (page.parent / file).read_text("utf-8"), words


def test_each_page_is_in_the_contents():
    listed = set(
        re.findall(r"^\| \[[^\]]+\]\(([^)#]+)\)", (ROOT / "docs" / "index.md").read_text("utf-8"), re.M)
    )
    pages = {page.relative_to(ROOT / "docs").as_posix() for page in (ROOT / "docs").rglob("*.md")}
    assert listed == pages - {"index.md"}
