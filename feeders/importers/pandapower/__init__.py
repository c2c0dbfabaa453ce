"""pandapower networks, read from their JSON as plain data. pandapower itself is not needed."""
