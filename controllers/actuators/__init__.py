"""Checks a controller's setpoints, and carries them out."""
