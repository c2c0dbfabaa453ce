"""MATPOWER cases: their statements, their meaning, and every command on them."""

import cmath
import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat
from scipy.optimize import fsolve

import cosim
from cosim.cli import execute
from feeders.errors import InputError
from feeders.feeder import load_feeder
from feeders.importers.matpower.evaluation import evaluate

CASE = """function mpc = three
% Loads in kVA at a power factor, and impedances in ohms; it's all converted below.
mpc.version = '2';
mpc.baseMVA = 20/2;
mpc.bus = [ %% kVA
    1 3 0    0 0 0 1 1 0 11 1 1.1 0.9;
    2 1 1000 0 0 0 1 1 0 11 1 1.1 0.9
    7, 1, 2*250, 0, 0, 0, 1, 1, ... the rest
       0, 11, 1, 1.1, 0.9;
];
mpc.gen = [1 0 0 Inf -Inf 1.02 100 1 10 0];
mpc.branch = [
    1 2 1.5 2   0 4 0 0 0 0 1;
    2 7 2.5 1e0 0 0 0 0 0 0 1;
    1 7 1   1   0 0 0 0 0 0 0;
];
mpc.bus_name = {'Head; 100%'; 'O''Hare'; 'End'};
define_constants
pf = 0.8;
mpc.bus(:, QD) = mpc.bus(:, PD) * sin(acos(pf)) / 1e3;
mpc.bus(:, PD) = mpc.bus(:, PD) * pf / 1e3;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (mpc.bus(1, BASE_KV)^2 / mpc.baseMVA);
"""
PLAIN = """New Circuit.c bus1=1 basekv=11 pu=1.02 r1=0 x1=1e-7 r0=0 x0=1e-7
New Line.a bus1=1 bus2=2 r1=1.5 x1=2 c1=0 c0=0
New Line.b bus1=2 bus2=7 r1=2.5 x1=1 c1=0 c0=0
New Load.a bus1=2 kv=11 kw=800 kvar=600 vminpu=0.5
New Load.b bus1=7 kv=11 kw=400 kvar=300 vminpu=0.5
Set VoltageBases=[11]
CalcVoltageBases
"""


@pytest.fixture
def case(tmp_path):
    def write(text=CASE, name="three.m"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return write


def voltages(path):
    return cosim.check_feeder(path)["voltage_pu"]


def test_statements_convert_the_units(case):
    assert voltages(case()) == pytest.approx(voltages(case(PLAIN, "plain.dss")), abs=1e-7)
    ratings = {x.name: x.rating_a for x in load_feeder(case()).branches if x.kind == "line"}
    assert ratings == {"line.l1_2": pytest.approx(4000 / 11 / 3**0.5), "line.l2_7": None, "line.l1_7": None}


@pytest.mark.shared
@pytest.mark.parametrize(
    ("name", "losses_kw", "lowest_pu"), [("case33bw", 202.68, 0.91309), ("case69", 224.99, 0.90919)]
)
def test_published_cases(name, losses_kw, lowest_pu):
    figures = cosim.check_feeder(Path(__file__).resolve().parents[4] / f"shared/feeders/matpower/{name}.m")
    assert figures["losses_kw"] == pytest.approx(losses_kw, abs=0.005)
    assert figures["v_min_pu"] == pytest.approx(lowest_pu, abs=5e-6)


# Each value is that of GNU Octave 10.3.
STATEMENTS = [
    ("x = [1 -2, 3 - 1, 4-1 + 1 +5];", [[1, -2, 2, 4, 5]]),
    ("a = 2; x = [a (1) a' -a^2 2^-1 2^3^2];", [[2, 1, 2, -4, 0.5, 64]]),
    ("x = [\n1 2 ...\n -3\n4 5 - 1 6 % ]\n];", [[1, 2, -3], [4, 4, 6]]),
    ("x = 1;\n%{\nx = 2;\n%{\n%}\nx = 3;\n%}\nx = x + 1d1;", [[11]]),
    ("x = [1 2; 3 4]; x(end+1, :) = [5 6]; x(1, :) = []; x(:, 3) = x(:, 1)';", [[3, 4, 3], [5, 6, 5]]),
    ("x = [1 2; 3 4]; x(x(:, 1) > 1 & true, 2) = 0; x(2) = 9; x = x(:)';", [[1, 9, 2, 0]]),
    ("x = 1./[1 2].^2 * [1; 4] + sum([1 2; 3 4]) + max([3 9]);", [[15, 17]]),
    ("z = (3 + 4i) * 2; x = [real(z) imag(z') abs(z) round(-2.5)];", [[6, -8, 10, -3]]),
    ("x = []; for k = 5:-2:1, if k == 3, x(end+1) = 0; elseif k > 3 x(end+1) = k; else x(3) = -k; end, end",
     [[5, 0, -1]]),
    ("[n, ~] = size(ones(3, 2)); x = find([0 1 n]); return\nx = 0;", [[2, 3]]),
    ("a.t = [1 2]; b = a; b.t(1) = 5; x = [a.t b.t];", [[1, 2, 5, 2]]),
    ("[A, B, C, D, E, F, G, H, I, J, K, L] = idx_brch; x = [C K L];", [[3, 11, 14]]),
    ("x = 1; if 0\n x = unknown(3);\nend", [[1]]),
]  # fmt: skip


@pytest.mark.parametrize(("text", "expected"), STATEMENTS)
def test_statements_mean_what_they_do_in_matlab(text, expected):
    assert evaluate(text, "a.m")["x"].tolist() == expected


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("mpc = scale_load(2, mpc);", "scale_load is neither a variable"),
        ("system('touch made');", "system is neither"),
        ("!touch made", "not expected"),
        ("eval('mpc.baseMVA = 1')", "eval is neither"),
        ("load more.mat", "not expected"),
        ("while true, end", "`while` is not supported"),
        ("mpc.bus(:, PD) = mpc.bus(:, PD) / kilo;", "kilo is neither"),
        ("mpc.bus(:, PD) = [1 2];", "1 by 2 does not fit into 3 by 1"),
        ("x = mpc.bus(4, 1);", "index 4 lies outside"),
        ("x = mpc.bus / mpc.bus;", "whole matrices"),
        ("x = zeros(1e5);", "limit"),
        ("x = [1 2", "never closed"),
        ("x = sqrt(4);\nfunction y = sqrt(x)\ny = x;", "the file's own"),
    ],
)
def test_what_cannot_be_applied_is_refused_by_line(case, monkeypatch, tmp_path, line, reason):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=f"three.m:23: .*{reason}") as refusal:
        load_feeder(case(CASE + line))
    assert line.partition("\n")[0] in str(refusal.value)
    assert not (tmp_path / "made").exists()


