"""Vehicles, chargers and charging sessions."""
