"""What a simulation changes in a user's model, so that all it relies on is in a known state."""

from feeders.elements import quoted
from feeders.engine import Engine
from feeders.errors import some
from feeders.extract import enabled, open_conductors
from feeders.settings import stray_controls

MODEL_BAND_PU = (0.7, 1.3)
"""In a simulation a feeder's load keeps its own model over at least this range of voltage."""

_SHUNTS = ("load", "pvsystem", "generator")
_PROTECTION = ("fuse", "relay", "recloser", "swtcontrol")
_DISPATCHERS = ("storage", "storagecontroller", "gendispatcher")


def drop_opened(engine: Engine) -> tuple[list[str], list[str]]:
    """Commands and warnings for loads and sources with an open conductor.

    OpenDSS leaves the current of such a load undefined, so its solution changes from run to run.
    """
    names = [name for kind in _SHUNTS for name in enabled(engine, kind) if open_conductors(engine)]
    if not names:
        return [], []
    warning = f"OpenDSS cannot solve {some(names, 'element')} with an open conductor: left out altogether."
    return [*(f"Disable {quoted(name)}" for name in names), "Init"], [warning]


def prepare(engine: Engine) -> tuple[list[str], list[str]]:
    """The commands for the circuit that `engine` holds, and a warning for each that a user would notice."""
    solution, read, (low, high) = engine.dss.Solution, engine.dss.Properties.Value, MODEL_BAND_PU
    commands, warnings = ["Set loadmult=1 loadmodel=powerflow algorithm=normal"], []
    if solution.LoadMult() != 1:
        warnings.append(
            f"The file sets loadmult={solution.LoadMult():g}, which scales its loads and not our devices."
        )
    if solution.LoadModel() != 1:
        warnings.append("The file sets loadmodel=admittance; in a simulation each load has its own model.")
    if solution.Year():
        warnings.append(f"The file sets year={solution.Year()}; a simulation leaves load growth out.")
        commands.append("Set year=0")
    if solution.ControlMode() > 0:  # the timed modes never act in a snapshot
        commands.append("Set controlmode=static")
    for kind in _SHUNTS:
        for name in enabled(engine, kind):
            edit = f"vminpu={min(float(read('vminpu')), low)} vmaxpu={max(float(read('vmaxpu')), high)}"
            if kind == "load" and read("model") in ("6", "7"):
                edit += f" model={1 if read('model') == '6' else 3}"
            commands.append(f"Edit {quoted(name)} {edit}")

    def of(kinds: tuple[str, ...]) -> list[str]:
        return [name for kind in kinds for name in enabled(engine, kind)]

    for names, consequence in (
        (of(_PROTECTION), "A simulation never operates the feeder's own {}."),
        (of(_DISPATCHERS), "A simulation has no schedule for storage or dispatch, and idles {}."),
        (
            stray_controls(engine),
            "A simulation holds series capacitors and second tapped windings, and idles {}.",
        ),
    ):
        if names:
            warnings.append(consequence.format(some(names, "element")))
            commands += [_idle(name) for name in names]
    timed = [name for name in enabled(engine, "capcontrol") if read("type").lower() in ("time", "follow")]
    if timed:
        warnings.append(f"Every step is a snapshot, so the clock stands still for {some(timed, 'control')}.")
    return commands, warnings


def _idle(element: str) -> str:
    if element.startswith("storage."):  # it stays, since an inverter control may name it
        return f"Edit {quoted(element)} dispmode=external %idlingkw=0 kw=0 kvar=0 state=idling"
    return f"Disable {quoted(element)}"
