"""The most that a data file may hold: well above real use, and refused quickly beyond it."""

MAX_FILE_BYTES = 250_000_000  # also once unpacked
MAX_ROWS = 3_000_000  # over five years of minutes
MAX_COLUMNS = 5_000
MAX_LINE_CHARACTERS = 1_000_000
MAX_CELLS = 30_000_000  # in a workbook or JSON, which stand in memory whole
MAX_DAYS = 15_000  # over forty years
MAX_STEP_MINUTES = 180  # anything coarser has no shape within the day
