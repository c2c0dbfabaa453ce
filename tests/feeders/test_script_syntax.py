"""Our reading of OpenDSS's language, held to the engine's own parser and lists of names."""

from contextlib import suppress

import opendssdirect
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from feeders.errors import InputError
from feeders.opendss.script.encoding import decode
from feeders.opendss.script.syntax import join, number, quote, split, unquote
from feeders.opendss.script.vocabulary import COMMANDS, OPTIONS, PROPERTIES

PIECES = [*"  \t==,!/()[]{}\"'", "//", "kw", "b.1", "2", "é", "kw=2 ", "x=(1 2)", ' y="a,b" ']
LINES = st.lists(st.sampled_from(PIECES), max_size=14).map(lambda pieces: "".join(pieces).strip())


@pytest.fixture(scope="module")
def dss():
    opendssdirect.Basic.AllowChangeDir(False)
    return opendssdirect.NewContext()


def engine_parameters(dss, line):
    dss.Parser.CmdString(line)
    found = []
    while (pair := (dss.Parser.NextParam(), dss.Parser.StrValue()))[1]:
        found.append(pair)
    return found


@settings(max_examples=400)
@given(line=LINES)
@example(line="kw=(5) , kvar=3")
@example(line="kw=5 , kvar = 3 ! kva=9")
@example(line="bus1= kv=4.16")
@example(line='file="a!b//c" x=1/2//3')
def test_a_line_splits_as_in_opendss_and_survives_rewriting(dss, line):
    parameters, _ = split(line)
    expected = engine_parameters(dss, line)
    assert [(name, unquote(value)) for name, value in parameters] == expected
    named = [("p", value) for _, value in parameters]
    assert engine_parameters(dss, join("", named)) == [("p", value) for _, value in expected]


@given(text=LINES.filter(lambda text: text and "}" not in text))
def test_quoted_text_reaches_opendss_as_one_value(dss, text):
    assert engine_parameters(dss, f"a={quote(text)} b=1") == [("a", text), ("b", "1")]


def test_commands_and_options_are_the_engines(dss):
    executive = dss.Executive
    assert COMMANDS.names == tuple(executive.Command(i + 1).lower() for i in range(executive.NumCommands()))
    assert OPTIONS.names == tuple(executive.Option(i + 1).lower() for i in range(executive.NumOptions()))


def test_properties_are_the_engines(dss):
    dss.Text.Commands(["Clear", "New Circuit.c"])
    found = {}
    for kind in dss.Basic.Classes():
        with suppress(dss.DSSException):  # a control complains that it has nothing to control
            dss.Text.Command(f"New {kind}.x")
        dss.Basic.SetActiveClass(kind)
        dss.ActiveClass.First()
        found[kind.lower()] = tuple(name.lower() for name in dss.Element.AllPropertyNames())
    assert {kind: names.names for kind, names in PROPERTIES.items()} == found


def test_every_abbreviation_of_a_load_property_means_what_it_does_to_opendss(dss):
    names = PROPERTIES["load"]

    def outcome(word):
        dss.Text.Commands(["Clear", "New Circuit.c"])
        try:
            dss.Text.Command(f"New Load.x {word}=2")
        except dss.DSSException as error:
            return error.args[1].splitlines()[0]
        return dss.Element.ToJSON()

    expected = {name: outcome(name) for name in names.names}
    for word in {name[:length].upper() for name in names.names for length in (1, 2, 3, 5)}:
        assert outcome(word) == expected[names.find(word)], word


@pytest.mark.parametrize(
    ("names", "word", "meaning"),
    [
        (COMMANDS, "SHO", "show"),
        (COMMANDS, "s", "select"),
        (COMMANDS, "set", "set"),
        (COMMANDS, "exp", "export"),
        (COMMANDS, "calcv", "calcvoltagebases"),
        (COMMANDS, "solved", None),
        (OPTIONS, "edit", "editor"),
        (OPTIONS, "h", "h"),
        (OPTIONS, "demand", "demandinterval"),
    ],
)
def test_abbreviations(names, word, meaning):
    assert names.find(word) == meaning


def test_sums_in_reverse_polish():
    assert number("(24 60 * 40 - 2 /)") == 700
    with pytest.raises(InputError, match="not a number"):
        number("(1 0 /)")


@given(
    lines=st.lists(st.text("abc =.éß€", min_size=1).map("New ".__add__), min_size=1, max_size=5),
    codec=st.sampled_from(["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    file_end=st.sampled_from(["", "\x1a"]),
)
def test_text_is_the_same_however_it_was_saved(lines, codec, line_end, file_end):
    lines = [line.replace("ß€", "ß €").replace("é€€", "é €€") for line in lines]  # these are also UTF-8
    saved = ("! a first line\n" + "\n".join(lines)).replace("\n", line_end) + file_end
    assert decode(saved.encode(codec), "a.dss").split("\n")[1:] == lines


def test_a_legacy_comment_does_not_change_a_name_or_end_a_line():
    data = "New Load.x bus1=Süd ! ".encode() + "45° … kw=9".encode("cp1252")
    assert decode(data, "a.dss") == "New Load.x bus1=Süd ! 45° … kw=9"
