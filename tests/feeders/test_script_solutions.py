"""A flattened model builds the circuit that plain OpenDSS builds from the files, and writes nothing."""

import struct
from pathlib import Path

import opendssdirect
import pytest
from hypothesis import given
from hypothesis import strategies as st

import feeders
from feeders.errors import InputError
from feeders.opendss.script import read_script

HEAD = """New Circuit.c basekv=4.16 r1=0 x1=0.001 r0=0 x0=0.001
New Line.l bus1=sourcebus bus2=b r1=0.5 x1=1 r0=0.5 x0=1 c1=0 c0=0
New Load.x bus1=b kv=4.16 kw=500 kvar=100
Set VoltageBases=[4.16 0.48 0.416 0.208]
CalcVoltageBases
"""
REGULATOR = """New Transformer.r buses=[b r] kvs=[4.16 4.16] kvas=[5000 5000] xhl=0.01
New RegControl.r transformer=r winding=2 vreg=120 band=4 ptratio=20
CalcV
"""
DATA = {
    "p.csv": "120\n-340\n560\n\n560\n80\n",
    "q.csv": "-900\n20\n30\n40\n50\n60\n",
    "pq.csv": "100,10\n300,-70\n200,90\n",
    "hpq.csv": "0, 100, 10\n1.5, 300, 70\n4, 200, 90\n",
    "named.csv": "hour,p,q\n1,100,10\n2,300,70\n3,200,90\n",
    "stamped.csv": "2020-01-01 00:00,100\n2020-01-01 01:00,300\n",
    "curve.csv": "0.1 0.5\n0.5 0.8\n1 0.9\n",
    "growth.csv": "1,1.1\n2,1.2\n",
    "steps.txt": "100\n250\n",
    "states.txt": "0\n1\n",
    "names.txt": "pvsystem.p\n\n",
    "spectrum.csv": "1,100,0\n3,20,45\n",
    "p.sng": struct.pack("4f", 1, 100.1, 2, 300.7),
    "p.dbl": struct.pack("4d", 1, 100.1, 2, 300.7),
    "curve.dbl": struct.pack("4d", 0.1, 0.5, 1, 0.9),
}
PV = "New PVSystem.p bus1=b kv=4.16 pmpp=400 kva=450 irradiance=0.7"


@pytest.fixture(scope="module")
def dss():
    opendssdirect.Basic.AllowChangeDir(False)
    context = opendssdirect.NewContext()
    context.Basic.AllowEditor(False)
    return context


def write(folder, master, files=None):
    for name, content in {"master.dss": master, **(files or {})}.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / "master.dss"


def solve(dss, commands):
    for command in ("Clear", "Set DefaultBaseFrequency=60", *commands, "Set MaxIterations=100", "Solve"):
        dss.Text.Command(command)
    assert dss.Solution.Converged()
    circuit = dss.Circuit
    return circuit.AllElementNames(), circuit.AllNodeNames(), circuit.AllBusVolts(), circuit.AllBusMagPu()


def plain(dss, path):
    return solve(dss, [f'Redirect "{path}"'])


def flattened(dss, script):
    # Any file that a command wrote would land in the model's folder, where the tests look for it.
    return solve(dss, [f'Set DataPath="{script.path.parent}"', *script.commands])


def assert_same(ours, theirs):
    assert ours[:2] == theirs[:2]
    # Numbers from a file pass through text once more, which OpenDSS may round in the last place.
    assert ours[2] == pytest.approx(theirs[2], rel=1e-12, abs=1e-9)
    assert ours[3] == pytest.approx(theirs[3], rel=1e-12)


