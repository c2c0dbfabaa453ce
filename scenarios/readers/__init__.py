"""Readers for the user's own files of load, sun and charging sessions."""

from scenarios.readers.options import ReadOptions

__all__ = ["ReadOptions"]
