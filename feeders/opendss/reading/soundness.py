"""Refuses a model that has no meaningful power flow, by the element at fault, before it is solved."""

import math

from feeders.errors import InputError
from feeders.opendss.engine import Engine
from feeders.opendss.reading.elements import enabled, numbers

_POSITIVE = {
    "vsource": ("basekv",),
    "transformer": ("kvs", "kvas", "taps"),
    "autotrans": ("kvs", "kvas", "taps"),
    "load": ("kv",),
    "generator": ("kv",),
    "pvsystem": ("kv", "kva"),
    "storage": ("kv", "kva"),
    "indmach012": ("kv", "kva"),
    "capacitor": ("kv",),
    "reactor": ("kv",),
}
_FINITE = {
    "vsource": ("pu", "angle"),
    "load": ("kw", "kvar"),
    "generator": ("kw", "kvar"),
    "pvsystem": ("pmpp", "irradiance"),
    "capacitor": ("kvar",),
}


def check_sound(engine: Engine, name: str) -> None:
    """`engine` holds the model called `name`."""
    _check_values(engine, name)
    _check_sources(engine, name)


def _check_values(engine: Engine, name: str) -> None:
    for keys, least, wanted in ((_POSITIVE, 0.0, "above zero"), (_FINITE, -math.inf, "a finite number")):
        for kind in keys:
            for element in enabled(engine, kind):
                for key in keys[kind]:
                    for value in numbers(engine, key):
                        if not least < value < math.inf:
                            raise InputError(
                                f"{name}: {element} has {key}={value:g}, which should be {wanted}."
                            )


def _check_sources(engine: Engine, name: str) -> None:
    solved_hz = engine.dss.Solution.Frequency()
    levels = {}
    for source in enabled(engine, "vsource"):
        (source_hz,), (levels[source],) = numbers(engine, "frequency"), numbers(engine, "pu")
        if not math.isclose(source_hz, solved_hz, rel_tol=1e-6):
            raise InputError(
                f"{name}: {source} has a frequency of {source_hz:g} Hz and the circuit is solved at "
                f"{solved_hz:g} Hz, where that source is a short circuit. Put 'Set DefaultBaseFrequency=...' "
                "before 'New Circuit', and give no other frequency."
            )
    if not levels:
        raise InputError(f"{name}: every voltage source is disabled, so nothing energises the feeder.")
    if not any(levels.values()):
        raise InputError(f"{name}: {', '.join(levels)} is at 0 pu, so nothing energises the feeder.")
