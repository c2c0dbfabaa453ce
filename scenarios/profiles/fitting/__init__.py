"""Fits the bundled profiles to measurements."""