@pytest.mark.shared
@pytest.mark.parametrize(
    "master",
    [
        "13Bus/IEEE13Nodeckt.dss",
        "34Bus/ieee34Mod1.dss",
        "37Bus/ieee37.dss",
        "123Bus/IEEE123Master.dss",
        "8500-Node/Master.dss",
    ],
)
def test_the_published_models_solve_to_the_last_bit(dss, shared, master):
    path = shared / "feeders/opendss" / master
    script = read_script(path)
    assert script.warnings == ()
    assert solve(dss, script.commands) == plain(dss, path)
    expected = {}
    for bus in dss.Circuit.AllBusNames():
        dss.Circuit.SetActiveBus(bus)
        if dss.Bus.Coorddefined():
            expected[bus] = pytest.approx((dss.Bus.X(), dss.Bus.Y()), rel=1e-15)
    buses = set(dss.Circuit.AllBusNames())
    assert {bus: place for bus, place in script.coordinates.items() if bus in buses} == expected


@pytest.mark.parametrize(
    "path", sorted(Path(feeders.__file__).parent.glob("bundled/*.dss")), ids=lambda p: p.stem
)
def test_the_bundled_feeders_solve_to_the_last_bit(dss, path):
    script = read_script(path)
    assert script.warnings == ()
    assert solve(dss, script.commands) == plain(dss, path)
    assert set(script.coordinates) == set(dss.Circuit.AllBusNames())


def sized_by(shape):
    return f"New LoadShape.s {shape}\nNew Load.y bus1=b kv=4.16 kw=7 yearly=s"


