"""A controller in another process. Start the two in either order, each in its own terminal:

cosim federate eulv-botnet
python examples/federate.py

The same controller gives the same day in-process:

cosim run eulv-botnet --controller examples/federate.py:VoltageCap
"""

import json
import sys
from dataclasses import asdict
from types import SimpleNamespace

import cosim


class VoltageCap(cosim.Controller):
    """Caps every charger while the lowest voltage is low, and lifts the cap once it has recovered."""

    def __init__(self, low_pu=0.97, recovered_pu=1.0, cap_kw=2.3):
        self.low_pu, self.recovered_pu, self.cap_kw = low_pu, recovered_pu, cap_kw

    def step(self, obs):
        lowest = min(obs.voltage_pu.values())
        if self.low_pu <= lowest <= self.recovered_pu:
            return None  # what was set last still holds
        cap_kw = self.cap_kw if lowest < self.low_pu else None
        return cosim.Setpoints(charger_limit_kw=dict.fromkeys(obs.station_kw, cap_kw))


def serve(controller, broker="tcp://127.0.0.1:23404"):
    """Plain HELICS and JSON: this part reads the same in any language."""
    import helics as h

    info = h.helicsCreateFederateInfo()
    h.helicsFederateInfoSetCoreTypeFromString(info, "zmq")
    h.helicsFederateInfoSetCoreInitString(info, f"--federates=1 --broker={broker}")
    federate = h.helicsCreateValueFederate("controller", info)
    description = h.helicsFederateRegisterSubscription(federate, "feeder/description")
    measurements = h.helicsFederateRegisterSubscription(federate, "feeder/measurements")
    setpoints = h.helicsFederateRegisterGlobalTypePublication(federate, "controller/setpoints", "string")
    h.helicsFederateEnterExecutingMode(federate)

    day = json.loads(h.helicsInputGetString(description))
    for step in range(day["steps"]):
        obs = SimpleNamespace(**json.loads(h.helicsInputGetString(measurements)))
        if command := controller.step(obs):
            h.helicsPublicationPublishString(setpoints, json.dumps(asdict(command)))
        h.helicsFederateRequestTime(federate, 60 * day["step_minutes"] * (step + 1))
    h.helicsFederateDisconnect(federate)


if __name__ == "__main__":
    serve(VoltageCap(), *sys.argv[1:])
