"""The five-minute path of docs/feeders.md, as it is written there."""

import json
import re
import shlex
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def test_the_three_commands_check_start_and_run_the_village(command, plain, tmp_path):
    shutil.copytree(ROOT / "examples/feeder", tmp_path / "examples/feeder")
    block = re.search(r"```sh\n(.*?)```", (ROOT / "docs/feeders.md").read_text(encoding="utf-8"), re.DOTALL)
    feeder, new, run = (shlex.split(line)[1:] for line in block[1].splitlines())

    figures = json.loads(command(*feeder, "--json")[1])
    dss = plain(f'Redirect "{tmp_path / feeder[1]}"', "Set tolerance=1e-9", "Solve")
    assert figures["substation_kw"] == pytest.approx(-dss.Circuit.TotalPower()[0], rel=1e-6)
    assert figures["v_min_pu"] == pytest.approx(min(dss.Circuit.AllBusMagPu()), abs=1e-6)
    assert figures["warnings"] == []

    assert command(*new)[0] == 0
    summary = json.loads(command(*run, "--no-report", "--json")[1])
    assert (summary["converged_steps"], summary["pv_kwh"]) == (288, 0)
    assert min(summary["station_kwh"], summary["chargers"], summary["attacked_pole_steps"]) > 0
