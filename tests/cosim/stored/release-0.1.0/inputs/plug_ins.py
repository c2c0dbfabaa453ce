"""A controller and an attacker as the release's manual has users write them."""

import cosim


class Careful(cosim.Controller):
    def reset(self, context):
        self.context = context

    def dispatch(self, obs):
        context = self.context
        outlook = context.outlook(obs.minute, obs.load_kw)
        positions = context.positions(obs.taps, obs.capacitors)
        linear = context.linearise(outlook.mean_kva, positions)
        exposure = cosim.Exposure(linear, outlook, lambda x: -x.voltage_pu[context.limits.terminals])
        self.shapes = {
            "samples": outlook.samples_kva.shape,
            "forecast": outlook.forecast_kva.shape,
            "point": linear.point.voltage_pu.shape,
            "predicted": linear.predict(outlook.forecast_kva).current_a.shape,
            "per_port": linear.per_port(context.ports("pvc")).voltage_pu.shape,
            "per_setting": linear.per_setting(context.settings([])).voltage_pu.shape,
            "flow": context.power_flow(outlook.forecast_kva, positions).voltage_pu.shape,
            "margin": cosim.Wasserstein(risk=0.25, radius_kw=1.0).margin(exposure).shape,
        }
        return cosim.Setpoints(kvar={"pvc": 10}, droop={"pvc": cosim.Droop()})

    def finish(self, obs):
        return {name: " by ".join(map(str, shape)) for name, shape in self.shapes.items()}


class Greedy(cosim.Attacker):
    def step(self, view):
        station = view.stations["evcsb"]
        gain_kw = station.plugged * (station.room_kw - station.charging_kw) + station.pole_kw
        return cosim.Takeover(on={"evcsb": (-gain_kw).argsort(kind="stable")[: station.budget]})
