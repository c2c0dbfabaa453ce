"""The parts that every optimisation problem is made of."""
