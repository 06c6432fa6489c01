"""The largest inputs that are accepted. Each is checked before the data is allocated."""

MOST_FILE_BYTES = 256 * 2**20
MOST_AREAS = 5_000
MOST_UNITS = 100_000
MOST_TIES = 20_000
MOST_ROWS = 200_000  # of any table of components
MOST_STEPS = 1_000_000  # over all weather years
MOST_SERIES_VALUES = 50_000_000  # areas x steps, and the values of any one file
MOST_YEARS = 1_000_000_000
MOST_MW = 1e9  # keeps kW times parts per million inside 64 bits
FEWEST_YEARS = 30  # before which no run counts as converged
