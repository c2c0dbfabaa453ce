"""Many days, on one core, on several, or on a cluster, with the same results."""
