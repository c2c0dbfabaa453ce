"""What drives a day's circuit from outside: the sources' voltages, held by a caller or moved by a shape."""

import math

from feeders.errors import InputError
from feeders.model.elements import quoted
from feeders.model.feeder import Feeder
from feeders.model.ports import Complexes
from feeders.opendss.engine import Engine, as_complex
from feeders.opendss.reading import elements as extract


class SourceVoltages:
    def __init__(self, feeder: Feeder) -> None:
        self._feeder = feeder
        self._held: dict[str, tuple[float, float | None]] = {}

    @property
    def are_driven(self) -> bool:
        """Whether any source is held, or any element but a port follows a shape."""
        return bool(self._feeder.timetable.others or self._held)

    def hold(self, pu: float, angle_degrees: float | None, name: str | None) -> bool:
        """As `DayPlant.set_source`. Returns whether that is a change, which `send` must then pass on."""
        names = [source.name for source in self._feeder.sources]
        name = names[0] if name is None else name.lower()
        if name not in names:
            raise InputError(f"The feeder has no source {name!r}. It has {', '.join(names)}.")
        if not (0 < pu < math.inf and math.isfinite(angle_degrees or 0)):
            raise InputError(
                f"A source needs a voltage above 0 and an angle, both finite: {pu} pu, {angle_degrees}°."
            )
        before = self._held.get(name, (math.nan, None))
        self._held[name] = float(pu), before[1] if angle_degrees is None else float(angle_degrees)
        return self._held[name] != before

    def send(self, engine: Engine) -> None:
        """A source's shape replaces its `pu` and cannot be taken off, so it gets one of a single point."""
        for number, (name, (pu, _)) in enumerate(self._held.items()):
            shape = f"cosim_source_{number}"
            verb = "Edit" if shape in engine.dss.LoadShape.AllNames() else "New"
            engine.run([
                f"{verb} Loadshape.{shape} npts=1 mult=[{pu!r}]",
                f"{self._edit(name)} daily={shape} yearly={shape}",
            ])  # fmt: skip

    def drives(self, engine: Engine, norton_a: Complexes | None) -> tuple[str, ...]:
        """`PlantState.drives` of the last solution."""
        feeder, edits, first = self._feeder, [], 0
        for source, nominal in zip(feeder.sources, feeder.norton_a, strict=True):
            if source.name in self._held:
                edits.append(self._edit(source.name))
            elif norton_a is not None and source.name in feeder.timetable.others:
                engine.activate(source.name)
                pu = float(engine.read("pu")) * float(abs(norton_a[first] / nominal[0]))
                edits.append(f"Edit {quoted(source.name)} pu={pu!r}")
            first += len(nominal)
        for name in (name for name in feeder.foreign if name in feeder.timetable.others):
            if name.startswith("isource."):
                amps = float(abs(as_complex(engine.activate(name).Currents())[0]))
                edits.append(f"Edit {quoted(name)} amps={amps!r}")
            else:
                edits.append(f"Edit {quoted(name)} kw={extract.drawn_kva(engine, name).real!r}")
        return tuple(edits)

    def _edit(self, name: str) -> str:
        pu, angle_degrees = self._held[name]
        return f"Edit {quoted(name)} pu={pu!r}" + f" angle={angle_degrees!r}" * (angle_degrees is not None)
