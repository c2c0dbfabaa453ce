"""Linear models of the feeder, and what is worked out from them."""