CHANGES = [
    "n load.y 3 b 4.16 200 0.9",
    "New object=Load.y ph=1 b.2 2.4 kw=(50 2 *),kva=130\nm mo=2\nMORE vminp='0.9'",
    'New "Load.y z" bus1=b kv=4.16 kw=70\nEdit "Load.y z" kw=90',
    "New Load.l(r:p1-p2) bus1=b kv=4.16 kw=70",
    "Load.x.kw=900 0.8",
    "Edit Load.x\nx.kw=900\nkvar=5",
    "Select Line.l\n~ length=2",
    "? Line.l.length\n~ length=2",
    "Set object=Line.l\n~ length=2",
    "Set class=Line\nl.length=2",
    "New Load.y bus1=b kv=4.16\nBatchEdit Load.^x kw=40\n~ kw=700",
    "New Load.y bus1=b kv=4.16 kw=70\nDisable Load.*\nEnable Load.y\n~ kw=300",
    "New Line.m like=l bus1=sourcebus bus2=b\nOpen Line.m term=1\nClose Line.m 1 2",
    "Edit Load.x kw=900,,kvar=5",
    "Edit Load.x kw=(900) , kvar=5",
    "Edit Circuit.c pu=1.04\nEdit Load.typo kvar=1\nLoad.x.kw=900",
    "Clear\nNew Circuit.d 12.47 1.03\nNew Load.y bus1=sourcebus kw=900\nSet volt=[12.47]\nCalcV",
    "var @kw=300 @n=x @sum=(@kw 2 *) @bus=b\nEdit Load.@n kw=@SUM kvar=(@kw 3 /) bus1=@bus.1.2.3",
    "Set loadm=admittance 0.5",
    "Solve loadmult=0.4 mode=snap\nSet totaltime=0 ' a remark",
    "Set year=3 %growth=10",
    "SetkVBase bus=b kvll=4",
    REGULATOR + "Solve loadmult=5\nSet loadmult=3.5",
    REGULATOR + "Solve loadmult=5\nSet controlmode=off loadmult=1",
    "New EnergyMeter.m Line.l 1 peakcurrent=[50 50 50]\nEdit Load.x xfkva=500\nSolve\nAllocateLoads",
    "New Line.m b c length=0.1\nNew Line.n c d length=0.1\nNew Load.y 3 d 4.16 50\nNew EnergyMeter.m Line.l\n"
    "CalcV\nSolve\nReduce",
    sized_by("npts=6 mult=(file=p.csv) useactual=yes"),
    sized_by("npts=9 pmult=(file=p.csv)\n~ qmult=(file=q.csv) useactual=yes"),
    sized_by("npts=2 mult=[file=p.csv] useactual=true"),
    sized_by("npts=6 mult=(file=p.csv) qmult=(file=q.csv) action=normalize useactual=yes"),
    sized_by("npts=6 mult=(file=p.csv) qmult=[1 2 3] useactual=yes"),
    sized_by("npts=3 mult=[1 900 3] qmult=(file=q.csv) useactual=yes"),
    sized_by("npts=6 qmult=(file=q.csv) mult=(file=steps.txt) useactual=yes"),
    sized_by("npts=(2 3 *) csvfile=p.csv qmax=44 useactual=yes"),
    sized_by("npts=3 pqcsvfile=pq.csv useactual=yes"),
    sized_by("npts=3 interval=0 pqcsvfile=hpq.csv useactual=yes"),
    sized_by("3 1 (file=named.csv, col=2, header=yes) qmult=(file='named.csv' h=y column=3) useactual=y"),
    sized_by("npts=2 mult=(file=stamped.csv col=3) useactual=yes"),
    sized_by("npts=4 sngfile=p.sng useactual=yes"),
    sized_by("npts=2 interval=0 dblfile=p.dbl useactual=yes"),
    sized_by("npts=3 mult=(sng=p.sng) qmult=(dblfile=p.dbl) useactual=yes"),
    sized_by("npts=6 mult=(file=p.csv)\nBatchEdit LoadShape.^S useactual=yes"),
    sized_by("npts=6 mult=(file=p.csv) useactual=yes\nBatchEdit LoadShape..* useactual=no action=norm"),
    sized_by("npts=6 mult=(file=p.csv) useactual=yes") + "\nEdit LoadShape.s npts=2 mult=[1 2] useactual=no",
    sized_by(f"npts=6000 mult=[{'1 ' * 5990} 77 76] useactual=yes"),
    "New LoadShape.t npts=6 mult=(file=p.csv) useactual=yes\n" + sized_by("like=t qmult=(file=q.csv)"),
    "New LoadShape.t npts=6 mult=(file=p.csv)\n" + sized_by("like=t\n~ useactual=yes"),
    "New LoadShape.t npts=6 mult=(file=p.csv)\n" + sized_by("like=t action=normalize"),
    "New LoadShape.s npts=6 csvfile=p.csv useactual=y\nNew Generator.g bus1=b kv=4.16 duty=s",
    "New TShape.t npts=6 csvfile=p.csv\nNew PriceShape.c npts=3 interval=0 csvfile=pq.csv\n"
    f"New LoadShape.s npts=6 csvfile=p.csv\n{PV} daily=s tdaily=t",
    "New LoadShape.s npts=2 mult=(file=states.txt)\nNew Capacitor.k bus1=b kv=4.16 kvar=300 states=[0]\n"
    "New CapControl.k element=Line.l capacitor=k type=follow controlsignal=s\nSet hour=2",
    f"New XYCurve.e npts=9 csvfile=curve.csv\n{PV} effcurve=e",
    f"New XYCurve.e npts=2 dblfile=curve.dbl\n{PV} effcurve=e",
    f"New XYCurve.e npts=9\n~ xarray=(file=curve.csv) yarray=(file=curve.csv col=2)\n{PV} effcurve=e",
    "New GrowthShape.g npts=2 csvfile=growth.csv\nEdit Load.x growth=g\nSet year=2",
    "New Spectrum.h numharm=2 csvfile=spectrum.csv\nEdit Load.x spectrum=h kw=9",
    "New Capacitor.k bus1=b kv=4.16 numsteps=2 kvar=(file=steps.txt) states=(file=states.txt)",
    f"{PV}\nNew XYCurve.v npts=2 xarray=[0.9 1.1] yarray=[1 -1]\n"
    "New InvControl.i derlist=(file=names.txt) mode=voltvar vvc_curve1=v\nSet maxcontroliter=99",
]


