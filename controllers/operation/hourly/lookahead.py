"""The periods after this one, in outline, so that a move is weighed against the hours that it will serve."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from controllers.context import Context
from controllers.formulation.expression import Expression
from controllers.formulation.generation import worst_of_groups
from controllers.formulation.half_planes import voltage_percent
from controllers.formulation.limits import LimitConstraints
from controllers.formulation.network import PERCENT
from controllers.formulation.program import Program
from controllers.uncertainty.exposure import Exposure, RowExposure
from controllers.uncertainty.forecasts import ForecastScenarios
from controllers.uncertainty.risk import RiskModel
from feeders.linear.model import Effects
from feeders.linear.rows import limit_rows
from feeders.model.limits import excess
from feeders.model.ports import Complexes, Floats

_STAGES = 4
_SHORTFALL_PRICE = 20
"""For 1 % of a later margin, in units of the dearest step: enough that the plan moves rather than pay it."""


@dataclass(frozen=True, eq=False)
class Stages:
    """Runs of later periods, in each of which the settings stand still."""

    hours: Floats
    voltage_pu: Floats
    """The mean, were the decisions those of the linearisation; axes [stage, terminal]."""
    spare: Floats
    """The least percent then left beyond the margin of each voltage limit; axes [stage, limit]."""

    def add_to(self, program: Program, limits: LimitConstraints) -> None:
        """Fractional positions and vars for each stage, with their costs. Only this period's are sent."""
        network, count = limits.network, len(self.hours)
        devices, context, options = network.devices, network.context, network.context.options
        free = np.r_[devices.settings, devices.spans["kvar"]]
        at, settings = network.at[free], devices.settings
        change = program.variables(
            "later", devices.lower[free] - at, devices.upper[free] - at, (count, len(free))
        )
        first: Expression = change[0, settings] - (program["positions"] - at[settings])
        for steps in (first, change[1:, settings] - change[:-1, settings]):
            program.cost("later moves", options.move_usd * program.magnitude("later moves", steps))

        usd = np.outer(self.hours, options.energy_usd_per_kwh * network.effects.substation_kw[free])
        program.cost("later energy", change * usd)

        # Pairs of phases that the same taps move are taken together, at their mean difference.
        one, other = context.limits.phase_pairs
        zone = np.full(self.voltage_pu.shape[1], -1)
        zone[context.limits.terminals] = limits.group[: len(context.limits.terminals)]
        kinds, kind = np.unique(zone[one] * (zone.max() + 2) + zone[other], return_inverse=True)
        summed = PERCENT * np.equal.outer(kind, np.arange(len(kinds)))
        slopes = network.voltage_slopes[:, free]
        apart = change @ ((slopes[one] - slopes[other]).T @ summed)
        apart = apart + (self.voltage_pu[:, one] - self.voltage_pu[:, other]) @ summed
        price = self.hours[:, None] * options.imbalance_usd_per_pu_hour / PERCENT
        program.cost("later imbalance", program.magnitude("later imbalance", apart) * price)

        # So are the limits: the tightest of each group stands for it.
        voltages = self.spare.shape[1]
        group, movable = limits.group[:voltages], limits.movable[:voltages]
        rows = np.array([worst_of_groups(-spare, movable, group, 1) for spare in self.spare])
        rises = (change[:, None, :] * limits.slopes[:, free][rows]).sum(axis=-1)
        short = program.positive_part("later shortfall", rises - np.take_along_axis(self.spare, rows, 1))
        dearest = options.move_usd + np.abs(usd[:, settings]).max() + PERCENT * price.max()
        program.cost("later shortfall", _SHORTFALL_PRICE * dearest * short)


class Lookahead:
    """Keeps each period's forecast and margins, which are found once a run."""

    def __init__(self, context: Context, risk: RiskModel, samples: int) -> None:
        self._context, self._risk, self._samples = context, risk, samples
        self._usual: dict[int, tuple[Complexes, float]] = {}
        self.margins: dict[int, Floats] = {}

    def stages(
        self, minute: int, forecast: ForecastScenarios, limits: LimitConstraints, norms: Floats | None
    ) -> Stages | None:
        """What follows the period that holds `minute`, as far as the run goes; None if nothing does."""
        context, network = self._context, limits.network
        time, band, loads = context.time, context.limits, context.network.load_ports
        now, reach = minute // time.dispatch_minutes, context.options.lookahead_hours * 60
        later = range(now + 1, min(now + 1 + int(-(-reach // time.dispatch_minutes)), len(time.periods)))
        if not (later and context.movable and len(band.terminals)):
            return None
        usual_kw = self._usual_period(now)[0][loads].real.sum()
        level = forecast.mean_kva[loads].real.sum() / usual_kw if usual_kw > 0 else 1.0
        demand = np.array([self._usual_period(period)[0] for period in later])
        demand[:, loads] *= level
        around = network.devices.decision(network.at)
        flow = context.power_flow(around.applied(demand), around.positions)
        if not (later := later[: int(np.cumprod(flow.converged).sum())]):
            return None
        voltage = flow.voltage_pu[: len(later)]
        spare = -PERCENT * excess(band, flow, np.arange(2 * len(band.terminals)))[: len(later)]
        spare -= [self._margin(period, level, limits, norms) for period in later]
        hours = (
            np.array([time.periods[x].stop - time.periods[x].start for x in later]) * time.step_minutes / 60
        )
        # The nearer a stage, the shorter.
        edges = np.unique(np.ceil(len(later) * np.linspace(0, 1, _STAGES + 1) ** 2).astype(int))
        runs = [slice(*ends) for ends in pairwise(edges)]
        return Stages(
            np.array([hours[run].sum() for run in runs]),
            np.array([voltage[run].mean(axis=0) for run in runs]),
            np.array([spare[run].min(axis=0) for run in runs]),
        )

    def _forecast(self, period: int, load_kw: float | None) -> ForecastScenarios:
        minute = period * self._context.time.dispatch_minutes
        return self._context.outlook(minute, load_kw, self._samples, self._risk.expects_attack)

    def _usual_period(self, period: int) -> tuple[Complexes, float]:
        """The training days' mean port powers, and their load in the last step."""
        if period not in self._usual:
            usual, loads = self._forecast(period, None), self._context.network.load_ports
            self._usual[period] = usual.mean_kva, float(usual.forecast_kva[-1, loads].real.sum())
        return self._usual[period]

    def _margin(self, period: int, level: float, limits: LimitConstraints, norms: Floats | None) -> Floats:
        """The voltages' margins as that period will see them, once it has measured its own load."""
        terminals = self._context.limits.terminals

        def pick(change: Effects) -> Floats:
            voltage = voltage_percent(self._context.limits, change)
            return np.concatenate([-voltage, voltage])

        if period not in self.margins:
            load_kw = level * self._usual_period(period - 1)[1] if self._context.options.feedback else None
            norm = None if norms is None else norms[: 2 * len(terminals)]
            linear, forecast = limits.network.linear, self._forecast(period, load_kw)
            exposure = Exposure(linear, forecast, pick, norm)
            if not linear.is_small:
                rows = limit_rows(linear, self._context.limits, PERCENT)[np.arange(2 * len(terminals))]
                exposure = RowExposure(rows, forecast, norm)
            self.margins[period] = self._risk.margin(exposure)
        return self.margins[period]