def test_endless_work_is_refused(case, monkeypatch):
    monkeypatch.setattr("feeders.importers.matpower.evaluation.MAX_WORK", 1e6)
    with pytest.raises(InputError, match=r"three.m:23: .*more work"):
        load_feeder(case(CASE + "for a = 1:1e4, for b = 1:1e4, end, end"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2 7 2.5 1e0 0", "2 7 2.5 1e0", "three.m:14: .*10 columns, and others 11"),
        ("2 7 2.5", "2 8 2.5", "Row 2 of branch names bus 8"),
        ("2 1 1000", "1 1 1000", "Row 2 of bus has the number 1"),
        ("2 1 1000", "2 1 NaN", "Row 2 of bus has nan for PD"),
        ("pf = 0.8", "pf = 80", "Row 2 of bus has a complex number in column 4"),
    ],
)
def test_a_wrong_table_is_named(case, old, new, message):
    with pytest.raises(InputError, match=message):
        load_feeder(case(CASE.replace(old, new)))


def test_mat_files_and_version_1(case, tmp_path):
    fields = evaluate(CASE, "three.m")["mpc"]
    loose = {key: fields[key] for key in ("baseMVA", "bus", "gen", "branch")}
    savemat(tmp_path / "struct.mat", {"mpc": loose | {"version": "2"}}, do_compression=True)
    savemat(tmp_path / "loose.MAT", loose, appendmat=False)
    first = CASE.replace("mpc.", "").replace("function mpc", "function [baseMVA, bus, gen, branch]")
    for path in (tmp_path / "struct.mat", tmp_path / "loose.MAT", case(first, "first.m")):
        assert voltages(path) == pytest.approx(voltages(case()), abs=1e-12)
    with pytest.raises(InputError, match=r"version 7.3 .*save\('-v7'"):
        load_feeder(case("MATLAB 7.3 MAT-file", "new.mat"))
    with pytest.raises(InputError, match="damaged"):
        load_feeder(case("# Created by Octave", "text.mat"))


