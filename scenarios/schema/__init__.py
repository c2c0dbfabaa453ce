"""The scenario file: its tables, how it is read, and how it is checked."""
