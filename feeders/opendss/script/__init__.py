"""Flatten an OpenDSS model into commands that build its circuit, read no file, write none and run nothing."""

from feeders.opendss.script.reader import Script, read_script, script_of

__all__ = ["Script", "read_script", "script_of"]
