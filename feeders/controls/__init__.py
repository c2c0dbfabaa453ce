"""A feeder's own regulators, capacitor controls and sources, for many days side by side."""
