"""Reserves of load curtailment, bought a day ahead against the uncertain demand of charging aggregators.

Lu, Xia, Gu, Chan and Shahidehpour, "Two-stage robust distribution system operation by coordinating electric
vehicle aggregator charging and load curtailments". Equation numbers in this package are that paper's.
"""
