"""Volt-VAR: generator voltages, taps and shunts, chosen under a floor on the deliverability score."""
