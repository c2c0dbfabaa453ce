"""cosim run ieee13-attack --controller examples/optimiser.py:WidestMargin"""

import numpy as np
import pyomo.environ as pyo

import cosim


class WidestMargin(cosim.Controller):
    """Sets the taps that keep the voltages furthest from their limits, after a Wasserstein margin."""

    def reset(self, context):
        self.context = context
        self.risk = cosim.Wasserstein(risk=context.options.risk, radius_kw=1.0)

    def dispatch(self, obs):
        context, limits = self.context, self.context.limits
        outlook = context.outlook(obs.minute, obs.load_kw)  # the coming hour, on each training day
        linear = context.linearise(outlook.mean_kva, context.positions(obs.taps, obs.capacitors))

        def rows(effects):  # what must stay low: minus each voltage, then each voltage
            voltage = effects.voltage_pu[limits.terminals]
            return np.concatenate([-voltage, voltage])

        bound = np.concatenate([-limits.low_pu, limits.high_pu])
        room = bound - rows(linear.point)[:, 0] - self.risk.margin(cosim.Exposure(linear, outlook, rows))
        names = list(context.taps)
        slopes = rows(linear.per_setting(context.settings(names)))

        model = pyo.ConcreteModel()
        model.tap = pyo.Var(names, within=pyo.Integers, bounds=lambda _, name: context.taps[name])
        model.spare = pyo.Var()
        model.rows = pyo.ConstraintList()
        for slope, space in zip(slopes, room, strict=True):
            rise = sum(k * (model.tap[name] - obs.taps[name]) for k, name in zip(slope, names, strict=True))
            model.rows.add(100 * rise + model.spare <= 100 * space)
        model.goal = pyo.Objective(expr=model.spare, sense=pyo.maximize)

        if not context.solve(model).found:
            return cosim.Setpoints(degraded="no solution, so the taps stay")
        return cosim.Setpoints(taps={name: round(model.tap[name].value) for name in names})
