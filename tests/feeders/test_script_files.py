"""Finding a model's files, reading its coordinates, and refusing what is wrong or too large."""

import gzip
import os
import random
import struct
import subprocess
import sys
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from feeders.errors import InputError
from feeders.opendss.script import limits, read_script

HEAD = "New Circuit.c\n"


def write(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())


@pytest.fixture
def read(tmp_path):
    def read(master, files=None):
        write(tmp_path / "my feeder", {"master.dss": HEAD + master, **(files or {})})
        return read_script(tmp_path / "my feeder" / "master.dss")

    return read


def test_importing_the_reader_loads_no_engine():
    check = "import sys, feeders.opendss.script; sys.exit(bool({'scipy', 'dss'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0


@pytest.mark.parametrize(
    "command",
    [
        r'Redirect "sub DIR\LOADS.DSS"',
        r"red 'Sub Dir/Loads.dss' ! a comment",
        r"COMPILE (.\sub dir\loads)",
        r"Redirect file=[..\My Feeder\sub dir\\loads.dss]",
        r"Redirect {Sub Dir\Loads.dss}",
        r"Redirect Sub Dir\Loads.dss // no quotes",
        'cd "SUB DIR"\nRedirect loads.dss',
        "Set DataPath=(sub dir\\)\nRedirect loads.dss",
        'var @where="sub dir\\loads"\nRedirect @where.dss',
    ],
)
def test_a_redirect_is_found_as_on_windows(read, command):
    script = read(command, {"Sub Dir/Loads.dss": "! loads\n\nNew Load.a kW=1", "Sub Dir/loads/x": ""})
    assert script.commands == ("New Circuit.c", "New Load.a kw=1")
    assert script.origins == ("master.dss:1", "Sub Dir/Loads.dss:3")
    assert script.warnings == ()


@pytest.mark.parametrize(
    ("command", "element"),
    [
        (r"Redirect C:\Users\Ana\study\loads.dss", "beside"),
        (r"Redirect D:\study\Case2\Loads.dss", "below"),
        (r"Redirect \\server\share\common\loads.dss", "above"),
        (r"Compile (C:\Program Files (x86)\OpenDSS\loads.dss)", "beside"),
        ("Redirect /home/nobody/study/loads.dss", "beside"),
        ('cd "C:\\study\\case2"\nRedirect loads.dss', "below"),
        ("Set datapath=C:\\results\nRedirect loads.dss", "beside"),
    ],
)
def test_a_path_from_another_machine_is_matched_with_a_warning(read, command, element):
    places = {"beside": "loads.dss", "below": "case2/loads.dss", "above": "../common/loads.dss"}
    script = read(command, {path: f"New Load.{name}" for name, path in places.items()})
    assert script.commands[1:] == (f"New Load.{element}",)
    assert len(script.warnings) == 1


def test_compile_changes_the_folder_and_redirect_does_not(read):
    files = {"a/first.dss": "", "a/next.dss": "New Load.inner", "next.dss": "New Load.outer"}
    assert read("Redirect a/first.dss\nRedirect next.dss", files).commands[-1] == "New Load.outer"
    assert read("Compile a/first.dss\nRedirect next.dss", files).commands[-1] == "New Load.inner"


def test_names_that_differ_only_in_case_are_not_guessed_between(read, tmp_path):
    files = {"Loads.dss": "New Load.a", "LOADS.dss": "New Load.b"}
    script = read("Redirect Loads.dss", files)
    if len(os.listdir(tmp_path / "my feeder")) < 3:
        pytest.skip("this file system ignores case")
    assert script.commands[-1] == "New Load.a"
    with pytest.raises(InputError, match=r"master.dss:2: .*LOADS.dss or Loads.dss"):
        read("Redirect loads.dss", files)


def test_comments_go_and_lost_text_is_reported(read):
    script = read(
        "/* New Load.a\nNew Load.b\n*/ New Load.c\n  /* one line */\n// New Load.d\n"
        "New Load.e kw=1!kw=2\n! between\n~kvar=2 // kvar=3\nmore pf=1,,kw=5\n/*\nNew Load.f"
    )
    assert script.commands[1:] == ("New Load.e kw=1", "~ kvar=2", "~ pf=1")
    (warning,) = script.warnings
    assert all(part in warning for part in ("*/ (master.dss:4)", "'kw=5'", "unclosed /* (master.dss:11)"))