@pytest.mark.parametrize(("kv", "warning"), [(12.5, "keep the reactive power"), (0, "transmission network")])
@pytest.mark.parametrize("shift", [0, -4, 30])
def test_a_meshed_case_obeys_the_branch_model(case, kv, warning, shift):
    """Against the equations of MATPOWER's manual, solved by SciPy."""
    branches = [(1, 2, 0.02, 0.06, 0.05, 0, 0), (3, 2, 0.01, 0.3, 0.04, 0.96, shift),
                (1, 3, 0.03, 0.3, 0, 0, 0), (3, 4, 0.02, 0.05, 0.02, 0, 0)]  # fmt: skip
    rows = "; ".join("{} {} {} {} {} 0 0 0 {} {} 1".format(*branch) for branch in branches)
    text = f"""mpc.baseMVA = 100;
        mpc.bus = [1 3 0 0 0 0 1 1 5 {kv}; 2 1 40 10 2 15 1 1 0 {kv}; 3 2 10 5 0 0 1 1 0 {kv}
                   4 2 30 10 0 -5 1 1 0 {kv}; 5 4 9 9 0 0 1 1 0 {kv}];
        mpc.gen = [1 0 0 0 0 1.03 100 1; 3 20 0 0 0 1.01 100 1; 4 50 0 0 0 1.1 100 0; 2 5 3 0 0 1.2 100 1];
        mpc.branch = [{rows}];"""
    admittance = np.diag([0, 0.02 + 0.15j, 0, -0.05j])
    for first, second, r, x, b, tap, degrees in branches:
        y, ratio = 1 / complex(r, x), cmath.rect(tap or 1, math.radians(degrees))
        block = [[(y + 0.5j * b) / abs(ratio) ** 2, -y / ratio.conjugate()], [-y / ratio, y + 0.5j * b]]
        admittance[np.ix_([first - 1, second - 1], [first - 1, second - 1])] += block

    def phasors(x):
        return np.array([1.03, x[3], 1.01, x[4]]) * np.exp(1j * np.array([0, *x[:3]]))

    def mismatch(x):
        power = phasors(x) * (admittance @ phasors(x)).conj() + [0, 0.35 + 0.07j, -0.1, 0.3 + 0.1j]
        return [*power.real[1:], *power.imag[[1, 3]]]

    expected = phasors(fsolve(mismatch, [0, 0, 0, 1, 1], xtol=1e-12))
    figures = cosim.check_feeder(case(text))
    assert [figures["voltage_pu"][f"{k}.2"] for k in (1, 2, 3, 4)] == pytest.approx(abs(expected), abs=1e-6)
    slack_kw = 1e5 * (expected * (admittance @ expected).conj())[0].real
    assert figures["substation_kw"] == pytest.approx(slack_kw, abs=0.1)
    assert all(x in " ".join(figures["warnings"]) for x in (warning, "load d5", "generators at buses 4"))


def test_convert_writes_what_plain_opendss_solves(case, plain, tmp_path, capsys):
    out = tmp_path / "out" / "Master.dss"
    assert execute(["convert", str(case()), "--out", str(out), "--json"]) == 0
    figures = json.loads(capsys.readouterr().out)
    dss = plain(*out.read_text().splitlines(), "Solve")
    assert min(dss.Circuit.AllBusMagPu()) == pytest.approx(figures["v_min_pu"], abs=1e-7)
    assert "! O'Hare" in out.read_text()
    assert voltages(out) == voltages(case())
    for source, target, message in (
        (case(), out, "exists"),
        (case(), case(), "End its"),
        (out, "a.dss", "needs no"),
    ):
        with pytest.raises(InputError, match=message):
            cosim.convert(source, target, force=target != out)


def test_a_run_warns_and_its_folder_outlives_the_case(case, tmp_path, capsys):
    path, folder = case(), str(tmp_path / "run")
    flags = ["--set", "time.step_minutes=60", "--no-report", "--json"]
    assert execute(["run", str(path), "--out", folder, *flags]) == 0
    summary, lowest = json.loads(capsys.readouterr().out), min(voltages(path).values())
    assert summary["v_min_pu"] == pytest.approx(lowest, abs=1e-6)
    assert any("uncoupled phases" in warning for warning in summary["warnings"])
    path.unlink()
    step = cosim.export_step(folder, 3, tmp_path / "step.dss")
    assert min(voltages(step).values()) == pytest.approx(lowest, abs=1e-6)


def test_an_edited_case_is_read_again(case):
    before = cosim.check_feeder(case())["load_kw"]
    assert cosim.check_feeder(case(CASE.replace("pf = 0.8", "pf = 0.4")))["load_kw"] == pytest.approx(
        before / 2
    )
