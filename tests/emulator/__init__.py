"""Runs the unchanged kernels on the host, behind a strict stand-in for CuPy."""
