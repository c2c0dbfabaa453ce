"""A feeder as plain records: its elements, ports, shapes and limits."""
