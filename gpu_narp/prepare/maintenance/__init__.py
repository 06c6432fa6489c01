"""Planned maintenance, scheduled area by area or for all areas together."""
