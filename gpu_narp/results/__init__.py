"""Indices and their errors."""

from gpu_narp.results.estimate import Estimate
from gpu_narp.results.places import Indices
from gpu_narp.results.run import Results, load_results

__all__ = ["Estimate", "Indices", "Results", "load_results"]
