"""What happens on the grid: the scenario file, load, sun, vehicles and attacks."""
