from contextlib import closing
from pathlib import Path

import numpy as np
import opendssdirect
import pytest

from feeders.droop import DroopLaw
from feeders.feeder import load_feeder
from feeders.network import Network
from feeders.plant import Plant

SMALL = """New Circuit.c basekv=4.16 r1=0 x1=1e-6 r0=0 x0=1e-6
New Line.l bus1=sourcebus bus2=b r1=0.5 x1=1 r0=0.5 x0=1 c1=0 c0=0
{}
Set VoltageBases=[4.16]
CalcVoltageBases
"""


@pytest.fixture(scope="session")
def plain():
    """Solves commands in an OpenDSS context that none of our code touches."""
    opendssdirect.Basic.AllowChangeDir(False)
    dss = opendssdirect.NewContext()

    def solve(*commands):
        for command in ("Clear", "Set DefaultBaseFrequency=60", *commands):
            dss.Text.Command(command)
        assert dss.Solution.Converged()
        return dss

    return solve


@pytest.fixture
def small(tmp_path):
    """A stiff 4.16 kV source, one line of 0.5 + j1 Ω and bus `b`, with more commands."""

    def load(*commands, after=""):
        path = tmp_path / "small.dss"
        path.write_text(SMALL.format("\n".join(commands)) + after)
        return load_feeder(path)

    return load


@pytest.fixture(scope="session")
def circuit():
    """One of the files in circuits/, by name."""
    return lambda name: load_feeder(Path(__file__).parent / "circuits" / f"{name}.dss")
