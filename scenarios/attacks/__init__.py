"""Attackers, and the interface that a user's own has."""