@pytest.mark.parametrize("change", CHANGES, ids=lambda change: change[-70:])
def test_each_way_of_writing_a_change_gives_what_opendss_gives(dss, tmp_path, change):
    path = write(tmp_path, HEAD + change, DATA)
    expected, script = plain(dss, path), read_script(path)
    for file in tmp_path.iterdir():
        file.unlink()
    assert_same(flattened(dss, script), expected)
    assert not list(tmp_path.iterdir())
    assert expected != solve(dss, HEAD.splitlines())


@given(rows=st.lists(st.tuples(st.integers(-9, 9), st.integers(-9, 9)), min_size=1, max_size=12))
def test_a_load_takes_the_same_peak_from_any_shape(dss, tmp_path_factory, rows):
    table = "".join(f"{10 * kw},{10 * kvar}\n" for kw, kvar in [*rows, (1, 1)])
    shape = sized_by("npts=99 pqcsvfile=s.csv useactual=yes")
    path = write(tmp_path_factory.getbasetemp() / "any shape", HEAD + shape, {"s.csv": table})
    assert_same(solve(dss, read_script(path).commands), plain(dss, path))


def test_year_long_shapes_leave_short_commands(tmp_path):
    shapes = "".join(f"New LoadShape.n{n} npts=35040 mult = (file=../Year.csv)\n" for n in range(500))
    peak = sized_by("npts=35040 mult=(file=..\\year.csv) useactual=yes")
    path = write(tmp_path / "model", HEAD + shapes + peak, {"../year.csv": "0.5\n" * 35000 + "42\n" * 40})
    script = read_script(path)
    assert max(map(len, script.commands)) < 100
    assert "New LoadShape.s npts=1 interval=1.0 mult=[42] useactual=yes" in script.commands
    assert script.warnings == ()


def test_a_missing_shape_warns_unless_it_sizes_a_load(dss, tmp_path):
    script = read_script(write(tmp_path, HEAD + sized_by("npts=9 mult=(file=gone.csv) action=normalize")))
    assert "master.dss:6: There is no file 'gone.csv'" in script.warnings[0]
    solve(dss, script.commands)
    dss.Loads.Name("y")
    assert dss.Loads.kW() == 7
    with pytest.raises(InputError, match=r"master.dss:6: .*gone.csv.*takes its kW from this shape"):
        read_script(write(tmp_path, HEAD + sized_by("npts=9 mult=(file=gone.csv) useactual=yes")))


@pytest.mark.parametrize(
    ("change", "equivalent", "warning"),
    [
        ("Solve mode=yearly stepsize=15m number=35040 loadmult=0.5", "Solve loadmult=0.5", "mode=yearly"),
        ("Set mo=daily number=1\nSolve\nSolve\nSolve", "Solve", "mode=daily"),
        ("Set stepsize=1h y", "", "mode=y"),
        ("Solve mode=faultstudy\nSolve mode=harmonics\nSolveAll mode=M1", "Solve", "mode=harmonics, mode=m1"),
        (
            "New Generator.g b=b kv=4.16 model=6 usermodel=C:\\m.dll userd=(a=1)",
            "New Generator.g b=b kv=4.16",
            "m.dll",
        ),
        (
            "New Generator.g b=b kv=4.16 d=1 m.dll (a=1) s.dll",
            "New Generator.g b=b kv=4.16",
            "shaftmodel=s.dll",
        ),
        (
            "New Storage.s b=b kv=4.16\nStorage.s.dynadl=m.dll",
            "New Storage.s b=b kv=4.16",
            "storage.s (dynadll",
        ),
        (
            "New Generator.g b=b kv=4.16 dynamiceq=e\n~ damp=0 kw=9",
            "New Generator.g b=b kv=4.16 kw=9",
            "dynamiceq",
        ),
        (f"{PV} kvar=200 kvarLimit=50", f"{PV} kvar=200 kvarmax=50", "kvarlimit to kvarmax"),
        ("Edit Load.typo kw=1\nDisable Line.gone", "", "load.typo (master.dss:6), line.gone (master.dss:7)"),
        (sized_by("npts=6 csvfile=p.csv useactual=y"), "New Load.y 3 b 4.16 560 1", "blank rows"),
        ("New Fault.f bus1=b.1 r=50", "New Fault.f bus1=b.1 r=50", "defines a fault"),
        (sized_by("npts=3 csvfile=pq.csv useactual=y"), "New Load.y 3 b 4.16 300 1", "decimal commas"),
        (
            sized_by("npts=4 memorymapping=y dblfile=p.dbl useactual=y"),
            "New Load.y 3 b 4.16 300.7 1",
            "memory-mapped",
        ),
    ],
)
def test_what_is_changed_or_suspect_is_warned_of_once(dss, tmp_path, change, equivalent, warning):
    script = read_script(write(tmp_path, HEAD + change, DATA))
    assert sum(warning in sentence for sentence in script.warnings) == 1
    assert sum(command.startswith("Solve") for command in script.commands) <= 1
    ours = flattened(dss, script)
    assert (dss.Solution.ModeID(), dss.Solution.DblHour()) == ("Snap", 0)
    assert ours[3] == pytest.approx(solve(dss, (HEAD + equivalent).splitlines())[3], rel=1e-12)


