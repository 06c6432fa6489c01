"""The largest inputs that are accepted. Each is checked before the data is allocated."""

MAX_FILE_BYTES = 256 * 2**20
MAX_AREAS = 5_000
MAX_UNITS = 100_000
MAX_TIES = 20_000
MAX_ROWS = 200_000  # of any table of components
MAX_STEPS = 10_000_000  # over all weather years, of which that allows 1,100 of hours
MAX_SERIES_VALUES = 50_000_000  # areas x steps, and the values of any one file
MAX_PRAS_VALUES = 400_000_000  # of a dataset, which is read in blocks: 20,000 generators for two years
MAX_YEARS = 1_000_000_000
MAX_MW = 1e9  # keeps kW times parts per million inside 64 bits
MIN_YEARS = 30  # before which no run counts as converged
