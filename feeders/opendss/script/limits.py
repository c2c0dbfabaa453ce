"""How large a model may be. For scale, the IEEE 8500-node feeder is 1 MB and 6,400 commands in 12 files."""

MAX_FILE_BYTES = 256 * 2**20
MAX_TOTAL_BYTES = 2 * 2**30
"""All that is read, counting a file each time it is used, and the text that variables add."""
MAX_FILE_LINES = 5_000_000
"""Of a script or a coordinate file, with its comments and blank lines."""
MAX_COMMANDS = 1_000_000
MAX_REDIRECT_DEPTH = 32
MAX_REDIRECTS_TO_ONE_FILE = 2_000
"""Files that each redirect twice to the next double the work at every level, with no cycle to detect."""
MAX_REPEATED_COMMANDS = 200_000
"""Commands in files that were read before, counted since the last Clear."""
MAX_SOLVES = 1_000
"""Every Solve that is kept runs each time the circuit is built."""
MAX_CURVE_POINTS = 40_000_000
"""OpenDSS sets memory aside for `npts` before it sees any data. A year in seconds is 31.5 million."""
MAX_LINE_GROWTH_CHARS = 16_000_000
"""The text that variables may add to one command."""
