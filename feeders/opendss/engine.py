"""The one door to OpenDSS: a private context that starts clean and is used again afterwards."""

import ctypes
import itertools
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from feeders.errors import InputError
from feeders.model.elements import Setting

Status = Literal["converged", "unsettled", "diverged"]
"""`unsettled`: the power flow converged, but the feeder's own controls never stopped moving."""

RESET = ("Clear", "Set DefaultBaseFrequency=60")  # the frequency survives Clear
CONTROLS_OFF, STATIC, TIME_DRIVEN = -1, 0, 2
"""Values of OpenDSS's `controlmode`."""
_CONTROLS_UNSETTLED = 485

_idle: list[Any] = []


class Engine:
    """An OpenDSS context. `dss` is the OpenDSSDirect interface to it."""

    def __init__(self) -> None:
        # A context is never fully freed, so closed ones wait here for the next user.
        try:
            self.dss = _idle.pop()
        except IndexError:
            self.dss = _new_context()

    def close(self) -> None:
        if self.dss is not None:
            self.dss.Text.Command("Clear")
            _idle.append(self.dss)
            self.dss = None

    def load(self, commands: Sequence[str], origins: Sequence[str] = ()) -> None:
        """Build a circuit from nothing. `origins` says where each command was written."""
        self.run(RESET)
        self.run(commands, origins)

    def run(self, commands: Sequence[str], origins: Sequence[str] = ()) -> None:
        send = self.dss.Text.Command
        for index, command in enumerate(commands):
            try:
                send(command)
            except self.dss.DSSException as error:
                if error.args[0] != _CONTROLS_UNSETTLED:  # our own solve meets and reports that one
                    where = origins[index] if index < len(origins) else command[:80]
                    raise InputError(f"{where}: OpenDSS says: {' '.join(error.args[1].split())}") from None

    def solve(self, controls: bool = True, advance: bool = False) -> Status:
        """At the hour on the clock or, with `advance`, as the next step of the circuit's own mode."""
        solution = self.dss.Solution
        try:
            if advance:
                solution.Solve()
            elif controls:
                solution.SolveSnap()
            else:
                solution.SolveNoControl()
        except self.dss.DSSException as error:
            if error.args[0] != _CONTROLS_UNSETTLED:
                return "diverged"
            # The last control action came after the last power flow, so the voltages are stale.
            self.dss.Text.Command("Set number=1")  # any command lifts the abort flag
            self.dss.CtrlQueue.ClearQueue()
            return "unsettled" if self.solve(controls=False) == "converged" else "diverged"
        return "converged" if solution.Converged() else "diverged"

    def set_loads(self, numbers: NDArray[np.intp], kva: NDArray[np.complex128]) -> None:
        """Gives the loads of these numbers, counted from 1, their nominal power."""
        lib = self.dss.Loads._lib  # OpenDSSDirect's wrappers would take several times as long as the work
        select, set_kw, set_kvar = lib.Loads_Set_idx, lib.Loads_Set_kW, lib.Loads_Set_kvar
        for number, kw, kvar in zip(numbers.tolist(), kva.real.tolist(), kva.imag.tolist(), strict=True):
            select(number)
            set_kw(kw)  # which rescales kvar, even to NaN: so always both, in this order
            set_kvar(kvar)
        self.dss.Loads.Count()  # raises the error that any of them left

    def move(self, setting: Setting, position: int) -> None:
        """Runs `setting.commands(position)` or, several times quicker, sets the same tap through the API."""
        is_inside = setting.lowest < position < setting.highest  # the API would round a tap to its end stop
        if setting.kind == "tap" and setting.branch.kind == "transformer" and is_inside:
            lib = self.dss.Transformers._lib
            lib.Transformers_Set_Name(setting.name.encode())
            lib.Transformers_Set_Wdg(setting.winding)
            lib.Transformers_Set_Tap(setting.ratio(position))
            self.dss.Transformers.Count()  # raises the error that any of them left
        else:
            self.run(setting.commands(position))

    def read(self, key: str) -> str:
        """A property of the active element, as text."""
        properties = self.dss.Properties
        properties._lib.DSSProperty_Set_Name(key.encode())  # `Value(key)` first tries it as a number
        return str(properties.Value())

    def answer(self, command: str) -> str:
        self.dss.Text.Command(command)
        return str(self.dss.Text.Result())

    def node_names(self) -> list[str]:
        """In the order of `volts`, which is not that of AllNodeNames and can change after an edit."""
        return [name.lower() for name in self.dss.Circuit.YNodeOrder()]

    def volts(self) -> NDArray[np.complex128]:
        return as_complex(self.dss.Circuit.YNodeVArray())

    def activate(self, element: str) -> Any:
        """The CktElement interface, pointing at `element` ("class.name")."""
        if self.dss.Circuit.SetActiveElement(element) < 0:  # which leaves the last element active
            raise InputError(f"The feeder has no element {element!r}.")
        return self.dss.CktElement


@contextmanager
def open_engine() -> Iterator[Engine]:
    engine = Engine()
    try:
        yield engine
    finally:
        engine.close()


def as_complex(pairs: Any) -> NDArray[np.complex128]:
    return np.asarray(pairs, dtype=np.float64).view(np.complex128)


def engine_version() -> str:
    with open_engine() as engine:
        return str(engine.dss.Basic.Version()).split(" revision")[0]


def _pin_environment() -> None:
    """Gives the process a table of environment variables that is never freed.

    OpenDSS keeps the address of the table that it finds as it loads, and reads it in each new thread. The C
    library frees its own table when variables are added, and that thread would then crash the process.
    """
    libc = ctypes.CDLL(None)
    libc.calloc.restype = ctypes.POINTER(ctypes.c_void_p)
    table = libc.calloc.restype.in_dll(libc, "environ")
    count = next(k for k in itertools.count() if not table[k])
    lasting = libc.calloc(count + 1, ctypes.sizeof(ctypes.c_void_p))
    ctypes.memmove(lasting, table, count * ctypes.sizeof(ctypes.c_void_p))
    table.contents = lasting.contents


def _new_context() -> Any:
    if sys.platform == "linux" and "opendssdirect" not in sys.modules:
        _pin_environment()
    import opendssdirect
    from opendssdirect.OpenDSSDirect import OpenDSSDirect

    opendssdirect.Basic.AllowChangeDir(False)  # or NewContext itself moves the working directory
    dss = OpenDSSDirect(opendssdirect.NewContext()._api_util, prefer_lists=False)
    dss.Basic.AllowEditor(False)
    dss.Basic.AllowForms(False)
    dss.Basic.AllowDOScmd(False)
    return dss
