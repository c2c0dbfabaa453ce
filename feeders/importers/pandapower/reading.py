"""What the readers of a pandapower network's tables share."""

from collections.abc import Iterator

from feeders.errors import InputError
from feeders.importers.grid import Grid
from feeders.importers.pandapower.tables import Row, Tables
from feeders.opendss.script.notes import Notes


class Reading:
    def __init__(self, tables: Tables) -> None:
        self.tables = tables
        self.grid = Grid(tables.settings().positive("f_hz", 50), Notes())
        self.options = tables.settings("user_pf_options")
        """Those that `pandapower.set_user_pf_options` stores with the network."""
        self.has_angles = self.options.text("calculate_voltage_angles").lower() not in ("false", "0")
        self._opened: dict[tuple[str, str], dict[str, Row]] = {}
        for row in tables.rows("switch"):
            if not row.flag("closed", True):
                at = self._opened.setdefault((row.text("et"), row.reference("element")), {})
                at[row.reference("bus")] = row

    def in_service(self, table: str) -> Iterator[Row]:
        for row in self.tables.rows(table):
            if row.flag("in_service", True):
                yield row
            else:
                self.grid.notes.add("Left out, because they are out of service, are {}.", str(row))

    def bus(self, row: Row, column: str = "bus") -> str:
        if (bus := row.reference(column)) not in self.grid.buses:
            raise row.wrong(column, "the index of a bus")
        return bus

    def ends(self, row: Row, *columns: str) -> tuple[str, ...]:
        buses = tuple(self.bus(row, column) for column in columns)
        if len(set(buses)) < len(buses):
            raise InputError(f"{row} joins a bus to itself.")
        return buses

    def characteristic(self, row: Row, position: str) -> Row:
        """The figures of a shunt or a transformer at the step that its column `position` gives."""
        wanted = row.number("id_characteristic_table"), row.number(position)
        for step in self.tables.rows(f"{row.table.removesuffix('3w')}_characteristic_table"):
            if (step.optional("id_characteristic"), step.optional("step")) == wanted:
                return step
        raise row.wrong(position, "a step of its characteristic table")

    def closed(self, kind: str, row: Row, buses: tuple[str, ...]) -> tuple[bool, ...]:
        """By end of a branch, whether no switch of the kind `et` is open there."""
        opened = self._opened.get((kind, row.index), {})
        for bus, switch in opened.items():
            if bus not in buses:
                raise switch.wrong("bus", f"an end of {row}")
        if opened and kind != "t3" and self.options.flag("neglect_open_switch_branches"):
            return (False,) * len(buses)
        return tuple(bus not in opened for bus in buses)
