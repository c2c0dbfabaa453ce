"""The simulation as one federate of a HELICS co-simulation."""
