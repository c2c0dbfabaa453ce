"""Soft open points against load-altering attacks: their operation, and where to build them.

Liu and Wang, "A robust strategy for leveraging soft open points to mitigate load altering attacks".
Equation numbers in this package are that paper's.
"""