def test_points_are_given_as_the_two_arrays_that_the_engine_survives(dss, tmp_path):
    script = read_script(write(tmp_path, f"{HEAD}New XYCurve.e npts=2 Points=[.1,.5  1,.9]"))
    assert "points" not in script.commands[-1]
    solve(dss, script.commands)
    assert (dss.XYCurves.XArray(), dss.XYCurves.YArray()) == ([0.1, 1], [0.5, 0.9])


REPORTS = """New EnergyMeter.m Line.l 1 save
New Monitor.v Line.l 1 0 save
Solve
sho voltages
exp voltages "{folder}/voltages.csv"
Save circuit dir="{folder}/saved"
Dump Line.l debug
Plot profile
Visualize currents Line.l
FileEdit master.dss
DOScmd echo hello
AlignFile master.dss
Distribute kw=10
CvrtLoadshapes
Rephase Line.l 1
_ShowControlQueue
Estimate
NewActor
Set edit=notepad demand=yes diverbose=yes trace=yes log=yes rec=yes query=yes parallel=yes
Set controlmode=static yes
Solve overloadreport=yes voltexception=yes casename=out
EnergyMeter.m.a=zonedump
BatchEdit EnergyMeter..* action=Save
New LoadShape.s npts=2 mult=[1 2] act=dblsave
~ action=(SngSave)
New TShape.t npts=1 temp=[1] minterval=1 d
var @do=show @how=s
@do losses
Edit LoadShape.s action=@how
RegControl.r.debug=yes
Select RegControl.r
~ tapdelay=2 true
Sample
CloseDI
Reset
Solve
"""


