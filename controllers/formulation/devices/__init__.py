"""One block for each kind of device: its decision variables, its capability, its cost and its setpoints.

A new kind of device is a subclass of `Block` here, and one line in the list of each problem that uses it.
"""
