"""Caps on the chargers beneath which any use of them keeps every limit."""
