"""One module or package for each controller."""
