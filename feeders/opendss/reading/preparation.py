"""What a simulation changes in a user's model, so that all it relies on is in a known state."""

from feeders.errors import some
from feeders.model.elements import quoted
from feeders.opendss.engine import TIME_DRIVEN, Engine
from feeders.opendss.reading.elements import SHUNT_CLASSES, enabled, open_conductors
from feeders.opendss.reading.settings import stray_controls

MODEL_BAND_PU = (0.7, 1.3)
"""Under one of our profiles a feeder's load keeps its own model over at least this range of voltage."""


def drop_opened(engine: Engine) -> tuple[list[str], list[str]]:
    """Commands and warnings for loads and sources with an open conductor.

    OpenDSS leaves the current of such a load undefined, so its solution changes from run to run.
    """
    names = [name for kind in SHUNT_CLASSES for name in enabled(engine, kind) if open_conductors(engine)]
    if not names:
        return [], []
    warning = f"OpenDSS cannot solve {some(names, 'element')} with an open conductor: left out altogether."
    return [*(f"Disable {quoted(name)}" for name in names), "Init"], [warning]


def prepare(engine: Engine, as_written: bool) -> tuple[list[str], list[str]]:
    """The commands for the circuit that `engine` holds, and a warning for each that a user would notice.

    With `as_written` the loads will follow their own shapes, and keep their models.
    """
    solution = engine.dss.Solution
    commands, warnings = ["Set loadmult=1 loadmodel=powerflow algorithm=normal"], []
    if solution.LoadMult() != 1:
        warnings.append(
            f"The file sets loadmult={solution.LoadMult():g}, which scales its loads and not our devices."
        )
    if solution.LoadModel() != 1:
        warnings.append("The file sets loadmodel=admittance; in a simulation each load has its own model.")
    if solution.Year():
        commands.append("Set year=0")  # it would grow our devices too
        if not as_written:
            warnings.append(f"The file sets year={solution.Year()}; only their own shapes grow its loads.")
    if solution.ControlMode() > 0:
        commands.append("Set controlmode=static")  # the timed modes never act in a snapshot
        if not (as_written and is_time_driven(engine)):
            warnings.append(
                "The file sets a timed controlmode. Here a control whose delay fits in a step ends within it."
            )
    for kind in ("monitor", "energymeter"):  # on a clock they would store every step
        commands += [f"BatchEdit {kind}..* enabled=no"] * any(enabled(engine, kind))
    if not as_written:
        commands += _widened(engine, warnings)
    if names := stray_controls(engine):
        warnings.append(
            "A simulation holds series capacitors and second tapped windings, and idles "
            f"{some(names, 'element')}."
        )
        commands += [f"Disable {quoted(name)}" for name in names]
    return commands, warnings


def is_time_driven(engine: Engine) -> bool:
    return bool(engine.dss.Solution.ControlMode() == TIME_DRIVEN)


def written_bands(engine: Engine) -> dict[str, tuple[float, float]]:
    """By load, the voltages outside which the file turns it into an impedance, if it is not one anyway."""
    read = engine.read
    return {
        name: (float(read("vminpu")), float(read("vmaxpu")))
        for name in enabled(engine, "load")
        if read("model") != "2"
    }


def _widened(engine: Engine, warnings: list[str]) -> list[str]:
    """So that a sag does not hide itself by turning loads into impedances."""
    read, (low, high), commands, changed = engine.read, MODEL_BAND_PU, [], []
    for kind in SHUNT_CLASSES:
        for name in enabled(engine, kind):
            edit = f"vminpu={min(float(read('vminpu')), low)} vmaxpu={max(float(read('vmaxpu')), high)}"
            if kind == "load" and read("model") in ("6", "7"):
                edit += f" model={1 if read('model') == '6' else 3}"
                changed.append(name)
            commands.append(f"Edit {quoted(name)} {edit}")
    if changed:
        warnings.append(
            f"Except under their own shapes, the fixed vars (model 6 or 7) of {some(changed, 'load')} "
            "follow the profile."
        )
    return commands
