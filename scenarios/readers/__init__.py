"""Readers for the user's own files of load, sun and charging sessions."""

from scenarios.readers.description import KINDS, Kind, describe
from scenarios.readers.options import ReadOptions

__all__ = ["KINDS", "Kind", "ReadOptions", "describe"]
