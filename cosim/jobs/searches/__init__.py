"""The searches of `cosim attack`."""
