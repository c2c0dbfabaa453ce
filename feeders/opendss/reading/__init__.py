"""From a circuit in OpenDSS to the plain records of a feeder."""