def test_pasted_blanks_and_joined_files(read):
    script = read("New\xa0Load.a\u2003bus1=b\u200b\r\x1a\ufeffNew Load.b\x0c\r\n\x1a\x00\x00")
    assert script.commands[1:] == ("New Load.a bus1=b", "New Load.b")


@pytest.mark.parametrize("byte", "\x00\x01\x07\x10\x1b")
@pytest.mark.parametrize(
    "lines",
    [
        "New Load.a bus1=b kw=9 ! a#b kw=3",
        "New Load.a bus1=b kw=9 //" + "#" * 500,
        "/* a\n###\n# */\nNew Load.a bus1=b kw=9",
        "New Line.# bus1=b bus2=b#\nNew Load.a# bus1=b# kw=4\nNew Load.a#x bus1=b# kw=5",
    ],
    ids=["comment", "padded", "block", "names"],
)
def test_control_bytes_that_opendss_reads_give_its_circuit(tmp_path, byte, lines):
    import opendssdirect

    text = f"{HEAD}New Line.l bus1=sourcebus bus2=b\n{lines}\nNew Load.z bus1=b kw=1\n".replace("#", byte)
    write(tmp_path, {"master.dss": text})
    circuits = []
    for commands in ([f'Redirect "{tmp_path}/master.dss"'], read_script(tmp_path / "master.dss").commands):
        engine = opendssdirect.NewContext()
        for command in (*commands, "Solve"):
            engine.Text.Command(command)
        circuits.append((engine.Circuit.NumBuses(), [load.kW() for load in engine.Loads]))
    assert circuits[0] == circuits[1]
    assert sum(circuits[1][1]) == 10


def test_a_control_byte_that_opendss_refuses_is_shown_at_its_line(read):
    with pytest.raises(InputError, match=r"master.dss:4: '␀New' is not an OpenDSS command"):
        read("New Load.a bus1=b kv=12.47 kw=100\nNew Load.b bus1=b kv=12.47 kw=100\n\x00New Load.c")


@pytest.mark.parametrize(
    "content",
    [
        random.Random(1).randbytes(5000),
        gzip.compress(b"New Load.a bus1=b kw=1\n" * 50, mtime=0),
        struct.pack("<24f", *(hour / 24 for hour in range(24))),
        b"%PDF-1.7\n1 0 obj\nstream\n" + random.Random(2).randbytes(2000),
    ],
    ids=["random", "gzip", "floats", "pdf"],
)
def test_a_binary_file_is_named_as_one(read, content):
    with pytest.raises(InputError, match=r"other.dss is a binary file"):
        read("Redirect other.dss", {"other.dss": content})


def test_a_code_page_is_assumed_with_a_warning_only_where_it_spells_a_name(read):
    assert read("Redirect a.dss", {"a.dss": "New Load.a ! Süd".encode("cp1252")}).warnings == ()
    script = read("Redirect a.dss", {"a.dss": "New Load.Süd".encode("cp1252")})
    assert script.commands[-1] == "New Load.Süd"
    assert "Windows-1252" in script.warnings[0]


def test_only_the_last_circuit_is_kept_with_the_frequency_that_outlives_clear(read):
    script = read("Set DefaultBaseFreq=50\nSetBusXY old 1 2\nClear\nNew Circuit.d")
    assert script.commands == ("Set defaultbasefrequency=50", "New Circuit.d")
    assert script.coordinates == {}
    assert "master.dss:4" in script.warnings[0]


@pytest.mark.parametrize(
    "rows",
    [
        "A, 1.5, -2\nb2,3,4.25,extra\n",
        "! map\nA 1.5 -2 ! pole\n\n// more\nB2\t3\t4.25\n,,\n",
        'Feeder 7\nBus,X,Y\n"A","1.5","-2"\nb2.1.2,3,425e-2',
        "Bus;X;Y\r\nA;1,5;-2\r\nb2;3;4,25\r\n;;\r\n",
        "A\t1,5\t-2\nb2\t3\t4,25".encode("utf-16"),
    ],
)
def test_coordinate_files(read, rows):
    script = read("BusCoords XY.csv", {"xy.CSV": rows})
    assert (script.coordinates, script.warnings) == ({"a": (1.5, -2), "b2": (3, 4.25)}, ())
    assert script.commands == ("New Circuit.c",)


