"""Simulates one batch of years, with the kernels or with their NumPy reference implementation."""
