"""Two-stage operation: something is fixed a day ahead, and a linear program dispatches the rest.

Feizi, Khodayar and Li, "Data-driven distributionally robust unbalanced operation of distribution networks
with high penetration of photovoltaic generation and electric vehicles". Equation numbers are that paper's.
"""
