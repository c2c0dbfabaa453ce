"""The loop that simulates a day, and what it records."""