def test_loading_writes_nothing_and_says_so_once(dss, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script = read_script(write(tmp_path, HEAD + REGULATOR + REPORTS.format(folder=tmp_path)))
    assert flattened(dss, script)[3] == pytest.approx(
        solve(dss, (HEAD + REGULATOR).splitlines())[3], abs=1e-5
    )
    assert [path.name for path in tmp_path.iterdir()] == ["master.dss"]
    assert not any(word in " ".join(script.commands) for word in ("notepad", "save", "trace", "parallel"))
    (warning,) = script.warnings
    assert "action=save, show, export, save" in warning


CONVERTED = """Set EarthModel=Carson
New WireData.1/0_ACSR Rac=0.7 Runits=km GMRac=0.14 GMRunits=cm Diam=1.01 Radunits=cm normamps=230
New LineGeometry.g-1 nconds=2 nphases=1 reduce=y
~ cond=1 wire=1/0_ACSR x=0 h=9 units=m
~ cond=2 wire=1/0_ACSR x=0.2 h=8 units=m
New Line.l(r:b-pole) Units=km Length=0.3 bus1=b.2 bus2=pole.2 switch=n enabled=y phases=1 geometry=g-1
New Fuse.f monitoredobj=Line.l(r:b-pole) enabled=y ratedcurrent=65
New Transformer.tr(r:pole-lv) phases=1 windings=3 wdg=1 conn=wye bus=pole.2 Kv=2.4 kva=25 EmergHKVA=37 %r=0.5
~ wdg=2 conn=wye bus=lv.1.0 Kv=0.12 kva=25 %r=1 wdg=3 conn=wye bus=lv.0.2 Kv=0.12 kva=25 %r=1
~ XHL=2 XLT=1 XHT=2
New Loadshape.res npts=6 interval=0.25 mult = (file=p.csv) qmult = (file=q.csv)
New Load.home_1 conn=wye bus1=lv.1 kV=0.12 Vminpu=0.8 Vmaxpu=1.2 model=1 kW=4 kvar=1 Phases=1 yearly=res
New Line.tie bus1=b bus2=island switch=y
Open Line.tie 2
CalcV
"""


def test_a_converted_model_and_the_files_that_opendss_saves_of_it(dss, tmp_path):
    path = write(tmp_path, HEAD + CONVERTED, DATA)
    assert solve(dss, read_script(path).commands) == plain(dss, path)
    dss.Text.Command(f'Save Circuit dir="{tmp_path / "saved"}"')
    saved = tmp_path / "saved" / "Master.dss"
    assert solve(dss, read_script(saved).commands) == plain(dss, saved)


FOUR_WIRE = {
    "Model/Master.DSS": """Clear
Set DefaultBaseFreq=50
New Circuit.estate
New LineCode.lv nphases=4 units=km rmatrix=[.5|.05 .5|.05 .05 .5|.05 .05 .05 .5]
~ xmatrix=[.8|.7 .8|.7 .7 .8|.7 .7 .7 .8] cmatrix=[0|0 0|0 0 0|0 0 0 0]
Edit Vsource.Source BasekV=11 pu=1.03 ISC3=3000 ISC1=2500
Redirect Shapes.txt
BatchEdit LoadShape..* useactual=no
New Transformer.t buses=[sourcebus lv.1.2.3.4] conns=[delta wye] kvs=[11 .416] kvas=[200 200] sub=y
New Reactor.earth phases=1 bus1=lv.4 bus2=lv.0 r=2 x=0
New Line.l phases=4 bus1=lv.1.2.3.4 bus2=Straße.1.2.3.4 linecode=lv length=200 units=m
New Load.house phases=1 bus1=Straße.1.4 kv=.24 kw=9 pf=.95 yearly=house
Redirect Factors.Txt  !!! from an earlier allocation
New EnergyMeter.m LINE.L 1
Set VoltageBases=[11 .416]
Calcv
""",
    "Model/Shapes.txt": "New LoadShape.house npts=6 minterval=1 mult=(file=Profiles/House_1.txt) useactual=t",
    "Model/Factors.Txt": "Load.house.xfkva=25\nLoad.house.AllocationFactor=0.43",
    "Model/Profiles/House_1.txt": DATA["p.csv"],
}


def test_a_four_wire_50_hz_study_from_windows(dss, tmp_path):
    write(tmp_path / "linux", "", FOUR_WIRE)
    from_windows = {
        name.lower(): text.replace("Profiles/", "Profiles\\").replace("\n", "\r\n").encode("cp1252")
        for name, text in FOUR_WIRE.items()
    }
    run = r"""Compile [C:\Users\Jo\My Studies\Model\Master.dss]
        Energymeter.m.local=yes losses=no
        set mode=yearly number=1440 stepsize=1m demand=true
        solve
        closedi
        Plot monitor object= m1 channels=(1 3 5 )
        FileEdit @lastexportfile"""
    script = read_script(write(tmp_path / "windows", run, from_windows))
    ours = flattened(dss, script)
    assert dss.Solution.Frequency() == 50
    assert "straße.4" in ours[1]
    assert_same(ours, solve(dss, [f'Redirect "{tmp_path}/linux/Model/Master.DSS"', "Solve"]))
