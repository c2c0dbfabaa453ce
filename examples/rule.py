"""cosim run ieee13-attack --controller examples/rule.py:TapRule --set controller.floor_pu=0.97"""

import cosim


class TapRule(cosim.Controller):
    """Keeps the lowest voltage of each phase just above a floor, one tap at a time."""

    def __init__(self, floor_pu=0.965):  # options come from the [controller] table
        self.floor_pu = floor_pu

    def reset(self, context):
        self.nodes = context.nodes  # those that have limits, such as "671.1"

    def step(self, obs):
        taps = {}
        for phase in "123":
            lowest = min(obs.voltage_pu[node] for node in self.nodes if node.endswith(f".{phase}"))
            move = (lowest < self.floor_pu) - (lowest > self.floor_pu + 0.012)
            taps[f"reg{phase}"] = obs.taps[f"reg{phase}"] + move
        return cosim.Setpoints(taps=taps)
