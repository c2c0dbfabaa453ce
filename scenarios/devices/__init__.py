"""The physics of what a scenario adds to the feeder, apart from chargers."""