def test_latitude_comes_first_and_later_positions_win(read):
    script = read("LatLongCoords g.txt\nSetBusXY B y=(1 2 +) x=9", {"g.txt": "a -33.9 151.2\nb 0 0"})
    assert script.coordinates == {"a": (151.2, -33.9), "b": (9, 3)}


def test_bad_coordinates_only_warn(read):
    script = read("BusCoords gone.csv\nBusCoords xy.csv", {"xy.csv": "b,nan,1\na,1,2\nc,,\nd,1"})
    assert script.coordinates == {"a": (1, 2)}
    assert "gone.csv is missing (master.dss:2), xy.csv:1, xy.csv:3, xy.csv:4" in script.warnings[0]


@pytest.mark.parametrize(
    ("master", "message"),
    [
        ("\nRedirect Lodes.dss", r"^master.dss:3: .*'Lodes.dss'.*Did you mean 'Loads.dss'"),
        ("Redirect Loads.dss", r"^Loads.dss:2: 'Nwe' is not an OpenDSS command.*'new'"),
        ("New Laod.a", r"master.dss:2: 'laod' is not an OpenDSS class.*'load'"),
        ("New Load.a kwatt=1", "'kwatt' is not a property of load"),
        ("New Load a", "class.name"),
        ("New Load.a like=b 5", "no property left for the value 5"),
        ("Set lodmult=1", "'lodmult' is not an OpenDSS option.*'loadmult'"),
        ("New Load.abc\nLoad.abd.kw=1", r"master.dss:3: load.abd is not defined.*'abc'"),
        ("Clear\n~ kw=1", "continues an element"),
        ("Clear", "defines no circuit"),
        ("var a=1", "begins with @"),
        ("SetBusXY x=1", "names no bus"),
        ("BatchEdit LoadShape.*a useactual=no", "regular expression"),
        ("Redirect master.dss", "cycle: master.dss -> master.dss"),
        ("Redirect a.dss", r"^b.dss:1: .*cycle: a.dss -> b.dss -> a.dss"),
        ("Redirect book.xlsx", "book.xlsx is a binary file"),
        ("Redirect cut.dss", "cut.dss starts as UTF-16 text but is damaged"),
        ("New XYCurve.e xarray=[1 2]", "xarray comes before npts"),
        ("New XYCurve.e points=[1 2 3]", "pairs"),
        ("New XYCurve.e npts=2 csvfile=tabel.csv", r"master.dss:2: .*Did you mean 'table.csv'"),
        ("New XYCurve.e npts=2 csvfile=table.csv", "table.csv:1 has 'x' for a number.*heading"),
        ("New XYCurve.e npts=9 xarray=(file=table.csv header=y)", "table.csv:3 has '' for a number"),
        ("New XYCurve.e npts=9 xarray=(file=table.csv col=3)", "table.csv has no column 3"),
        ("New XYCurve.e npts=9 xarray=(file=table.csv col=0)", "no column 0"),
        ("New XYCurve.e npts=9 xarray=(file=empty.csv)", "holds no numbers"),
        ("New XYCurve.e npts=9 xarray=(file=nan.csv)", "not a finite number"),
        ("New LoadShape.s npts=2e9 mult=[1]", "master.dss:2: npts=2e9 .* limit"),
    ],
)
def test_errors_name_the_place_and_the_cause(read, master, message):
    files = {
        "Loads.dss": "\nNwe Load.a",
        "a.dss": "Redirect b.dss",
        "b.dss": "Redirect A.DSS",
        "book.xlsx": b"PK\x03\x04\x14\x00\x06\x00\x08\x00\x00\x00!\x00b\xee\x9dh^\x01",
        "cut.dss": "New".encode("utf-16")[:-1],
        "table.csv": "x,y\n1,2\n\n3,4",
        "empty.csv": "\n",
        "nan.csv": "1\nNaN",
    }
    with pytest.raises(InputError, match=message):
        read(master, files)


