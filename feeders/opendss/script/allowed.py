"""What a model may do while it is loaded. Any command or option that is not named here is skipped."""

from feeders.opendss.script.notes import Notes
from feeders.opendss.script.syntax import Parameter, is_yes, unquote

SKIPPED = "Skipped what only reports, writes files or serves another kind of study: {}."
_OTHER_MODE = (
    "The model's own study is not run, and each Solve in it is a snapshot, so a day starts without the "
    "stored energy and the taps that the study would leave: {}."
)
_CLOCK = "A day starts at midnight of load.day, and not at the time that the model sets: {}."
_NO_LIBRARY = (
    "Code from a DLL is never loaded, so these elements follow OpenDSS's built-in model and may behave "
    "differently: {}."
)

# Commands that change the circuit or its state and touch no file, apart from those that the reader
# interprets itself.
COMMANDS = {
    name.lower(): name
    for name in (
        *("Enable", "Disable", "Open", "Close", "Remove", "Reduce", "Reconductor", "MakePosSeq"),
        *("CalcVoltageBases", "SetkVBase", "SetLoadAndGenKV", "MakeBusList", "ReprocessBuses", "BuildY"),
        *("AllocateLoads", "Init", "Reset", "_InitSnap", "_SampleControls", "_DoControlActions"),
        *("_SolveNoControl", "_SolveDirect", "_SolvePFlow"),
    )
} | {"estimate": "AllocateLoads"}  # Estimate allocates the loads, then writes a report

_OPTIONS = {
    *("defaultbasefrequency", "basefrequency", "frequency", "voltagebases", "cktmodel", "earthmodel"),
    *("longlinecorrection", "allowduplicates", "zonelock", "keeplist", "keepload", "reduceoption", "zmag"),
    *("loadmult", "genmult", "loadmodel", "year", "%growth", "allocationfactors", "cfactors"),
    *("numallociterations", "algorithm", "tolerance", "maxiterations", "miniterations", "neglectloady"),
    *("controlmode", "maxcontroliter", "normvminpu", "normvmaxpu", "emergvminpu", "emergvmaxpu", "%normal"),
    *(
        "hour",
        "sec",
        "time",
        "pricesignal",
        "pricecurve",
        "defaultdaily",
        "defaultyearly",
    ),  # controls read them
}
_CLOCK_STEPS = {"number", "stepsize", "h"}

# An action is told by its first letter. The others that these classes have write a file or feed a report.
_ACTIONS = {
    "loadshape": {"n": "normalize"},
    "tshape": {},
    "priceshape": {},
    "monitor": {"c": "clear", "r": "reset"},
    "energymeter": {"a": "allocate", "c": "clear", "r": "reduce"},
}
_LIBRARIES = {"usermodel", "shaftmodel", "dynadll"}
_LIBRARY_MODEL = {"generator": "6", "pvsystem": "3", "storage": "3"}
_FOR_LIBRARIES_OR_DYNAMICS = {"userdata", "shaftdata", "dynadata", "dynamiceq", "dynout"}
SCREENED = frozenset({"action", "debugtrace", "model", *_LIBRARIES, *_FOR_LIBRARIES_OR_DYNAMICS})


def screen_option(name: str, value: str, notes: Notes) -> Parameter | None:
    """The option as it may be set, or None."""
    if name == "mode":
        mode = unquote(value).lower()
        if "snapshot".startswith(mode):
            return name, "snapshot"  # not idle: it resets the controls
        notes.add(_OTHER_MODE, f"mode={mode[:40]}")
    elif name in _OPTIONS:
        if name in ("hour", "sec", "time") and unquote(value).strip("0., "):
            notes.add(_CLOCK, f"{name}={value[:40]}")
        return name, value
    elif name not in _CLOCK_STEPS:
        notes.add(SKIPPED, f"set {name}")
    return None


def screen_property(kind: str, element: str, name: str, value: str, notes: Notes) -> Parameter | None:
    """One of the `SCREENED` properties as it may be set on `element` of the class `kind`, or None."""
    text = unquote(value).strip()
    if name == "action" and kind in _ACTIONS:
        if action := _ACTIONS[kind].get(text[:1].lower()):
            return name, action
        notes.add(SKIPPED, f"action={text[:40].lower()}")
    elif name == "debugtrace":
        if is_yes(value):
            notes.add(SKIPPED, name)
    elif name in _LIBRARIES or (name == "model" and text == _LIBRARY_MODEL.get(kind)):
        if text.lower() not in ("", "none"):
            notes.add(_NO_LIBRARY, f"{kind}.{element} ({name}={text[:200]})")
    elif name in _FOR_LIBRARIES_OR_DYNAMICS:
        notes.add(SKIPPED, name)
    else:
        return name, value
    return None
