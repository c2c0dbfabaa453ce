"""One module for each kind of job. Every command is a thin wrapper around one of these functions."""
