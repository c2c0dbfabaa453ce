"""Carries out the worked steps of CONTRIBUTING.md in a copy of the code."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def changed_files():
    """The text of each file that the page's diffs write or change."""
    diffs = "".join(re.findall(r"```diff\n(.*?)```", (ROOT / "CONTRIBUTING.md").read_text("utf-8"), re.S))
    texts = {}
    for name, diff in re.findall(r"^\+\+\+ (\S+)\n(.*?)(?=^\+\+\+ |\Z)", diffs, re.S | re.M):
        text = texts.get(name) or ((ROOT / name).read_text("utf-8") if (ROOT / name).exists() else "")
        for hunk in diff.split("@@\n"):
            old, new = ("".join(x[1:] for x in hunk.splitlines(True) if x[0] != sign) for sign in "+-")
            assert text.count(old) == 1, f"CONTRIBUTING.md no longer fits {name}:\n{old}"
            text = text.replace(old, new)
        texts[name] = text
    return texts


def test_the_steps_fit_the_code_and_the_files_that_the_page_names_exist():
    texts = changed_files()
    for name, text in texts.items():
        compile(text, name, "exec")
    named = re.findall(r"`(\w+/[\w/]*(?:\.py|\.md|/))`", (ROOT / "CONTRIBUTING.md").read_text("utf-8"))
    assert [x for x in named if "NAME" not in x and not (ROOT / x).exists()] == []


@pytest.mark.slow
def test_each_example_passes_its_own_test(tmp_path):
    for layer in ("cosim", "validation", "controllers", "scenarios", "feeders"):
        shutil.copytree(ROOT / layer, tmp_path / layer)
    texts = changed_files() | {"tests/conftest.py": (ROOT / "tests" / "conftest.py").read_text("utf-8")}
    for name, text in texts.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text, encoding="utf-8")
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "--tb=short", "--import-mode=importlib", "tests"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert "4 passed" in done.stdout
