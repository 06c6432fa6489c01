"""Batches of years, convergence, checkpoints and workers."""
