"""Tables of time series, and how they are put on one time axis."""
