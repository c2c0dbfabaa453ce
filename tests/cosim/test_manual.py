"""Runs the commands of each page in order, as they are written but on fewer and coarser days."""

import re
import shlex
import shutil
from contextlib import ExitStack
from pathlib import Path

import pytest

from cosim.studies import STUDIES

ROOT = Path(__file__).parents[2]
SMALL = {
    "time.step_minutes": 60,
    "time.dispatch_minutes": 240,
    "controller.samples": 12,
    "controller.holdout_days": 4,
    "controller.time_limit_seconds": 5,
}
SMALL_PLANS = {"soft-open-points": ["plan.tests=2"], "reserves": ["plan.starts=2", "plan.gap=0.2"]}


def commands(text):
    """Those in shell blocks, and those within a sentence that name what they run on."""
    blocks = "\n".join(re.findall(r"```sh\n(.*?)```", text, re.S)).replace("\\\n", " ")
    lines = [part.strip() for line in blocks.splitlines() for part in line.partition("#")[0].split("&&")]
    inline = re.findall(r"`(cosim (?:list|\w+ [a-z][^`]*))`", re.sub(r"```.*?```", "", text, flags=re.S))
    return list(dict.fromkeys(line for line in (*lines, *inline) if line.startswith("cosim ")))


PAGES = {
    page.name: text
    for page in (
        ROOT / "README.md",
        *sorted(x for x in (ROOT / "docs").rglob("*.md") if "_build" not in x.parts),
    )
    if commands(text := page.read_text("utf-8"))
}


def smaller(line):
    words = shlex.split(
        re.sub(r"--(days|replications) \d+", r"--\1 2", line).replace("--workers 8", "--workers 2")
    )
    if words[1] == "study":
        return [*words[1:], "--quick"]
    if (
        words[1] not in ("run", "compare", "sweep", "montecarlo", "linearity", "plan", "attack", "hosting")
        or "least" in line
    ):
        return words[1:]
    keys = [f"{key}={value}" for key, value in SMALL.items()]
    keys += [
        key for kind, more in SMALL_PLANS.items() if words[1] == "plan" and kind in words[2] for key in more
    ]
    return [
        *words[1:],
        *["--days", "2"] * (words[1] in ("plan", "hosting")),
        *(x for key in keys for x in ("--set", key)),
    ]


@pytest.mark.manual
@pytest.mark.parametrize("page", PAGES)
def test_the_commands_of_a_page_run(page, command, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    for name, source in re.findall(r"Save this as `(\S+)`.*?```(?:python|toml)\n(.*?)```", PAGES[page], re.S):
        (tmp_path / name).write_text(source, encoding="utf-8")
    with ExitStack() as stack:
        for line in commands(PAGES[page]):
            if "--scheduler" in line:
                from distributed import LocalCluster

                options = {"host": "127.0.0.1", "dashboard_address": None, "protocol": "tcp"}
                cluster = LocalCluster(n_workers=1, processes=False, **options)
                line = re.sub(r"(?<=--scheduler )\S+", stack.enter_context(cluster).scheduler_address, line)
            status, _, errors = command(*smaller(line))
            assert status == 0, f"{line}: {errors}"


def test_the_manual_runs_every_study():
    lines = [line for text in PAGES.values() for line in commands(text)]
    assert {line.split()[2] for line in lines if line.startswith("cosim study")} == {
        *STUDIES,
        "leaderboard",
        "defences",
    }