def test_a_master_that_is_missing_or_a_folder(tmp_path):
    write(tmp_path, {"Master.dss": HEAD})
    with pytest.raises(InputError, match=r"no file .*Did you mean 'Master.dss'"):
        read_script(tmp_path / "mastre.dss")
    with pytest.raises(InputError, match="no file"):
        read_script(tmp_path / "Master.dss" / "x.dss")
    with pytest.raises(InputError, match="not an ordinary file"):
        read_script(tmp_path)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="there are no named pipes here")
def test_a_pipe_is_refused_without_waiting_on_it(read, tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match=r"master.dss:2: .*not an ordinary file"):
        read("Redirect ../pipe")


def test_redirects_may_nest_up_to_the_limit(read):
    depth = limits.MAX_REDIRECT_DEPTH
    files = {f"{level}.dss": f"Redirect {level + 1}.dss" for level in range(depth)} | {
        f"{depth}.dss": "Solve"
    }
    assert read("Redirect 1.dss", files).commands[-1] == "Solve"
    with pytest.raises(InputError, match=f"deeper than the limit of {depth}"):
        read("Redirect 0.dss", files)


def test_a_billion_redirects_with_no_cycle_are_refused(read):
    files = {f"{level}.dss": f"Redirect {level + 1}.dss\n" * 2 for level in range(30)} | {"30.dss": ""}
    with pytest.raises(InputError, match=r"30.dss is read more than the limit"):
        read("Redirect 0.dss", files)


@pytest.mark.parametrize(
    ("limit", "value", "master"),
    [
        ("MAX_FILE_BYTES", 100, "!" * 100),
        ("MAX_TOTAL_BYTES", 300, "Redirect a.dss\n" * 9),
        ("MAX_TOTAL_BYTES", 300, "var @a=xxxxxxxxxx\n" + "var @a=@a.x\n" * 12),
        ("MAX_FILE_LINES", 50, "\n" * 50),
        ("MAX_COMMANDS", 10, "Redirect a.dss\n" * 5),
        (
            "MAX_COMMANDS",
            10,
            "New LoadShape.a\nNew LoadShape.b\n" + "BatchEdit LoadShape..* useactual=n\n" * 3,
        ),
        ("MAX_REPEATED_COMMANDS", 3, "Redirect a.dss\n" * 5),
        ("MAX_SOLVES", 3, "Solve\n" * 4),
        ("MAX_LINE_GROWTH_CHARS", 15, "var @a=1234567890\nSet voltagebases=[@a @a]"),
    ],
)
def test_limits(read, monkeypatch, limit, value, master):
    files = {"a.dss": "Set loadmult=1 maxiterations=20"}
    read(master, files)
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(InputError, match=rf"\b{value}\b"):
        read(master, files)


WORDS = """New Edit ~ Set Solve BatchEdit Select Open var ? Redirect BusCoords SetBusXY cd Clear Show Load.a
    LoadShape.s LoadShape.t XYCurve.e Circuit.d Load.a.kw=1 npts=2 npts=x like=s like=e useactual=y daily=s
    mult=(file=n.csv) qmult=[1 csvfile=n.csv dblfile=n.csv points=[1,2] interval=0 hour=[1] action=d mode=y
    @a=@a @a n.csv .. C:\\ = , ( " ! 1 inf""".split()  # noqa: SIM905


@settings(max_examples=200)
@given(lines=st.lists(st.lists(st.sampled_from(WORDS), max_size=6).map(" ".join), max_size=4))
def test_any_script_gives_commands_without_files_or_a_message(tmp_path_factory, lines):
    folder = tmp_path_factory.getbasetemp() / "any script"
    start = "New LoadShape.s npts=2 useactual=y\nNew Load.a daily=s\nEdit LoadShape.s "
    write(folder, {"m.dss": HEAD + start + "\n".join(lines), "n.csv": "1,2\n3,4\n5,6\n"})
    with suppress(InputError):
        script = read_script(folder / "m.dss")
        assert len(script.commands) == len(script.origins)
        edits = [command for command in script.commands if command.startswith(("New", "Edit", "~", "Set "))]
        assert not any("=(file=" in command or " csvfile=" in command for command in edits)
