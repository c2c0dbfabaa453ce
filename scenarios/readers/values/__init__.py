"""From the cells of a table to numbers with a unit."""
