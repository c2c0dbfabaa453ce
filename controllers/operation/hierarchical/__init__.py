"""Hierarchical Volt/VAR control: one MILP over the day sets the Q-V curves that the inverters then follow.

Prabawa and Choi, "Hierarchical Volt-VAR optimization framework considering voltage control of smart electric
vehicle charging stations under uncertainty". Equation numbers in this package are that paper's.
"""
