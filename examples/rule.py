"""cosim run ieee13-attack --controller examples/rule.py:TapRule --set controller.floor_pu=0.97"""

import numpy as np

import cosim


class TapRule(cosim.Controller):
    """Each regulator keeps the lowest voltage of its own nodes just above a floor, one tap at a time."""

    moves = ("regulator",)  # so the leaderboard leaves it out on a feeder that has none

    def __init__(self, floor_pu=0.965):  # options come from the [controller] table
        self.floor_pu = floor_pu

    def reset(self, context):
        self.ranges, self.nodes = context.taps, {}
        if not context.taps:
            return
        # How much one tap of each regulator raises each node that has limits; axes [node, regulator].
        linear = context.linearise(context.network.nominal_kva, context.positions({}, {}))
        rise = linear.per_setting(context.settings(list(context.taps))).voltage_pu[context.limits.terminals]
        lifts = rise > rise.max(axis=0) / 3
        for name, own in zip(context.taps, lifts.T, strict=True):
            # A node is left to a regulator further down, which lifts only a part of what this one does.
            below = (lifts.sum(axis=0) < own.sum()) & own[np.argmax(rise, axis=0)]
            self.nodes[name] = np.compress(own & ~lifts[:, below].any(axis=1), context.nodes).tolist()

    def step(self, obs):
        taps = {}
        for name, nodes in self.nodes.items():
            lowest = min((obs.voltage_pu[node] for node in nodes), default=self.floor_pu)
            move = (lowest < self.floor_pu) - (lowest > self.floor_pu + 0.012)
            taps[name] = np.clip(obs.taps[name] + move, *self.ranges[name])
        return cosim.Setpoints(taps=taps)
