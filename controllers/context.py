"""What a controller may know in advance, and the tools that the built-in optimisers use."""

import weakref
from collections import OrderedDict
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from controllers.formulation.solver import Outcome, Solver, note_solvers
from controllers.uncertainty.forecasts import ForecastScenarios
from controllers.uncertainty.sizes import port_sizes_kva
from feeders.errors import InputError, suggest
from feeders.linear.model import LinearModel
from feeders.model.limits import Limits
from feeders.model.ports import Complexes, Floats, Ints
from feeders.powerflow.batch import Flow, solve_batch
from feeders.powerflow.network import Positions, Readings
from scenarios.charging.sessions import ChargingSessions, draw_sessions
from scenarios.days.key import DayKey
from scenarios.days.samples import Days, Idle, draw_days
from scenarios.devices.meters import MeterList
from scenarios.world import World

if TYPE_CHECKING:
    from controllers.interface import Observation

DEFAULT_SAMPLES = 20
_DOUBLE_UP_TO_LOADS = 500
"""With more, the training days are kept in single precision."""
_recent: OrderedDict[tuple[object, ...], Days] = OrderedDict()


class Context:
    """What a controller may know in advance, and the tools that the built-in optimisers use.

    `Controller.reset` is given one. It holds the feeder, the devices and past days, and nothing of the day to
    come. The past days hold ``controller.threat``. By default that is a copy of the real attack, with its
    window and its stations, though not its random draws.

    A *port* is a place where power enters, such as one phase of a load. Port powers are complex arrays of
    kW + j·kvar, positive when drawn. A *site* is a station, or a service with a home charger. *Positions* are
    one tuple with the position of every tap, capacitor and switch.

    Parameters
    ----------
    world : World
        The scenario placed on its feeder. The simulation passes it; you never make a context yourself.

    Attributes
    ----------
    options, time, limits_table, meters_table, communications
        The scenario's tables ``[controller]``, ``[time]``, ``[limits]``, ``[meters]``, ``[communications]``.
    format_version : int
        That of the scenario.
    pv, stations : tuple
        The scenario's ``[[pv]]`` and ``[[station]]`` tables.
    homes : list
        The chargers of each ``[[homes]]`` table. In `poles` and in observations they follow the stations.
    charger_groups : tuple
        The tables of the stations, then those of the homes.
    taps, capacitors, switches : dict
        The lowest and the highest position of each, by name.
    nodes : list of str
        The nodes that have voltage limits. ``limits.terminals`` holds their rows in a linear model.
    network
        The feeder's matrices, with ``terminal_names``, ``conductors`` and ``initial_positions``.
    poles
        Every charger: its rating in ``kw``, its ``site``, and in ``members`` each station's slice of them.
    inverters
        Each inverter phase's ``ports``, ``kva`` and ``var_limit_kvar``, and in ``members`` each one's slice.
    pv_ports : ndarray
        The ports of all PV, the feeder's own included.
    storage
        The batteries, in the order of its ``names``.
    units
        The dispatchable resources: generators, var compensators and soft open points.
    shedding
        The loads that can be shed, by its ``names``.
    solver
        The scenario's solver, which `solve` uses.
    long_job : bool
        Whether many days will follow, so that loading compiled code pays.

    Examples
    --------
    The lowest voltage that the coming hour would bring on any training day, with the taps as they stand:

    >>> class Forecaster(cosim.Controller):
    ...     def reset(self, context):
    ...         self.context = context
    ...     def dispatch(self, obs):
    ...         days = self.context.outlook(obs.minute, obs.load_kw).samples_kva
    ...         positions = self.context.positions(obs.taps, obs.capacitors)
    ...         flow = self.context.power_flow(days.reshape(-1, days.shape[-1]), positions)
    ...         print(len(flow.voltage_pu), "cases; all above 0.95 pu:", flow.voltage_pu.min() > 0.95)
    >>> result = cosim.simulate(cosim.load_scenario("ieee13-attack", {"time.hours": 1}), Forecaster())
    240 cases; all above 0.95 pu: True
    """

    def __init__(self, world: World) -> None:
        self._world = world
        scenario = world.scenario
        self.options = scenario.controller
        self.limits_table, self.format_version = scenario.limits, scenario.format_version
        self.meters_table, self.communications = scenario.meters, scenario.communications
        self.time, self.pv, self.stations = scenario.time, scenario.pv, scenario.station
        self.homes = world.homes
        self.charger_groups = scenario.charger_groups
        self.network, self.inverters = world.network, world.inverters
        self.storage, self.poles, self.pv_ports = world.storage, world.poles, world.pv_ports
        self.units, self.shedding = world.units, world.shedding
        settings = world.feeder.settings
        self.taps = {item.name: (item.lowest, item.highest) for item in settings if item.kind == "tap"}
        self.capacitors = {item.name: (0, item.highest) for item in settings if item.kind == "capacitor"}
        self.switches = {item.name: (0, 1) for item in settings if item.kind == "switch"}
        self.nodes = [world.network.terminal_names[index] for index in world.limits.terminals]
        self.solver = Solver(self.options.solver, self.options.time_limit_seconds)
        self._training: dict[tuple[int, bool, Idle | None], Days] = {}
        self._no_chargers = False
        self.long_job = world.long_job

    @property
    def solver_seconds(self) -> float:
        """The time spent in solvers so far, in seconds."""
        return self.solver.seconds

    @solver_seconds.setter
    def solver_seconds(self, seconds: float) -> None:
        if seconds > self.solver.seconds:  # as for a schedule that is kept from an earlier day
            note_solvers(self.solver.name)
        self.solver.seconds = seconds

    @cached_property
    def limits(self) -> Limits:
        """The limits to hold. Under ``no-worse`` they are eased to what training days reach with no charger.

        ``low_pu`` and ``high_pu`` are the band at each of its ``terminals``, and ``rating_a`` the amperes of
        each of its ``conductors``. Those two hold indices into the readings of `power_flow` and `linearise`.
        """
        from controllers.existing import limits_in_training  # which needs the actuators, as they need this

        return limits_in_training(self._world)

    @property
    def meters(self) -> MeterList:
        """What is metered. `meters_table` has the noise, and `communications` the links' delay and loss."""
        return self._world.meters

    @cached_property
    def movable(self) -> list[int]:
        """The taps and capacitors that an optimiser may move, as places in a tuple of positions."""
        return movable_settings(self._world)

    @property
    def identity(self) -> tuple[object, ...]:
        """Equal in two contexts that know the same, as do those of an ensemble's days."""
        options = self.options.model_dump_json(exclude={"threat"})
        return (
            *identity(self._world, {"controller"}),
            options,
            repr(self._world.scenario.threat),
            self.long_job,
        )

    def without_chargers(self) -> "Context":
        """The same context with every charger idle on the training days, and the limits as they are stated.

        Returns
        -------
        Context
            A copy; this one does not change.
        """
        other = copy(self)
        other._training, other._no_chargers, other.limits = {}, True, self._world.limits
        vars(other).pop("_mean_day", None)
        return other

    def named(self, positions: Positions) -> tuple[dict[str, int], dict[str, int]]:
        """The reverse of `positions`, for the taps and capacitors that an optimiser may move.

        Parameters
        ----------
        positions : tuple of int
            The position of every setting.

        Returns
        -------
        taps, capacitors : dict
            Positions by name, as `Setpoints` takes them.
        """
        placed = [(self.network.feeder.settings[index], positions[index]) for index in self.movable]
        taps, banks = ({x.name: at for x, at in placed if x.kind == kind} for kind in ("tap", "capacitor"))
        return taps, banks

    def ports(self, device: str) -> Ints:
        """The ports of one device.

        Parameters
        ----------
        device : str
            The name of a PV system, a station or another device that the scenario adds.

        Returns
        -------
        ndarray of int
            Its columns in an array of port powers.

        Raises
        ------
        InputError
            If there is no such device.
        """
        span = self.network.device_ports.get(device.lower())
        if span is None:
            raise InputError(f"There is no device {device!r}. {suggest(device, self.network.device_ports)}")
        return np.arange(span.start, span.stop)

    def spread(self, devices: Sequence[str]) -> Floats:
        """The port powers of one kW at each of some devices.

        Parameters
        ----------
        devices : sequence of str
            Their names. A device's phases share its kW equally, as do the chargers of a table of homes.

        Returns
        -------
        ndarray
            In kW; axes [device, port].

        Raises
        ------
        InputError
            If there is no such device.
        """
        shares, homes = np.zeros((len(devices), len(self.network.ports))), {x.table.name for x in self.homes}
        for row, device in zip(shares, devices, strict=True):
            if device.lower() in homes:
                pole_kw, span = np.zeros(len(self.poles.kw)), self.poles.members[device.lower()]
                pole_kw[span] = 1 / max(span.stop - span.start, 1)
                row[:] = self.at_sites(self.poles.by_site(pole_kw))
            else:
                self.ports(device)  # which refuses an unknown one
                [row[:]] = self.network.spread_over([device.lower()])
        return shares

    def site_kw(self, obs: "Observation", intended: bool = False) -> Floats:
        """What each site reported: the stations, then the services of homes.

        Parameters
        ----------
        obs : Observation
            The readings.
        intended : bool
            Give what the sites had scheduled, in place of what their meters show.

        Returns
        -------
        ndarray
            In kW; axes [site].
        """
        stations = obs.station_intended_kw if intended else obs.station_kw
        services = obs.service_intended_kw if intended else obs.service_kw
        return np.array([*(stations[x.name] for x in self.stations), *services], float)

    def held_kwh(self, obs: "Observation") -> Floats:
        """The energy in each battery.

        Parameters
        ----------
        obs : Observation
            The readings.

        Returns
        -------
        ndarray
            In kWh, in the order of ``storage.names``.
        """
        return np.array([obs.storage_kwh[name] for name in self.storage.names])

    def at_sites(self, site_kw: Floats) -> Floats:
        """Share each site's power among its ports.

        Parameters
        ----------
        site_kw : ndarray
            In kW; axes [..., site].

        Returns
        -------
        ndarray
            In kW; axes [..., port].
        """
        port_kw = np.zeros((*site_kw.shape[:-1], len(self.network.ports)), complex)
        self._world.place_stations(port_kw, site_kw)
        return port_kw.real

    def by_site(self, port_kw: Floats) -> Floats:
        """Sum powers over each site's ports.

        Parameters
        ----------
        port_kw : ndarray
            In kW; axes [..., port].

        Returns
        -------
        ndarray
            In kW; axes [..., site].
        """
        return self._world.sum_by_site(port_kw[..., self._world.station_ports])

    def settings(self, names: Sequence[str]) -> list[int]:
        """Where some regulators or capacitors stand in a tuple of positions.

        Parameters
        ----------
        names : sequence of str
            Their names.

        Returns
        -------
        list of int
            An index for each, as a linear model's ``per_setting`` takes them.

        Raises
        ------
        InputError
            If a name is unknown.
        """
        known = {item.name: index for index, item in enumerate(self.network.feeder.settings)}
        for name in names:
            if name.lower() not in known:
                raise InputError(f"There is no regulator or capacitor {name!r}. {suggest(name, known)}")
        return [known[name.lower()] for name in names]

    def positions(
        self,
        taps: Mapping[str, float] | None = None,
        capacitors: Mapping[str, float] | None = None,
        switches: Mapping[str, float] | None = None,
    ) -> Positions:
        """All settings in one tuple. One that is not named is where the feeder's file leaves it.

        Parameters
        ----------
        taps : mapping, optional
            Steps from neutral, by name, such as ``obs.taps``.
        capacitors : mapping, optional
            Steps in service, by name.
        switches : mapping, optional
            1 for closed and 0 for open, by name.

        Returns
        -------
        tuple of int
            As `linearise` and `power_flow` take it.

        Raises
        ------
        InputError
            If a name is unknown, or a position is out of its range.
        """
        named = {"tap": (taps or {}, self.taps), "capacitor": (capacitors or {}, self.capacitors)}
        named["switch"] = (switches or {}, self.switches)
        for kind, (given, known) in named.items():
            for name, value in given.items():
                if name not in known:
                    raise InputError(f"There is no {kind} {name!r}. {suggest(name, known)}")
                if not known[name][0] <= value <= known[name][1]:
                    raise InputError(f"{name} has no position {value}; its range is {known[name]}.")
        return tuple(round(named[x.kind][0].get(x.name, x.initial)) for x in self.network.feeder.settings)

    def measured_kva(self, obs: "Observation") -> Complexes:
        """The port powers of the coming step, if the sun and the chargers stay as they were measured.

        The loads are the training days' mean, scaled to the measured total. No setpoint is in it.

        Parameters
        ----------
        obs : Observation
            The readings.

        Returns
        -------
        ndarray of complex
            In kW + j·kvar; axes [port].
        """
        step, members = min(obs.minute // self.time.step_minutes, self.time.steps - 1), self.inverters.members
        [[demand]] = self._mean_day.demand_kva(self._world, slice(step, step + 1), obs.load_kw)
        self._world.place_stations(demand, self.site_kw(obs))
        for name, span in members.items():
            demand[self.inverters.ports[span]] = -obs.pv_available_kw[name] / (span.stop - span.start)
        return np.asarray(demand)

    def readings(self, obs: "Observation") -> Readings:
        """An observation's meters as arrays, in the form that `power_flow` gives for one case.

        Parameters
        ----------
        obs : Observation
            The readings.

        Returns
        -------
        Readings
            With ``voltage_pu`` [1, terminal], ``current_a`` [1, conductor] and ``substation_kw`` [1]. Where
            there is no meter, a voltage is mid-band and a current is 0. After a power flow that failed, the
            voltages are NaN.
        """
        voltage, current = (
            np.ones((1, len(self.network.terminal_names))),
            np.zeros((1, len(self.network.conductors))),
        )
        voltage[0, self._world.limits.terminals] = (
            self._world.limits.low_pu + self._world.limits.high_pu
        ) / 2
        for values, signal in ((voltage, "voltage_pu"), (current, "current_a")):
            seen = getattr(obs, signal)
            where = slice(None) if len(seen) == values.size else self.meters.metered[signal]
            values[0, where] = list(seen.values()) if isinstance(seen, dict) else np.asarray(seen)
        return Readings(
            voltage if obs.converged else np.nan * voltage, current, np.array([obs.substation_kw])
        )

    @cached_property
    def _mean_day(self) -> Days:
        return self.days(min(self.options.samples or DEFAULT_SAMPLES, DEFAULT_SAMPLES), False).mean()

    @cached_property
    def port_sizes_kva(self) -> Floats:
        """What ``radius_share`` is a share of, in kVA by port: a rating, or a load's peak in training."""
        sizes_kva = port_sizes_kva(self._world, self.days(None, True))
        if self._no_chargers:
            sizes_kva[self._world.station_ports] = 0
        return sizes_kva

    def outlook(
        self, minute: int, load_kw: float | None = None, samples: int | None = None, threat: bool = True
    ) -> ForecastScenarios:
        """One dispatch period, as it went on each training day.

        Parameters
        ----------
        minute : int
            When the period starts, in minutes from the start of the run.
        load_kw : float, optional
            The load last measured, in kW. Each day's loads are then scaled to have been at that level too.
        samples : int, optional
            The number of training days. By default ``controller.samples``, or else 20.
        threat : bool
            Whether the days hold the attacks of ``controller.threat``.

        Returns
        -------
        ForecastScenarios
            Port powers in kW + j·kvar: ``samples_kva`` [day, step, port], their mean ``forecast_kva`` [step,
            port], and its mean ``mean_kva`` [port].
        """
        step = self.time.step_minutes
        steps = slice(minute // step, min((minute + self.time.dispatch_minutes) // step, self.time.steps))
        return ForecastScenarios(
            self.days(samples, threat).demand_kva(self._world, steps, load_kw), self.pv_ports
        )

    def ahead(
        self, minute: int, load_kw: float | None, samples: int | None, threat: bool, idle: Idle | None = None
    ) -> ForecastScenarios:
        """As `outlook`, but to the end of the run.

        Parameters
        ----------
        minute : int
            When to start, in minutes from the start of the run.
        load_kw : float or None
            The load last measured, in kW, to which each day's loads are scaled.
        samples : int or None
            The number of training days; None for the default of `outlook`.
        threat : bool
            Whether the days hold the attacks of ``controller.threat``.
        idle : Idle, optional
            Vehicles to leave out, since the controller decides their charging itself.

        Returns
        -------
        ForecastScenarios
            Its forecast is the mean day with no attack.
        """
        steps, world = slice(minute // self.time.step_minutes, self.time.steps), self._world
        [forecast] = self.days(samples, False, idle).mean().demand_kva(world, steps, load_kw)
        return ForecastScenarios(
            self.days(samples, threat, idle).demand_kva(world, steps, load_kw), self.pv_ports, forecast
        )

    def stays(self, samples: int) -> ChargingSessions:
        """The charging sessions of the training days.

        Parameters
        ----------
        samples : int
            The number of training days.

        Returns
        -------
        ChargingSessions
            Arrays with an entry for each vehicle: its ``day`` and ``pole``, the minutes ``since`` and
            ``until`` which it is there, its ``need_kwh``, ``room_kwh`` and ``stored_kwh``, and its most
            ``kw``.
        """
        keys = [DayKey("training", day, self.options.training_set) for day in range(samples)]
        return draw_sessions(self._world, keys)

    def plugged(self, obs: "Observation") -> ChargingSessions:
        """The vehicles that are plugged in now, as arrays.

        Parameters
        ----------
        obs : Observation
            The readings.

        Returns
        -------
        ChargingSessions
            As from `stays`, with ``since`` at ``obs.minute``.
        """
        rows = [
            (0, self.poles.members[x.station].start + x.pole, obs.minute, x.departure_minute, x.need_kwh,
             x.room_kwh, x.stored_kwh, x.pole_kw)
            for x in obs.vehicles
        ]  # fmt: skip
        day, pole, since, until, *energies = np.reshape(rows, (-1, 8)).T.astype(float)
        return ChargingSessions(*(x.astype(np.intp) for x in (day, pole, since, until)), *energies)

    def linearise(self, demand_kva: Complexes, positions: Positions | None = None) -> LinearModel:
        """A linear model of the feeder around one operating point, of the kind ``controller.linear_model``.

        Parameters
        ----------
        demand_kva : ndarray of complex
            The port powers at that point, in kW + j·kvar; axes [port].
        positions : tuple of int, optional
            From `positions`. By default, where the feeder's file leaves the settings.

        Returns
        -------
        LinearModel
            ``point`` has the values there. ``per_port(ports)`` gives the effects of one more kW, then of one
            more kvar, at each port, and ``per_setting(indices)`` those of one position up. Each has
            ``voltage_pu`` [terminal, case], ``current_a`` [conductor, case], as phasors, and
            ``substation_kw``. ``predict(demand_kva)`` gives readings like those of `power_flow`.

        Raises
        ------
        JobError
            If the power flow does not converge at that point.
        """
        positions = self.network.initial_positions if positions is None else positions
        return LinearModel(self.network, positions, demand_kva, self.options.linear_model, self.long_job)

    def power_flow(self, demand_kva: Complexes, positions: Positions | None = None) -> Flow:
        """Solve the nonlinear power flow of many cases at once. No regulator or capacitor control acts in it.

        Parameters
        ----------
        demand_kva : ndarray of complex
            Port powers at nominal voltage, in kW + j·kvar; axes [case, port], or [port] for one case.
        positions : tuple of int, optional
            From `positions`. By default, where the feeder's file leaves the settings.

        Returns
        -------
        Flow
            With ``voltage_pu`` [case, terminal], ``current_a`` [case, conductor], ``substation_kw`` [case]
            and ``converged`` [case]. The readings of a case that did not converge are NaN.
        """
        positions = self.network.initial_positions if positions is None else positions
        return solve_batch(self.network, positions, np.atleast_2d(demand_kva), long_job=True)

    def solve(self, model: Any, gap: float = 1e-6, warm: bool = False) -> Outcome:
        """Solve a Pyomo model with the scenario's solver, within ``controller.time_limit_seconds``.

        Parameters
        ----------
        model : pyomo.environ.ConcreteModel
            A linear or mixed-integer linear program. A solution is loaded into its variables.
        gap : float
            The relative gap at which the solver may stop.
        warm : bool
            Have HiGHS start from the values that the integer variables hold.

        Returns
        -------
        Outcome
            With ``status``, ``objective``, ``bound``, ``gap`` and ``seconds``. Check its ``found`` before you
            read the model's variables.

        Raises
        ------
        InputError
            If the model is not linear.
        JobError
            If the solver cannot run.
        """
        return self.solver.solve(model, gap, warm)

    def days(self, samples: int | None, threat: bool, idle: Idle | None = None) -> Days:
        """The training days themselves, from which `outlook` takes one period.

        Parameters
        ----------
        samples : int or None
            Their number; None for the default of `outlook`.
        threat : bool
            Whether they hold the attacks of ``controller.threat``.
        idle : Idle, optional
            Vehicles to leave out, as in `ahead`.

        Returns
        -------
        Days
            With ``load`` [day, row, load], as multiples of the nominal powers, ``sun`` [day, row] and
            ``station_kw`` [day, row, site]. Row 0 is the step before midnight, so step k is row k + 1.
        """
        key = (samples or self.options.samples or DEFAULT_SAMPLES, threat, idle)
        if key not in self._training:
            days = training_days(self._world, key[0], threat and not self._no_chargers, idle)
            if self._no_chargers:
                kw = self._world.add_storage(np.zeros(days.station_kw.shape[1:]), self.storage.scheduled_kw)
                days = replace(days, station_kw=np.broadcast_to(kw, days.station_kw.shape))
            self._training[key] = days
        return self._training[key]


def movable_settings(world: World) -> list[int]:
    settings, fixed = world.feeder.settings, world.scenario.controller.fixed_settings
    known = [item.name for item in settings]
    for name in fixed:
        if name not in known:
            raise InputError(f"controller.fixed_settings: there is no {name!r}. {suggest(name, known)}")
    return [index for index, x in enumerate(settings) if x.name not in fixed and x.kind != "switch"]


def identity(world: World, ignored: set[str]) -> tuple[object, ...]:
    """Equal for worlds that differ only in the test day, the real attack and the `ignored` tables.

    As a key of a cache it does not keep the network, with all its factorisations, alive.
    """
    described = world.scenario.model_dump_json(exclude={"attack", "day", "forecast", *ignored})
    sources = (world.load, world.sun, *(x for x in world.arrivals if x.measured))
    return weakref.ref(world.network), *sources, described


def training_days(world: World, count: int, threat: bool, idle: Idle | None = None) -> Days:
    """Every test day of an ensemble has the same training days, so the latest are kept."""
    scenario, number = world.scenario, world.scenario.controller.training_set
    attacks = scenario.threat if threat else ()
    key = (*identity(world, {"controller", "limits"}), repr(attacks), count, number, idle)
    days = _recent.pop(key, None)
    if days is None:
        days = draw_days(world, [DayKey("training", index, number) for index in range(count)], attacks, idle)
        if len(world.feeder.loads) > _DOUBLE_UP_TO_LOADS:
            days = replace(days, load=_single(days.load), station_kw=_single(days.station_kw))
    _recent[key] = days
    while len(_recent) > 1 and sum(item.load.size for item in _recent.values()) > 10_000_000:
        _recent.popitem(last=False)
    return days


def _single(values: Any) -> Any:
    halved = values.astype(np.complex64 if np.iscomplexobj(values) else np.float32)
    halved.flags.writeable = False
    return halved
