"""The largest inputs that are accepted. Each is checked before the data is allocated."""

MAX_FILE_BYTES = 256 * 2**20
MAX_AREAS = 5_000
MAX_UNITS = 100_000
MAX_TIES = 20_000
MAX_ROWS = 200_000  # of any table of components
MAX_STEPS = 10_000_000  # over all weather years, of which that allows 1,100 of hours
MAX_AREA_STEPS = 250_000_000  # which take 6 GB to simulate, and allow 60 areas for 475 weather years
MAX_SERIES_VALUES = 50_000_000  # of a file that is read whole
MAX_SPARSE_CELLS = 5_000_000  # that a sheet spans, if they are nearly all empty or repeated
MAX_PARQUET_VALUES = 750_000_000  # of a file of series, which is read column by column
MAX_PRAS_VALUES = 400_000_000  # of a dataset, which is read in blocks: 20,000 generators for two years
MAX_YEARS = 1_000_000_000
MAX_MW = 1e9  # keeps kW times parts per million inside 64 bits
MIN_YEARS = 30  # before which no run counts as converged
